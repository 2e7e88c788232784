"""A function's values on a model's grid, by index, and a model's misses at all of them.

An *anchor* is a point of the grid that has a number and a cut. A *request* is (left, right, cut,
first, second). Its point has the digits of the anchor `left` before the cut and of the anchor
`right` from there on, but for the next two digits where `first` and `second` are not OWN. If
`first` is ALL, it stands for a fibre: one point for each digit. The left anchor's own cut is the
request's, and the right one's lies behind the digits that the request gives.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ttopt_nb.core.memo import Memo, find, insert, make_room, new_memo
from ttopt_nb.jit import inner, jit, kernel, unsigned
from ttopt_nb.jit.pinning import pin
from ttopt_nb.models.contraction import Packed, row_times, times_column
from ttopt_nb.models.modes import Chebyshev, Mode
from ttopt_nb.support.arrays import Floats, Ints, Words

Digits = NDArray[np.int32]
OWN, ALL = -1, -2
_BATCH_NUMBERS, _FEWEST_POINTS = 2**16, 256  # a batch stays in the processor's cache


class _Store(NamedTuple):
    memo: Memo
    origins: Digits  # by entry: the request for its one point
    importances: Floats  # by entry: the product of its levels' importances
    first: Ints  # by variable: where its levels begin in the next three
    levels: Floats
    level_importances: Floats
    terms: Words  # a point's key is the sum of its digits' terms
    base: Floats
    points: Floats  # a batch


@kernel
def _look_up(store: _Store, anchors: Digits, requests: Ints, entries: Ints) -> tuple[int, int, int]:
    """As many requests as a batch has room for. Counts them, their entries and the new points."""
    memo, first, terms, base = store.memo, store.first, store.terms, store.base
    filled = new = 0
    for number in range(len(requests)):
        request = requests[number]
        left, right, cut = anchors[request[0]], anchors[request[1]], request[2]
        low = first[cut] + (right[cut] if request[3] == OWN else max(request[3], 0))
        high = first[cut + 1] if request[3] == ALL else low + 1
        if new + high - low > len(store.points):
            return number, filled, new
        key0 = key1 = np.uint64(0)
        importance = 1.0
        for variable in range(len(base)):
            digit = left[variable] if variable < cut else right[variable]
            if variable == cut + 1 and request[4] != OWN:
                digit = request[4]
            if variable != cut:
                level = unsigned(first[variable] + digit)
                base[variable] = store.levels[level]
                importance *= store.level_importances[level]
                key0, key1 = key0 + terms[level, 0], key1 + terms[level, 1]
        for level in range(low, high):
            entry = find(memo, key0 + terms[level, 0], key1 + terms[level, 1])
            if entry < 0:
                make_room(memo, 1)
                entry = insert(memo, key0 + terms[level, 0], key1 + terms[level, 1])
                for part in range(5):
                    store.origins[entry, part] = request[part]
                if request[3] == ALL:
                    store.origins[entry, 3] = level - first[cut]
                store.importances[entry] = importance * store.level_importances[level]
                point, new = store.points[new], new + 1
                for variable in range(len(base)):
                    point[variable] = base[variable]
                point[cut] = store.levels[level]
            entries[filled] = entry
            filled += 1
    return len(requests), filled, new


@inner
def _fill_prefix(train: Packed, digits: Digits, cut: int, vector: Floats, spare: Floats) -> None:
    """Multiply `vector`, from the right, by the matrices of the digits before the cut."""
    for mode in range(cut):
        row_times(train, mode, digits[mode], vector, spare)
        for b in range(train.shapes[mode, 2]):
            vector[b] = spare[b]


@inner
def _fill_suffix(train: Packed, digits: Digits, cut: int, vector: Floats, spare: Floats) -> None:
    """Multiply `vector`, from the left, by the matrices of the digits from the cut on."""
    for mode in range(len(digits) - 1, cut - 1, -1):
        times_column(train, mode, digits[mode], vector, spare)
        for a in range(train.shapes[mode, 0]):
            vector[a] = spare[a]


@jit(fastmath={"reassoc", "contract"})
def _estimates(train: Packed, anchors: Digits, cuts: Digits, origins: Digits) -> Floats:
    """The train's value at each entry, for little more than one inner product each.

    An anchor's prefix or suffix serves all entries that share it. So does a right anchor's table,
    which holds its suffix extended by each digit of the mode before its cut.
    """
    widest = train.shapes[:, 2].max()
    tables, rows = np.full(len(anchors), -1), 0  # by anchor: the first row of its table
    for entry in range(len(origins)):
        right = origins[entry, 1]
        if origins[entry, 3] != OWN and tables[right] < 0:
            tables[right] = rows
            rows += train.shapes[cuts[right] - 1, 1]
    prefixes, suffixes = np.ones((len(anchors), widest)), np.ones((len(anchors), widest))
    has_prefix, has_suffix = np.zeros(len(anchors), np.bool_), np.zeros(len(anchors), np.bool_)
    extended, has_row = np.empty((rows, widest)), np.zeros(rows, np.bool_)
    estimates, spare = np.empty(len(origins)), np.empty((1, widest))
    for entry in range(len(origins)):
        left, right, cut = origins[entry, 0], origins[entry, 1], origins[entry, 2]
        first, second = origins[entry, 3], origins[entry, 4]
        if not has_prefix[left]:
            has_prefix[left] = True
            _fill_prefix(train, anchors[left], cuts[left], prefixes[left], spare[0])
        if not has_suffix[right]:
            has_suffix[right] = True
            _fill_suffix(train, anchors[right], cuts[right], suffixes[right], spare[0])
        total, rank = 0.0, unsigned(train.shapes[cut, 0])
        if first == OWN:
            for a in range(rank):
                total += prefixes[left, a] * suffixes[right, a]
        else:
            last = first if second == OWN else second
            row = tables[right] + last
            if not has_row[row]:
                has_row[row] = True
                times_column(train, cuts[right] - 1, last, suffixes[right], extended[row])
            if second == OWN:
                for a in range(rank):
                    total += prefixes[left, a] * extended[row, a]
            else:
                times_column(train, cut, first, extended[row], spare[0])
                for a in range(rank):
                    total += prefixes[left, a] * spare[0, a]
        estimates[entry] = total
    return estimates


class Entries:
    """`evaluate` gives the values of (n, d) points. No point of the grid is evaluated twice.

    `values` and `importances` have the `count` entries in their order of arrival. A *weighted*
    value is the product of the two. Callers keep within the budget.
    """

    def __init__(
        self, modes: Sequence[Mode], evaluate: Callable[[Floats], Floats], budget: int
    ) -> None:
        self._evaluate, self._budget, self._rng = evaluate, budget, np.random.default_rng(0)
        self.count = self.nfev = self._anchor_count = 0
        self._peak, self._peak_count = (0, 0.0), 0  # among so many entries
        self.reserve = 0  # calls that `room` holds back
        self._anchors, self._cuts = np.empty((0, len(modes)), np.int32), np.empty(0, np.int32)
        self._weighted = any(mode.probabilities is not None for mode in modes)
        terms = self._new_terms(sum(mode.size for mode in modes))
        by_entry = np.empty((budget + 1, 5), np.int32), np.empty(budget + 1)
        self._lay_out(modes, terms, new_memo(budget + 1), *by_entry)

    def _new_terms(self, count: int) -> Words:
        return self._rng.integers(2**64, size=(count, 2), dtype=np.uint64)

    def _lay_out(
        self, modes: Sequence[Mode], terms: Words, memo: Memo, origins: Digits, importances: Floats
    ) -> None:
        self.modes, self.sizes = tuple(modes), np.array([mode.size for mode in modes])
        self.first = np.append(0, self.sizes.cumsum())
        self.levels = np.concatenate([mode.levels() for mode in modes])
        self.level_importances = np.ones(len(self.levels))
        if self._weighted:
            self.level_importances = np.concatenate([m.importance(m.nodes()) for m in modes])
        by_level = self.first, self.levels, self.level_importances, terms
        rows = max(_BATCH_NUMBERS // len(modes), _FEWEST_POINTS, int(self.sizes.max()))
        buffers = np.empty(len(modes)), np.empty((rows, len(modes)))
        self._store = pin(_Store(memo, origins, importances, *by_level, *buffers))
        self.values, self.importances = self._store.memo.scores, self._store.importances
        # The number of points, if the model is of its grid and the budget covers that; else 0.
        points = math.prod(self.sizes.tolist())
        on_grid = not any(isinstance(mode, Chebyshev) for mode in modes)
        self.coverable = points if on_grid and points <= self._budget else 0

    @property
    def unspent(self) -> int:
        return self._budget - self.nfev

    @property
    def room(self) -> float:
        """For new entries."""
        return math.inf if self.coverable else self.unspent - self.reserve

    def refine(self, variables: Sequence[int]) -> None:
        """Give these a new node between every two, which doubles the digits of the old ones."""
        store, modes = self._store, list(self.modes)
        terms, origins = np.split(store.terms, self.first[1:-1]), store.origins[: self.count]
        for variable in variables:
            mode = modes[variable]
            assert isinstance(mode, Chebyshev)
            modes[variable] = mode.refined()
            old_terms, terms[variable] = terms[variable], self._new_terms(modes[variable].size)
            terms[variable][::2] = old_terms
        factors = np.ones(len(modes) + 1, np.int32)
        factors[list(variables)] = 2
        self._anchors[: self._anchor_count] *= factors[:-1]
        for offset in (0, 1):
            digits = origins[:, 3 + offset]
            digits *= np.where(digits == OWN, 1, factors[origins[:, 2] + offset])
        self._lay_out(modes, np.concatenate(terms), store.memo, store.origins, store.importances)

    def anchor(self, points: Ints, cuts: Ints | int) -> Ints:
        """The numbers of new anchors."""
        start, end = self._anchor_count, self._anchor_count + len(points)
        if end > len(self._cuts):
            more = max(end - len(self._cuts), start // 2, 512)
            self._anchors = np.vstack([self._anchors, np.empty((more, points.shape[1]), np.int32)])
            self._cuts = np.append(self._cuts, np.empty(more, np.int32))
        self._anchors[start:end], self._cuts[start:end], self._anchor_count = points, cuts, end
        return np.arange(start, end)

    def find(self, requests: Ints) -> Ints:
        """The entries of requests, which are all fibres or all single points."""
        store, done, filled = self._store, 0, 0
        fibres = len(requests) and requests[0, 3] == ALL
        entries = np.empty(self.sizes[requests[:, 2]].sum() if fibres else len(requests), np.int64)
        while done < len(requests):
            taken, more, new = _look_up(store, self._anchors, requests[done:], entries[filled:])
            if new:
                self.values[self.count : self.count + new] = self._evaluate(store.points[:new])
                self.count += new
                self.nfev += new
            done, filled = done + taken, filled + more
        return entries

    def find_points(self, points: Ints) -> Ints:
        """The entries at (m, d) digits."""
        requests = np.full((len(points), 5), (0, 0, 0, OWN, OWN))
        requests[:, 0] = requests[:, 1] = self.anchor(points, 0)
        return self.find(requests)

    def weighted(self, entries: Ints | slice) -> Floats:
        values = self.values[entries]
        return values * self.importances[entries] if self._weighted else values

    def peak(self) -> tuple[int, float]:
        """The entry of the largest weighted magnitude, and that."""
        if self._peak_count < self.count:
            sizes = abs(self.weighted(slice(self._peak_count, self.count)))
            if sizes.max() > self._peak[1]:
                self._peak = self._peak_count + int(sizes.argmax()), float(sizes.max())
            self._peak_count = self.count
        return self._peak

    def evaluate_aside(self, points: Floats) -> Floats:
        """The values at any points. They count as calls, and become no entries."""
        values = self._evaluate(points)
        self.nfev += len(points)
        return values

    def points_of(self, entries: Ints) -> Ints:
        """(m, d) digits."""
        origins = self._store.origins[entries]
        before = np.arange(len(self.sizes)) < origins[:, 2:3]
        points = np.where(before, self._anchors[origins[:, 0]], self._anchors[origins[:, 1]])
        for offset in (0, 1):
            rows = np.flatnonzero(origins[:, 3 + offset] != OWN)
            points[rows, origins[rows, 2] + offset] = origins[rows, 3 + offset]
        return points.astype(np.int64)

    def misses(self, train: Packed) -> Floats:
        """Of a train on the present grid, at all entries: weighted magnitudes."""
        own, anchors = slice(self.count), self._anchors[: self._anchor_count]
        estimates = _estimates(train, anchors, self._cuts, self._store.origins[own])
        return abs(estimates - self.values[own]) * self.importances[own]
