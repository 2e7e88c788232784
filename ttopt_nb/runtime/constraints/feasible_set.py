"""The constraints of a run as rows of `lower <= value <= upper`, and their values at a point."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ttopt_nb.space import Space
from ttopt_nb.support.arrays import Floats
from ttopt_nb.support.checks import real_values

EQUALITY_TOLERANCE = 1e-10  # times the larger of the right-hand side and the row's unit
_ROUNDING = 1e-15  # of the terms of a row, below which no equality can be held
_MOST_DENSE = 2**16  # entries; a smaller matrix multiplies faster as an array


class LinearRows(NamedTuple):
    matrix: Any  # sparse, with a column for every variable
    ends: Floats  # (2, rows)


class FunctionRows(NamedTuple):
    fun: Callable[[Any], Any]  # gets what the objective would get
    title: str
    ends: Floats  # (2, rows)
    sizes: Floats  # by row: the largest magnitude at a few points


class FeasibleSet:
    """The linear rows come first. The functions are called only at points inside the `guard`."""

    def __init__(
        self,
        linear: list[LinearRows],
        functions: list[FunctionRows],
        space: Space,
        guard: "FeasibleSet | None" = None,
    ) -> None:
        self._space, self._functions, self.guard = space, functions, guard
        self.all_linear = not functions
        empty = sparse.csc_array((0, len(space.lowest)))
        self.linear = sparse.csr_array(sparse.vstack([empty, *(rows.matrix for rows in linear)]))
        small = np.prod(self.linear.shape, dtype=float) <= _MOST_DENSE
        self.matrix = self.linear.toarray() if small else self.linear
        self.lower, self.upper = np.hstack(
            [rows.ends for rows in linear] + [rows.ends for rows in functions]
        )
        terms = abs(self.linear) @ np.maximum(abs(space.lowest), abs(space.highest))
        size = np.concatenate([terms, *(rows.sizes for rows in functions)])
        self.unit = np.where((size > 0) & (size < 1), size, 1.0)  # 1, or less for a small row
        self.equal = self.lower == self.upper
        slack = EQUALITY_TOLERANCE * np.maximum(abs(self.lower), self.unit)
        self.slack = np.where(self.equal, np.maximum(slack, _ROUNDING * size), 0.0)
        # For `holds`: the ends with their slack, of the linear rows and then of each function's.
        cuts = np.cumsum([len(terms), *(len(rows.sizes) for rows in functions)])[:-1]
        limits = np.hsplit(np.array([self.lower - self.slack, self.upper + self.slack]), cuts)
        self._linear_limits, *self._function_limits = map(tuple, limits)

    def is_guarded_at(self, point: Floats) -> bool:
        return self.guard is not None and not self.guard.holds(point)

    def values(self, point: Floats) -> Floats:
        """Where the functions may not be called, their rows count as met."""
        linear = self.matrix @ point
        if not self._functions:
            return linear
        if self.is_guarded_at(point):
            others = [np.clip(0.0, *rows.ends) for rows in self._functions]
        else:
            others = [
                real_values(rows.fun(self._space.decode(point)), len(rows.sizes), rows.title)
                for rows in self._functions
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

    def holds(self, point: Floats) -> bool:
        """Whether the violation is 0. It is several times as fast, and stops at the first miss."""
        least, most = self._linear_limits
        if len(least) and not _is_within(self.matrix @ point, least, most):
            return False
        for rows, (least, most) in zip(self._functions, self._function_limits, strict=True):
            returned = rows.fun(self._space.decode(point))
            if len(least) == 1 and isinstance(returned, float | int):
                if not least[0] <= returned <= most[0]:
                    return False
            elif not _is_within(real_values(returned, len(least), rows.title), least, most):
                return False
        return True

    def hold_at(self, points: Floats) -> Any:
        return np.array([self.holds(point) for point in points], bool)

    def maxcv(self, point: Floats) -> float:
        known = np.isfinite(point).all()
        return float(self.excess(self.values(point)).max(initial=0.0)) if known else np.nan


def _is_within(values: Floats, least: Floats, most: Floats) -> bool:
    return np.count_nonzero((least <= values) & (values <= most)) == len(values)
