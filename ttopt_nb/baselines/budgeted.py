"""The objective as every function baseline sees it: on the unit cube, with a budget."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ttopt_nb.jit import Floats
from ttopt_nb.runtime.polish import reflect


class _Finished(BaseException):
    """Ends a baseline from inside, past any `except Exception` in its library."""


class Budgeted:
    """Counts calls and keeps the best value. Points outside the cube are reflected into it."""

    def __init__(
        self, fun: Callable[[Floats], float], bounds: Any, budget: int, target: float = -math.inf
    ) -> None:
        self._fun, self._budget, self._target = fun, budget, target
        self._low, high = np.array(bounds, np.float64).T
        self._width = high - self._low
        self.dimension, self.calls, self.best = len(bounds), 0, math.inf

    @property
    def remaining(self) -> int:
        return self._budget - self.calls

    def many(self, units: Floats) -> Floats:
        points = self._low + reflect(units[: self.remaining]) * self._width
        values = [self._fun(point) for point in points]
        self.calls += len(values)
        self.best = min(self.best, *values)
        if self.remaining == 0 or self.best <= self._target:
            raise _Finished
        return np.array(values)

    def __call__(self, unit: Floats) -> float:
        return float(self.many(unit[None])[0])

    def spend_on(self, baseline: "Baseline", rng: np.random.Generator) -> None:
        """Run a baseline, again each time that it converges, until the budget is spent."""
        with contextlib.suppress(_Finished):
            while True:
                baseline(self, rng)


Baseline = Callable[[Budgeted, np.random.Generator], Any]
