"""Crosses that grow one pivot at a time: which pivots to add, and fetching their fibres.

Each sweep gives every cut that needs it the pivot that raises its volume most, as far as a few
samples and one column show (Savostyanov, 2014). No pivot is ever exchanged, so nearly every call
ends up in a core. All cuts move at once, which makes the rounds wide.
"""

import math
from collections.abc import Sequence

import numpy as np

from ttopt_nb.jit.pinning import pin
from ttopt_nb.models.contraction import Packed, unfilled
from ttopt_nb.models.entries import ALL, OWN, Entries
from ttopt_nb.models.skeleton import (
    LEFT,
    RIGHT,
    border,
    enlarged,
    fibres_of,
    new_skeleton,
    request_fibres,
    request_meetings,
    request_samples,
    skeleton_bytes,
    stage_worst_rows,
    stage_worst_samples,
    store_fibres,
    write_cores,
)
from ttopt_nb.support.arrays import Floats, Ints
from ttopt_nb.support.checks import MEMORY_LIMIT, require_memory

BUDGET, RANK, MEMORY = "budget", "rank", "memory"  # what can keep a pivot from being added
LEAD = 0.001  # a cut waits while its residual is below this share of the largest
_SAMPLES = 24  # for each cut in a sweep
_FIRST_SLOTS = 10


def _first_rooms(dimension: int) -> Ints:
    return np.array([1, *[_FIRST_SLOTS] * (dimension - 1), 1])


def require_room(sizes: Ints) -> None:
    needed = skeleton_bytes(sizes, _first_rooms(len(sizes)))
    require_memory(needed, f"a model of {len(sizes)} variables", "Give fewer, or fewer levels.")


