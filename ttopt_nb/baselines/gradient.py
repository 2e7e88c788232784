"""Gradient and Newton methods from a random start.

Derivatives are central differences, and each of their points is charged to the budget: 2d for a
gradient and 2d(d + 1) for a Hessian.
"""

import functools
import warnings

import numpy as np
import scipy.optimize

from ttopt_nb.baselines.budgeted import Budgeted
from ttopt_nb.jit import Floats

_GRADIENT_STEP, _HESSIAN_STEP = 1e-8, 1e-5  # in box widths
_NEEDS_HESSIAN = ("Newton-CG", "trust-ncg", "trust-exact")


def gradient(objective: Budgeted, unit: Floats) -> Floats:
    steps = _GRADIENT_STEP * np.eye(len(unit))
    ahead, behind = objective.many(np.vstack([unit + steps, unit - steps])).reshape(2, -1)
    return (ahead - behind) / (2 * _GRADIENT_STEP)


def hessian(objective: Budgeted, unit: Floats) -> Floats:
    rows, columns = np.triu_indices(len(unit))
    steps = _HESSIAN_STEP * np.eye(len(unit))
    along, across = steps[rows] + steps[columns], steps[rows] - steps[columns]
    values = objective.many(unit + np.vstack([along, -along, across, -across])).reshape(4, -1)
    matrix = np.empty_like(steps)
    matrix[rows, columns] = matrix[columns, rows] = (
        [1, 1, -1, -1] @ values / (2 * _HESSIAN_STEP) ** 2
    )
    return matrix


def scipy_method(method: str, objective: Budgeted, rng: np.random.Generator) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # failed line searches end a start; the next one follows
        scipy.optimize.minimize(
            objective,
            rng.random(objective.dimension),
            method=method,
            jac=functools.partial(gradient, objective),
            hess=functools.partial(hessian, objective) if method in _NEEDS_HESSIAN else None,
            tol=1e-12,
        )


def newton(objective: Budgeted, rng: np.random.Generator) -> None:
    """Newton's method (SciPy has none): curvatures made positive, steps halved until they gain."""
    unit = rng.random(objective.dimension)
    value = objective(unit)
    while True:
        curvatures, axes = np.linalg.eigh(hessian(objective, unit))
        curvatures = np.maximum(np.abs(curvatures), 1e-12 * np.abs(curvatures).max() + 1e-100)
        step = -axes @ (axes.T @ gradient(objective, unit) / curvatures)
        step /= max(1.0, np.abs(step).max())
        while (trial := objective(unit + step)) >= value:
            step /= 2
            if np.abs(step).max() < 1e-15:
                return
        unit, value = unit + step, trial
