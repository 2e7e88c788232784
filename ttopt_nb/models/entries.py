"""A function's values on a grid, by index. No point is evaluated twice.

A *request* is (left, right, cut, first, second). Its point has the digits of a table's row `left`
before the cut and of its row `right` from there on, but for the next two digits where `first` and
`second` are not OWN. If `first` is ALL, it stands for a fibre: one point for each digit.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ttopt_nb.core.grid import Grid, value_at
from ttopt_nb.core.memo import Memo, find, insert, make_room, new_memo
from ttopt_nb.jit import Floats, Ints, Words, kernel
from ttopt_nb.jit.pinning import pin

OWN, ALL = -1, -2
_BATCH_NUMBERS, _FEWEST_POINTS = 2**16, 256  # a batch stays in the processor's cache


class _Store(NamedTuple):
    memo: Memo
    first: Ints  # by variable: where its levels begin in the next two
    levels: Floats
    terms: Words  # a point's key is the sum of its digits' terms
    base: Floats
    points: Floats  # a batch


@kernel
def _look_up(store: _Store, table: Ints, requests: Ints, entries: Ints) -> tuple[int, int, int]:
    """As many requests as a batch has room for. Counts them, their entries and the new points."""
    memo, first, terms, base = store.memo, store.first, store.terms, store.base
    filled = new = 0
    for number in range(len(requests)):
        request = requests[number]
        left, right, cut = table[request[0]], table[request[1]], request[2]
        low = first[cut] + (right[cut] if request[3] == OWN else max(request[3], 0))
        high = first[cut + 1] if request[3] == ALL else low + 1
        if new + high - low > len(store.points):
            return number, filled, new
        key0 = key1 = np.uint64(0)
        for variable in range(len(base)):
            digit = left[variable] if variable < cut else right[variable]
            if variable == cut + 1 and request[4] != OWN:
                digit = request[4]
            if variable != cut:
                level = first[variable] + digit
                base[variable] = store.levels[level]
                key0, key1 = key0 + terms[level, 0], key1 + terms[level, 1]
        for level in range(low, high):
            entries[filled] = find(memo, key0 + terms[level, 0], key1 + terms[level, 1])
            if entries[filled] < 0:
                make_room(memo, 1)
                entries[filled] = insert(memo, key0 + terms[level, 0], key1 + terms[level, 1])
                point, new = store.points[new], new + 1
                for variable in range(len(base)):
                    point[variable] = base[variable]
                point[cut] = store.levels[level]
            filled += 1
    return len(requests), filled, new


@kernel
def _write_levels(grid: Grid, first: Ints, levels: Floats) -> None:
    for variable in range(len(grid.levels)):
        for digit in range(grid.levels[variable]):
            levels[first[variable] + digit] = value_at(grid, variable, float(digit))


class Entries:
    """`evaluate` gives the values of (n, d) points. Callers keep within `budget`.

    `values` has them in their order of arrival, and `peak` is the largest in magnitude.
    """

    def __init__(self, grid: Grid, evaluate: Callable[[Floats], Floats], budget: int) -> None:
        self.sizes, self.budget, self._evaluate = grid.levels, budget, evaluate
        self.first, dimension = np.append(0, self.sizes.cumsum()), len(grid.levels)
        _write_levels(grid, self.first, levels := np.empty(self.first[-1]))
        rows = max(_BATCH_NUMBERS // dimension, _FEWEST_POINTS, int(self.sizes.max()))
        terms = np.random.default_rng(0).integers(2**64, size=(len(levels), 2), dtype=np.uint64)
        buffers = np.empty(dimension), np.empty((rows, dimension))
        self._store = pin(_Store(new_memo(budget + 1), self.first, levels, terms, *buffers))
        self.nfev, self.peak, self.values = 0, 0.0, self._store.memo.scores

    def places(self, table: Ints, requests: Ints) -> Ints:
        """Where `values` has the points of requests, which are all fibres or all single."""
        store, done, filled = self._store, 0, 0
        fibres = len(requests) and requests[0, 3] == ALL
        entries = np.empty(self.sizes[requests[:, 2]].sum() if fibres else len(requests), np.int64)
        while done < len(requests):
            taken, more, new = _look_up(store, table, requests[done:], entries[filled:])
            if new:
                values = self.values[self.nfev : self.nfev + new] = self._evaluate(
                    store.points[:new]
                )
                self.peak = max(self.peak, abs(values).max())
            done, filled, self.nfev = done + taken, filled + more, self.nfev + new
        return entries

    def __call__(self, table: Ints, requests: Ints) -> Floats:
        return self.values[self.places(table, requests)]
