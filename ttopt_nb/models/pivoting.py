"""A tensor train from few of a tensor's entries, by crosses that grow one pivot at a time.

Each sweep gives every cut that needs it the pivot that raises its volume most, as far as a few
samples and one column show (Savostyanov, 2014). No pivot is ever exchanged, so nearly every call
ends up in a core. All cuts move at once, which makes the rounds wide.
"""

import math

import numpy as np

from ttopt_nb.jit import Floats, Ints
from ttopt_nb.jit.pinning import pin
from ttopt_nb.models.contraction import Packed, contract, normalized, unfilled
from ttopt_nb.models.entries import ALL, OWN, Entries
from ttopt_nb.models.skeleton import (
    LEFT,
    RIGHT,
    border,
    new_skeleton,
    request_fibres,
    request_meetings,
    request_samples,
    skeleton_bytes,
    stage_worst_rows,
    stage_worst_samples,
    store_fibres,
    widened,
    write_cores,
)
from ttopt_nb.support.checks import MEMORY_LIMIT, require_memory

REACHED = "the tolerance is reached"
BUDGET_SPENT = "the budget is spent, before the tolerance was reached"
RANK_REACHED = "max_rank is reached, before the tolerance was"
OUT_OF_MEMORY = "memory cannot hold higher ranks, and the tolerance is not reached"
STALLED = "no pivot lowers the error any further, and the tolerance is not reached"
_SAMPLES = 24  # for each cut in a sweep
_FIRST_SLOTS = 10
_PROBES, _TESTS, _FEWEST_TESTS = 256, 768, 16  # random points that steer, and that give the error
_FAR_PIVOTS = 4  # of the probes with the largest errors, so many are tried
# Residuals have long tails, which samples seldom meet, so a cut stops well below the tolerance.
_FIRST_THRESHOLD, _TIGHTER, _MARGIN = 0.2, 4.0, 0.8
_LEAD = 0.001  # a cut waits while its residual is below this share of the largest
_ROUNDING = 2e-15  # of the largest value: a smaller residual is noise


def _relative_error(estimates: Floats, values: Floats) -> float:
    (misses, above), (sizes, below) = normalized(estimates - values), normalized(values)
    if not sizes.any():
        return math.inf if misses.any() else 0.0
    return math.ldexp(np.linalg.norm(misses) / np.linalg.norm(sizes), min(above - below, 1000))


def fewest_calls(sizes: Ints) -> int:
    """For a model of rank 1 and its error."""
    return min(int(sizes.sum()) + 2 * _FEWEST_TESTS, math.prod(sizes.tolist()))


