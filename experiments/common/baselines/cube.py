"""A problem as the baselines on functions see it: on the unit cube."""

from typing import Any

import numpy as np

from experiments.common.problem import Problem
from ttopt_nb.support.arrays import Floats


class UnitCube:
    """Takes what its problem takes. A point outside the cube is reflected into it."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.dimension = problem, len(problem.bounds)
        self._low, high = problem.bounds.T
        self._width = high - self._low

    def __call__(self, units: Floats) -> Any:
        inside = np.abs(units - 2 * np.rint(units / 2))
        return self.problem(self._low + inside * self._width)