class Pivots:
    """It begins with one pivot, an entry that is not 0.

    `train` gives a model on `modes` at any time, also after the function has raised.
    """

    def __init__(self, entries: Entries, entry: int, max_rank: int, seed: int) -> None:
        self._entries, self._max_rank, self.modes = entries, max_rank, entries.modes
        self.limits = set[str]()
        dimension, state = len(entries.sizes), np.array([seed], np.uint64)
        rooms = _first_rooms(dimension)
        skeleton = pin(new_skeleton(entries.sizes, entries.level_importances, rooms, state))
        self._skeleton = skeleton
        self._full = self._full_ranks()
        self._worst = np.full(dimension + 1, math.inf)  # by cut: its last residual; inf: unknown
        self.residual = math.inf  # the largest that the last sweep met
        self.first_value = float(entries.weighted(np.array([entry]))[0])
        skeleton.pivots[:, 0] = entries.points_of(np.array([entry]))
        skeleton.factors[:, 0, 0] = self.first_value
        self._anchors: Ints = np.zeros((dimension + 1, rooms.max()), np.int64)  # by cut and slot
        self._anchors[:, 0] = entries.anchor(skeleton.pivots[:, 0], np.arange(dimension + 1))
        self._join(np.arange(dimension), np.zeros(dimension + 1, np.int64))

    @property
    def ranks(self) -> Ints:
        return self._skeleton.ranks

    def _full_ranks(self) -> Floats:
        before = np.append(0, np.log(self._skeleton.sizes).cumsum())
        return np.asarray(np.exp(np.minimum(before, before[-1] - before).clip(max=30)).round())

    def _values(self, requests: Ints) -> Floats:
        """These requests name pivots by cut and slot."""
        anchored = requests.copy()
        anchored[:, :2] = self._anchors.ravel()[requests[:, :2]]
        return self._entries.weighted(self._entries.find(anchored))

    def _anchor_staged(self, cuts: Ints) -> None:
        slots = self.ranks[cuts]
        self._anchors[cuts, slots] = self._entries.anchor(self._skeleton.pivots[cuts, slots], cuts)

    def _fetch_fibres(self, requests: Ints) -> None:
        store_fibres(self._skeleton, requests, self._values(requests))

    def _fetch_side(self, cuts: Ints, side: int) -> None:
        requests = np.empty((len(cuts) * self._anchors.shape[1], 5), np.int64)
        self._fetch_fibres(requests[: request_fibres(self._skeleton, cuts, side, requests)])

    def _join(self, modes: Ints, slots: Ints) -> None:
        """Fetch each mode's fibre between the pivots that its two cuts have in `slots`."""
        pivots = np.arange(len(slots)) * self._anchors.shape[1] + slots
        requests = np.full((len(modes), 5), (0, 0, 0, ALL, OWN))
        requests[:, 0], requests[:, 1], requests[:, 2] = pivots[modes], pivots[modes + 1], modes
        self._fetch_fibres(requests)

    def _residuals(self, cuts: Ints) -> Floats:
        """Of the staged pivots, in magnitude."""
        requests = np.empty((2 * len(cuts) * self._anchors.shape[1], 5), np.int64)
        values = self._values(requests[: request_meetings(self._skeleton, cuts, requests)])
        residuals = np.empty(len(cuts))
        border(self._skeleton, cuts, values, residuals)
        return abs(residuals)

    def _accept(self, cuts: Ints) -> None:
        """The staged pivots, whose right sides have their fibres."""
        self._fetch_side(cuts, LEFT)
        grown = np.zeros(len(self._worst), bool)
        grown[cuts] = True
        self._join(np.flatnonzero(grown[:-1] & grown[1:]), self.ranks)
        self.ranks[cuts] += 1  # last, so that an exception leaves a whole model
        self._worst[cuts - 1] = self._worst[cuts] = self._worst[cuts + 1] = math.inf

    def _make_room(self, growing: Ints) -> None:
        skeleton = self._skeleton
        if (self.ranks[growing] < skeleton.rooms[growing]).all():
            return
        rooms = skeleton.rooms.copy()
        rooms[1:-1] = np.maximum(rooms, self.ranks * 3 // 2 + 2)[1:-1]
        if skeleton_bytes(skeleton.sizes, rooms) < MEMORY_LIMIT:
            self._skeleton = pin(enlarged(skeleton, skeleton.sizes, skeleton.importances, rooms))
            more = rooms.max() - self._anchors.shape[1]
            self._anchors = np.hstack([self._anchors, np.zeros((len(rooms), more), np.int64)])

    def _open_cuts(self) -> Ints:
        """Those that can take another pivot."""
        cuts = np.flatnonzero(self.ranks < self._full)
        self._make_room(cuts)
        for limit, most in (RANK, self._max_rank), (MEMORY, self._skeleton.rooms):
            below = (self.ranks < most)[cuts]
            if not below.all():
                self.limits.add(limit)
                cuts = cuts[below]
        return cuts

    def _affordable(self, cuts: Ints, residuals: Floats) -> Ints:
        """If not all can have a pivot, then those with the largest residuals."""
        ranks, sizes, room = self.ranks + 1, self._entries.sizes, self._entries.room
        costs = ranks[cuts - 1] * sizes[cuts - 1] + sizes[cuts] * ranks[cuts + 1] + 2 * ranks[cuts]
        if costs.sum() <= room:
            return cuts
        self.limits.add(BUDGET)
        order = np.argsort(-residuals, kind="stable")
        return np.sort(cuts[order[costs[order].cumsum() <= room]])

    def sweep(self, threshold: float) -> bool:
        """Add pivots that join the sets of neighbouring cuts. False if none is worth adding."""
        cuts, worst = self._open_cuts(), self._worst
        cuts, skeleton = cuts[worst[cuts] > threshold], self._skeleton
        if len(cuts) == 0 or not self._can_pay(_SAMPLES * len(cuts)):
            return False
        requests = np.empty((_SAMPLES * len(cuts), 5), np.int64)
        request_samples(skeleton, cuts, requests)
        worst[cuts] = 0.0
        stage_worst_samples(skeleton, requests, self._values(requests), worst)
        self.residual = worst[cuts].max()
        cuts = cuts[worst[cuts] > max(threshold, LEAD * self.residual)]
        cuts = self._affordable(cuts, worst[cuts])
        if len(cuts) == 0:
            return False
        self._anchor_staged(cuts)
        self._fetch_side(cuts, RIGHT)
        stage_worst_rows(skeleton, cuts)
        self._anchor_staged(cuts)
        cuts = cuts[self._residuals(cuts) > threshold / 2]
        self._accept(cuts)
        return len(cuts) > 0

    def _residuals_of(self, cuts: Ints, points: Ints) -> Floats:
        """Stage one point for all of these cuts, or one for each."""
        self._skeleton.pivots[cuts, self.ranks[cuts]] = points
        self._anchor_staged(cuts)
        return self._residuals(cuts)

    def _add_points(self, cuts: Ints, points: Ints, threshold: float) -> bool:
        residuals = self._residuals_of(cuts, points)
        wanted = residuals > max(threshold, LEAD * residuals.max(initial=0.0))
        cuts = self._affordable(cuts[wanted], residuals[wanted])
        if len(cuts):
            self._fetch_side(cuts, RIGHT)
            self._accept(cuts)
        return len(cuts) > 0

    def _can_pay(self, calls: int) -> bool:
        if calls > self._entries.room:
            self.limits.add(BUDGET)
        return calls <= self._entries.room

    def add_point(self, point: Ints, threshold: float) -> bool:
        """Make a whole point a pivot of the cuts that miss it. False if none does.

        A sweep cannot see past an idle variable, nor far from the pivots that there are.
        """
        cuts = self._open_cuts()
        if not self._can_pay(2 * (self.ranks[cuts] + 1).sum()):
            return False
        return self._add_points(cuts, point, threshold)

    def add_suffixes(self, point: Ints, threshold: float) -> bool:
        """For a point that the model misses though no cut does. False if that adds no pivot.

        The model's miss is a weighted sum of residuals: at each cut, those of the point with its
        beginning replaced by each pivot of the cut before. The largest become pivots.
        """
        cuts = self._open_cuts()
        if not self._can_pay((2 * self.ranks[cuts] + self.ranks[cuts - 1] + 2).sum()):
            return False
        replaced = np.arange(len(point)) < cuts[:, None] - 1
        largest, chosen = np.zeros(len(cuts)), np.tile(point, (len(cuts), 1))
        for slot in range(self.ranks[cuts - 1].max(initial=0)):
            parents = self._skeleton.pivots[cuts - 1, slot % self.ranks[cuts - 1]]
            points = np.where(replaced, parents, point)
            residuals = self._residuals_of(cuts, points)
            larger = residuals > largest
            largest[larger], chosen[larger] = residuals[larger], points[larger]
        return self._add_points(cuts, chosen, threshold)

    def refine(self, variables: Sequence[int]) -> bool:
        """Double the nodes of as many of these, in turn, as the budget allows. False if of none."""
        entries, ranks, sizes = self._entries, self.ranks, self._entries.sizes.copy()
        room, chosen = entries.room, []
        for variable in variables:
            cost = ranks[variable] * ranks[variable + 1] * (sizes[variable] - 1)
            if cost > room:
                self.limits.add(BUDGET)
            elif 2 * skeleton_bytes(sizes, self._skeleton.rooms) > MEMORY_LIMIT:
                self.limits.add(MEMORY)
            else:
                chosen.append(variable)
                room -= cost
        if not chosen:
            return False
        entries.refine(chosen)
        old, slots = self._skeleton, self._anchors.shape[1]
        new = pin(enlarged(old, entries.sizes, entries.level_importances, old.rooms))
        requests = np.array(
            [
                (mode * slots + left, (mode + 1) * slots + right, mode, ALL, OWN)
                for mode in chosen
                for left, right in np.ndindex(ranks[mode], ranks[mode + 1])
            ]
        )
        store_fibres(new, requests, self._values(requests))
        self._skeleton, self.modes = new, entries.modes
        self._full = self._full_ranks()
        self._worst[chosen] = self._worst[np.add(chosen, 1)] = math.inf
        return True

    def points(self) -> Ints:
        """(m, d) digits: the pivots of all cuts."""
        pivots = self._skeleton.pivots
        return np.asarray(pivots[np.arange(pivots.shape[1]) < self.ranks[:, None]])

    def gains(self) -> Floats:
        """(cut, slot): the residual that each pivot removed, in magnitude; NaN in a free slot."""
        gains = abs(np.diagonal(self._skeleton.factors, axis1=1, axis2=2))
        return np.where(np.arange(gains.shape[1]) < self.ranks[:, None], gains, np.nan)

    def fibres(self, mode: int) -> Floats:
        """Weighted values, by digit, left pivot and right pivot."""
        return fibres_of(self._skeleton, mode)[:, : self.ranks[mode], : self.ranks[mode + 1]]

    def train(self) -> Packed:
        train = unfilled(np.column_stack([self.ranks[:-1], self._skeleton.sizes, self.ranks[1:]]))
        write_cores(self._skeleton, train.numbers)
        return train