class Cross:
    """`run` builds `train` and measures its `error`."""

    def __init__(self, entries: Entries, tolerance: float, max_rank: int, seed: int) -> None:
        self._entries, self._tolerance, self._rng = entries, tolerance, np.random.default_rng(seed)
        sizes, state = entries.sizes, np.array([seed], np.uint64)
        self._whole = math.prod(sizes.tolist()) <= entries.budget  # no call can pass the budget
        spare = max(entries.budget - int(sizes.sum()), 0)
        self._tests = _TESTS if self._whole else min(_TESTS, max(spare // 16, _FEWEST_TESTS))
        before = np.append(0, np.log(sizes).cumsum())
        self._full = np.exp(np.minimum(np.minimum(before, before[-1] - before), 30)).round()
        self._max_rank, self._limits = max_rank, set[str]()
        needed = skeleton_bytes(entries.first, _FIRST_SLOTS)
        require_memory(needed, f"a model of {len(sizes)} variables", "Give fewer, or fewer levels.")
        self._skeleton = pin(new_skeleton(entries.first, _FIRST_SLOTS, state))
        self._worst = np.full(len(sizes) + 1, math.inf)  # by cut: its last residual; inf: unknown
        self.train: Packed | None = None
        self.error = math.nan

    @property
    def _room(self) -> float:
        return math.inf if self._whole else self._entries.budget - self._entries.nfev - self._tests

    def _values(self, requests: Ints) -> Floats:
        pivots = self._skeleton.pivots
        return self._entries(pivots.reshape(-1, pivots.shape[2]), requests)

    def _draw(self, count: int) -> tuple[Ints, Floats]:
        """Random points and their values: those that are new, unless hardly any is."""
        entries, rows = self._entries, np.arange(count)
        points, before = (
            self._rng.integers(0, entries.sizes, (count, len(entries.sizes))),
            entries.nfev,
        )
        places = entries.places(
            points, np.column_stack([rows, rows, np.full((count, 3), (0, OWN, OWN))])
        )
        new = places >= before if (places >= before).any() else rows
        return points[new], entries.values[places[new]]

    def _fetch_fibres(self, requests: Ints) -> None:
        store_fibres(self._skeleton, requests, self._values(requests))

    def _fetch_side(self, cuts: Ints, side: int) -> None:
        requests = np.empty((len(cuts) * self._skeleton.pivots.shape[1], 5), np.int64)
        self._fetch_fibres(requests[: request_fibres(self._skeleton, cuts, side, requests)])

    def _join_newest(self, modes: Ints) -> None:
        """Fetch the fibres between the newest pivots on the two sides of these modes."""
        skeleton = self._skeleton
        newest = np.arange(len(skeleton.ranks)) * skeleton.pivots.shape[1] + skeleton.ranks - 1
        ends = newest[modes], newest[modes + 1]
        self._fetch_fibres(np.column_stack([*ends, modes, np.full((len(modes), 2), (ALL, OWN))]))

    def _residuals(self, cuts: Ints) -> Floats:
        """Of the staged pivots, in magnitude."""
        requests = np.empty((2 * len(cuts) * self._skeleton.pivots.shape[1], 5), np.int64)
        values = self._values(requests[: request_meetings(self._skeleton, cuts, requests)])
        border(self._skeleton, cuts, values, residuals := np.empty(len(cuts)))
        return abs(residuals)

    def _accept(self, cuts: Ints) -> None:
        """The staged pivots, whose right sides have their fibres."""
        self._fetch_side(cuts, LEFT)
        self._skeleton.ranks[cuts] += 1
        grown = np.zeros(len(self._worst), bool)
        grown[cuts] = True
        self._join_newest(np.flatnonzero(grown[:-1] & grown[1:]))
        self._worst[cuts - 1] = self._worst[cuts] = self._worst[cuts + 1] = math.inf

    def _open_cuts(self) -> Ints:
        """Those that can take another pivot."""
        skeleton = self._skeleton
        slots, growing = skeleton.pivots.shape[1], skeleton.ranks < self._full
        if (
            skeleton.ranks.max() == slots
            and skeleton_bytes(skeleton.first, slots * 3 // 2) < MEMORY_LIMIT
        ):
            slots, skeleton = slots * 3 // 2, pin(widened(skeleton, slots * 3 // 2))
        self._skeleton = skeleton
        for reason, most in {RANK_REACHED: self._max_rank, OUT_OF_MEMORY: slots}.items():
            if (growing & (skeleton.ranks >= most)).any():
                self._limits.add(reason)
                growing &= skeleton.ranks < most
        return np.flatnonzero(growing)

    def _affordable(self, cuts: Ints, residuals: Floats) -> Ints:
        """If not all can have a pivot, then those with the largest residuals."""
        ranks, sizes = self._skeleton.ranks + 1, self._entries.sizes
        costs = ranks[cuts - 1] * sizes[cuts - 1] + sizes[cuts] * ranks[cuts + 1] + 2 * ranks[cuts]
        if costs.sum() <= self._room:
            return cuts
        self._limits.add(BUDGET_SPENT)
        order = np.argsort(-residuals, kind="stable")
        return np.sort(cuts[order[costs[order].cumsum() <= self._room]])

    def _sweep(self, threshold: float) -> bool:
        """Pivots that join the sets of neighbouring cuts. False if none is worth adding."""
        cuts, worst = self._open_cuts(), self._worst
        cuts, skeleton = cuts[worst[cuts] > threshold], self._skeleton
        if _SAMPLES * len(cuts) > self._room:
            self._limits.add(BUDGET_SPENT)
            return False
        request_samples(skeleton, cuts, requests := np.empty((_SAMPLES * len(cuts), 5), np.int64))
        worst[cuts] = 0.0
        stage_worst_samples(skeleton, requests, self._values(requests), worst)
        cuts = cuts[worst[cuts] > max(threshold, _LEAD * worst[cuts].max(initial=0.0))]
        if len(cuts := self._affordable(cuts, worst[cuts])):
            self._fetch_side(cuts, RIGHT)
            stage_worst_rows(skeleton, cuts)
            self._accept(cuts := cuts[self._residuals(cuts) > threshold / 2])
        return len(cuts) > 0

    def _reach_out(self, points: Ints, threshold: float) -> bool:
        """Whole points as pivots: neighbouring cuts cannot see past an idle variable."""
        for point in points:
            cuts, skeleton = self._open_cuts(), self._skeleton
            if 2 * (skeleton.ranks[cuts] + 1).sum() > self._room:
                self._limits.add(BUDGET_SPENT)
                break
            skeleton.pivots[cuts, skeleton.ranks[cuts]] = point
            residuals = self._residuals(cuts)
            wanted = residuals > max(threshold, _LEAD * residuals.max(initial=0.0))
            if len(cuts := self._affordable(cuts[wanted], residuals[wanted])):
                self._fetch_side(cuts, RIGHT)
                self._accept(cuts)
                return True
        return False

    def _begin(self, point: Ints, value: float) -> None:
        skeleton = self._skeleton
        skeleton.pivots[:, 0], skeleton.factors[:, 0, 0] = point, value or 1.0
        self._join_newest(np.arange(len(point)))

    def _built(self) -> Packed:
        ranks = self._skeleton.ranks
        if self.train is not None and (self.train.shapes[:, 0] == ranks[:-1]).all():
            return self.train
        train = unfilled(np.column_stack([ranks[:-1], self._entries.sizes, ranks[1:]]))
        write_cores(self._skeleton, train.numbers)
        return train

    def _measure(self, points: Ints, values: Floats) -> Floats:
        """The model's misses at these points."""
        estimates = contract(train := self._built(), points)
        self.train, self.error = train, _relative_error(estimates, values)
        return abs(estimates - values)

    def run(self) -> str:
        """Returns the reason why it ended."""
        entries, tolerance = self._entries, self._tolerance
        points, values = self._draw(min(_PROBES, self._tests))
        self._begin(points[abs(values).argmax()], values[abs(values).argmax()])
        self._measure(points, values)
        mantissas, exponent = normalized(values)
        threshold = (
            _FIRST_THRESHOLD * tolerance * math.ldexp(np.sqrt(np.mean(mantissas**2)), exponent)
        )
        while True:
            floor = _ROUNDING * entries.peak
            threshold = max(threshold, floor)
            while self._sweep(threshold):
                pass
            misses = self._measure(points, values)
            if not self.error <= _MARGIN * tolerance:
                far = points[np.argsort(-misses)[:_FAR_PIVOTS]]
                if self._reach_out(far, max(_TIGHTER * threshold, _LEAD * misses.max())):
                    continue
                if threshold > floor and not self._limits - {RANK_REACHED, OUT_OF_MEMORY}:
                    threshold /= _TIGHTER
                    continue
            hopeful = self.error <= _MARGIN * tolerance
            tests = self._draw(self._tests)
            self._measure(*tests)
            if self.error <= tolerance:
                return REACHED
            if self._room < 0:
                return BUDGET_SPENT if hopeful else min(self._limits, default=STALLED)
            if not hopeful:
                return min(self._limits, default=STALLED)
            points, values = tests  # they steer from now on, so new ones will judge
