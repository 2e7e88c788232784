"""SciPy's `LinearConstraint` and `NonlinearConstraint`, as rows of `lower <= value <= upper`."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse import issparse

from ttopt_nb.core.grid import nearest_points, off_scale
from ttopt_nb.jit import Floats
from ttopt_nb.space import Space
from ttopt_nb.support.checks import real_values

EQUALITY_TOLERANCE = 1e-10  # times the larger of 1 and the right-hand side


def _matrix_of(title: str, constraint: LinearConstraint, space: Space) -> Floats:
    given: Any = constraint.A
    matrix = np.array(given.toarray() if issparse(given) else given, np.float64, ndmin=2)
    if matrix.shape[1] != len(space.readings) or not np.isfinite(matrix).all():
        raise ValueError(
            f"{title} needs a finite matrix with {len(space.readings)} columns, one for each "
            f"variable; its shape is {matrix.shape}"
        )
    for variable in space.labels:
        if matrix[:, variable].any():
            raise ValueError(f"{title} weighs {space.title(variable)}, which holds no numbers")
    return matrix


def _ends_of(title: str, constraint: Any, rows: int) -> Floats:
    try:
        ends = np.array(
            [np.broadcast_to(end, rows) for end in (constraint.lb, constraint.ub)], float
        )
    except (TypeError, ValueError):
        raise ValueError(f"{title} needs an lb and a ub for each of its {rows} values") from None
    if not ((ends[0] <= ends[1]) & (ends[0] < np.inf) & (ends[1] > -np.inf)).all():
        raise ValueError(f"{title} can never hold: its lb is {ends[0]} and its ub {ends[1]}")
    return ends


class Constraints:
    """The linear rows come first. A nonlinear function gets what the objective would get."""

    def __init__(self, given: list[Any], space: Space) -> None:
        self._space, self._functions = space, []
        matrices, linear_ends, other_ends = [np.empty((0, len(space.readings)))], [], []
        middle = off_scale(space.grid, space.grid.low + (space.grid.high - space.grid.low) / 2)
        for index, constraint in enumerate(given):
            title = f"constraints[{index}]"
            if isinstance(constraint, LinearConstraint):
                matrices.append(_matrix_of(title, constraint, space))
                linear_ends.append(_ends_of(title, constraint, len(matrices[-1])))
            elif isinstance(constraint, NonlinearConstraint) and callable(constraint.fun):
                sample = constraint.fun(space.decode(nearest_points(space.grid, middle[None])[0]))
                rows = np.size(sample)
                real_values(sample, rows, title)
                self._functions.append((constraint.fun, rows, title))
                other_ends.append(_ends_of(title, constraint, rows))
            else:
                raise ValueError(
                    f"{title} must be SciPy's LinearConstraint, or its NonlinearConstraint of a "
                    f"function; got {constraint!r}"
                )
        self.matrix = np.vstack(matrices)
        self.lower, self.upper = np.hstack(linear_ends + other_ends)
        self.equal = self.lower == self.upper
        self.slack = np.where(self.equal, EQUALITY_TOLERANCE * np.maximum(abs(self.lower), 1), 0.0)

    def values(self, point: Floats) -> Floats:
        linear = self.matrix @ point
        if not self._functions:
            return linear
        others = [
            real_values(fun(self._space.decode(point)), rows, title)
            for fun, rows, title in self._functions
        ]
        return np.concatenate([linear, *others])

    def excess(self, values: Floats) -> Floats:
        """By how much each row is violated; inf for a value that is NaN."""
        with np.errstate(invalid="ignore"):
            excess = np.fmax(np.fmax(self.lower - values, values - self.upper), 0.0)
        return np.where(np.isnan(values), np.inf, excess)

    def violation(self, values: Floats) -> float:
        """0 for a feasible point."""
        excess = self.excess(values)
        return float(excess[excess > self.slack].sum())

    def maxcv(self, point: Floats) -> float:
        known = np.isfinite(point).all()
        return float(self.excess(self.values(point)).max(initial=0.0)) if known else np.nan


def read_constraints(given: Any, space: Space) -> Constraints | None:
    several = isinstance(given, Iterable) and not isinstance(given, dict)
    listed = list(given) if several else [] if given is None else [given]
    return Constraints(listed, space) if listed else None
