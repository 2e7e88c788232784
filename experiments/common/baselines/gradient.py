"""Gradient and Newton methods from a random start.

Derivatives are central differences, and each of their points is charged to the budget: 2d for a
gradient and 2d(d + 1) for a Hessian.
"""

import functools
import warnings
from dataclasses import dataclass

import numpy as np
import scipy.optimize

from experiments.common.baselines.cube import UnitCube
from experiments.common.problem import Problem
from ttopt_nb.support.arrays import Floats

_GRADIENT_STEP, _HESSIAN_STEP = 1e-8, 1e-5  # in box widths
_NEEDS_HESSIAN = ("Newton-CG", "trust-ncg", "trust-exact")


def gradient(cube: UnitCube, unit: Floats) -> Floats:
    steps = _GRADIENT_STEP * np.eye(len(unit))
    ahead, behind = cube(np.vstack([unit + steps, unit - steps])).reshape(2, -1)
    return (ahead - behind) / (2 * _GRADIENT_STEP)


def hessian(cube: UnitCube, unit: Floats) -> Floats:
    rows, columns = np.triu_indices(len(unit))
    steps = _HESSIAN_STEP * np.eye(len(unit))
    along, across = steps[rows] + steps[columns], steps[rows] - steps[columns]
    values = cube(unit + np.vstack([along, -along, across, -across])).reshape(4, -1)
    matrix = np.empty_like(steps)
    matrix[rows, columns] = matrix[columns, rows] = (
        [1, 1, -1, -1] @ values / (2 * _HESSIAN_STEP) ** 2
    )
    return matrix


@dataclass(frozen=True)
class Scipy:
    """The method of this name in `scipy.optimize.minimize`."""

    name: str

    def __call__(self, problem: Problem, rng: np.random.Generator) -> None:
        cube = UnitCube(problem)
        with warnings.catch_warnings(action="ignore"):  # a failed line search only ends one start
            scipy.optimize.minimize(
                cube,
                rng.random(cube.dimension),
                method=self.name,
                jac=functools.partial(gradient, cube),
                hess=functools.partial(hessian, cube) if self.name in _NEEDS_HESSIAN else None,
                tol=1e-12,
            )


def newton(problem: Problem, rng: np.random.Generator) -> None:
    """Newton's method (SciPy has none): curvatures made positive, steps halved until they gain."""
    cube = UnitCube(problem)
    unit = rng.random(cube.dimension)
    value = cube(unit)
    while True:
        curvatures, axes = np.linalg.eigh(hessian(cube, unit))
        curvatures = np.maximum(np.abs(curvatures), 1e-12 * np.abs(curvatures).max() + 1e-100)
        step = -axes @ (axes.T @ gradient(cube, unit) / curvatures)
        step /= max(1.0, np.abs(step).max())
        while (trial := cube(unit + step)) >= value:
            step /= 2
            if np.abs(step).max() < 1e-15:
                return
        unit, value = unit + step, trial
