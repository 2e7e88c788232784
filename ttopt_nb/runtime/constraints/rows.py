"""SciPy's kinds of constraint, as rows of `lower <= value <= upper`."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from ttopt_nb.core.grid import points_at_shares
from ttopt_nb.jit import Floats
from ttopt_nb.space import Space
from ttopt_nb.support.checks import real_values

EQUALITY_TOLERANCE = 1e-10  # times the larger of the right-hand side and the row's unit
_ROUNDING = 1e-15  # of the terms of a row, below which no equality can be held
_MOST_DENSE = 2**16  # entries; a smaller matrix multiplies faster as an array


def _as_object(title: str, given: Any, space: Space) -> Any:
    if isinstance(given, Bounds):
        return LinearConstraint(sparse.eye_array(space.outer), given.lb, given.ub)
    if not isinstance(given, dict):
        return given
    if given.get("type") not in ("eq", "ineq") or not callable(fun := given.get("fun")):
        raise ValueError(f'{title} needs a "type", "eq" or "ineq", and a "fun"; got {given!r}')
    args, highest = given.get("args", ()), 0 if given["type"] == "eq" else np.inf
    return NonlinearConstraint(lambda x: fun(x, *args), 0, highest)


def _matrix_of(title: str, constraint: LinearConstraint, space: Space) -> Any:
    matrix: Any = sparse.csc_array(constraint.A, dtype=np.float64, copy=True)
    if matrix.shape[1] != space.outer or not np.isfinite(matrix.data).all():
        raise ValueError(
            f"{title} needs a finite matrix with {space.outer} columns, one for each "
            f"variable; its shape is {matrix.shape}"
        )
    matrix.eliminate_zeros()
    matrix.resize(matrix.shape[0], len(space.readings))
    for variable in space.labels:
        if matrix.indptr[variable] < matrix.indptr[variable + 1]:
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
        matrices, linear_ends, other_ends = [sparse.csc_array((0, len(space.readings)))], [], []
        shares = np.tile([[0.5], [0.3], [0.8]], len(space.readings))
        shares[1:, ::2] = 1 - shares[1:, ::2]
        samples, sizes = space.canonical(points_at_shares(space.grid, shares)), []
        for index, entry in enumerate(given):
            constraint = _as_object(title := f"constraints[{index}]", entry, space)
            if isinstance(constraint, LinearConstraint):
                matrices.append(_matrix_of(title, constraint, space))
                linear_ends.append(_ends_of(title, constraint, matrices[-1].shape[0]))
            elif isinstance(constraint, NonlinearConstraint) and callable(constraint.fun):
                returned = [constraint.fun(space.decode(point)) for point in samples]
                rows = np.size(returned[0])
                values = abs(np.array([real_values(each, rows, title) for each in returned]))
                sizes.append(np.where(np.isfinite(values), values, 0).max(axis=0))
                self._functions.append((constraint.fun, rows, title))
                other_ends.append(_ends_of(title, constraint, rows))
            else:
                raise ValueError(
                    f"{title} must be SciPy's LinearConstraint, Bounds, dict, or "
                    f"NonlinearConstraint of a function; got {constraint!r}"
                )
        self.linear, self.all_linear = (
            sparse.csr_array(sparse.vstack(matrices)),
            not self._functions,
        )
        dense = self._functions or np.prod(self.linear.shape, dtype=float) <= _MOST_DENSE
        self.matrix = self.linear.toarray() if dense else self.linear
        self.lower, self.upper = np.hstack(linear_ends + other_ends)
        terms = abs(self.linear) @ np.maximum(abs(space.lowest), abs(space.highest))
        size = np.concatenate([terms, *sizes])
        self.unit = np.where((size > 0) & (size < 1), size, 1.0)  # 1, or less for a small row
        self.equal = self.lower == self.upper
        slack = EQUALITY_TOLERANCE * np.maximum(abs(self.lower), self.unit)
        self.slack = np.where(self.equal, np.maximum(slack, _ROUNDING * size), 0.0)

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

    def hold_at(self, points: Floats) -> Any:
        return np.array([self.violation(self.values(point)) == 0 for point in points], bool)

    def maxcv(self, point: Floats) -> float:
        known = np.isfinite(point).all()
        return float(self.excess(self.values(point)).max(initial=0.0)) if known else np.nan


def read_constraints(given: Any, space: Space) -> Constraints | None:
    several = isinstance(given, Iterable) and not isinstance(given, dict)
    listed = list(given) if several else [] if given is None else [given]
    return Constraints(listed, space) if listed else None
