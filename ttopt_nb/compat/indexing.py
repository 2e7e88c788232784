"""The package's grid: its modes, the multi-indices that we search, and the points of those."""

from typing import Any

import numpy as np

from ttopt_nb.support.arrays import Floats, Ints
from ttopt_nb.support.checks import whole_number

_MOST_LEVELS = 2**53  # float64 tells no more apart


def one_each(name: str, value: Any, dimension: int) -> Any:
    if np.shape(value) not in ((), (dimension,)):
        raise ValueError(f"{name} must be one number or {dimension}, got {value!r}")
    return np.full(dimension, value)


class Indexing:
    """A *position* is an index as the search holds it: without the digits that no float shows.

    `modes` are the sizes of the package's tensor: `n`, or `q` digits of base `p` for each variable.
    """

    def __init__(self, d: int, a: Any, b: Any, n: Any, p: int | None, q: int | None, is_func: bool):
        self.is_func, self._base, self._digits, self._dropped = is_func, p or 0, q or 0, 0
        if self._digits:
            while self._base ** (self._digits - self._dropped) > _MOST_LEVELS:
                self._dropped += 1
            self.levels = np.full(d, self._base ** (self._digits - self._dropped))
            self.modes = [self._base] * (d * self._digits)
        else:
            self.modes = [whole_number("n", count) for count in one_each("n", n, d).tolist()]
            self.levels = np.array(self.modes)
        if self._dropped and not is_func:
            raise ValueError(f"p ** q is {p} ** {q}; a tensor's index can be at most 2 ** 53")
        if is_func and (a is None or b is None):
            raise ValueError("a function needs the bounds a and b; a tensor needs is_func=False")
        self._last = self.levels - 1.0
        self.low = one_each("a", a if is_func else 0, d).astype(float)
        self.high = one_each("b", b if is_func else self._last, d).astype(float)
        if not np.isfinite(self.high - self.low).all():
            raise ValueError(f"a and b must be finite, got {a!r} and {b!r}")
        self._step = (self.high - self.low) / np.maximum(self._last, 1)
        self._last[self.levels == 1] = np.inf  # a single level stands at `a`

    def has_the_points_of(self, other: "Indexing") -> bool:
        return np.array_equal(
            [self.low, self.high, self.levels], [other.low, other.high, other.levels]
        )

    def arguments(self, positions: Floats) -> Any:
        """What `f` gets: points, or a tensor's multi-indices. Always a new array."""
        if not self.is_func:
            return positions.astype(np.int64)
        points = positions * self._step
        points += self.low
        np.copyto(points, self.high, where=positions == self._last)
        return points

    def indices(self, positions: Floats) -> Any:
        indices = positions.astype(np.int64)
        if not self._dropped:
            return indices
        exact = np.int64 if self._base**self._digits < 2**63 else object
        return indices.astype(exact) * self._base**self._dropped

    def positions(self, indices: list[Any]) -> Floats:
        """The inverse of `indices`; NaN for an index that it never gives."""
        rows = np.array(indices, object)
        if rows.shape != (len(indices), len(self.levels)):
            raise ValueError(f"each key of cache must hold {len(self.levels)} indices")
        unit = self._base**self._dropped
        exact = (rows % unit == 0) & (rows // unit < self.levels)
        return np.where(exact, rows // unit, np.nan).astype(float)

    def positions_of_digits(self, digits: Ints) -> Ints:
        """`digits` are rows of indices into `modes`."""
        if not self._digits:
            return digits
        kept = digits.reshape(len(digits), -1, self._digits)[..., self._dropped :]
        return kept @ self._base ** np.arange(self._digits - self._dropped)
