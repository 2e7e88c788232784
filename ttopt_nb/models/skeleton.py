"""The crosses that a model rests on: pivots at each cut, and the fibres that join them.

Each pivot of cut k is a point; its digits before the cut are a row of the left index set, and the
others a row of the right one. P is the matrix of the values where those rows meet, and the model is
F_0 P_1^-1 F_1 P_2^-1 ... F_(d-1), with the fibres F. A point's *residual* at a cut is its
value less the cross's estimate. As a new pivot, it would multiply the volume of P by that.

A candidate pivot is *staged* in the first free slot, and its fibres beside the others. All values
here are weighted ones, so that the far tails of a distribution attract no pivots.
"""

from typing import NamedTuple

import numpy as np

from ttopt_nb.jit import inner, jit, kernel, vector_inner
from ttopt_nb.models.entries import ALL, OWN
from ttopt_nb.support.arrays import Floats, Ints, Words
from ttopt_nb.support.draws import below, uniform
from ttopt_nb.tt.maxvol import divide_column, subtract_column

LEFT, RIGHT = 0, 1
_MOST_DRAWS = 20


class Skeleton(NamedTuple):
    sizes: Ints  # by mode
    first: Ints  # by mode: where its levels begin in `importances`
    importances: Floats
    ranks: Ints  # by cut
    rooms: Ints  # by cut: its slots
    starts: Ints  # by mode: where it begins in `fibres`
    fibres: Floats  # for each mode in turn: (digit, left slot, right slot)
    pivots: Ints  # (cut, slot, d)
    factors: Floats  # (cut, slot, slot): the L and U of P, in the order of the pivots
    scratch: Floats  # (2, slots)
    state: Words


def skeleton_bytes(sizes: Ints, rooms: Ints) -> int:
    slots = int(rooms.max())
    fibres = int((sizes * rooms[:-1] * rooms[1:]).sum())
    return 8 * (fibres + len(rooms) * slots * (slots + len(sizes)))


def new_skeleton(sizes: Ints, importances: Floats, rooms: Ints, state: Words) -> Skeleton:
    cuts, slots = len(rooms), rooms.max()
    starts = np.append(0, (sizes * rooms[:-1] * rooms[1:]).cumsum())
    return Skeleton(
        sizes=sizes,
        first=np.append(0, sizes.cumsum()),
        importances=importances,
        ranks=np.ones(cuts, np.int64),
        rooms=rooms,
        starts=starts,
        fibres=np.zeros(starts[-1]),
        pivots=np.zeros((cuts, slots, len(sizes)), np.int64),
        factors=np.zeros((cuts, slots, slots)),
        scratch=np.zeros((2, slots)),
        state=state,
    )


def fibres_of(skeleton: Skeleton, mode: int) -> Floats:
    """A view, by digit, left slot and right slot."""
    own = skeleton.fibres[skeleton.starts[mode] : skeleton.starts[mode + 1]]
    return own.reshape(-1, skeleton.rooms[mode], skeleton.rooms[mode + 1])


def enlarged(old: Skeleton, sizes: Ints, importances: Floats, rooms: Ints) -> Skeleton:
    """With more slots, or with refined modes. Those lack their fibres."""
    new = new_skeleton(sizes, importances, rooms, old.state)
    pairs = [(old.ranks, new.ranks), (old.pivots, new.pivots), (old.factors, new.factors)]
    for mode in np.flatnonzero(sizes == old.sizes).tolist():
        pairs.append((fibres_of(old, mode), fibres_of(new, mode)))
    for source, target in pairs:
        target[tuple(map(slice, source.shape))] = source
    new.pivots[:, :, sizes != old.sizes] *= 2
    return new


@inner
def _line(skeleton: Skeleton, mode: int, digit: int, left: int) -> int:
    """Where `fibres` has the values for all right slots."""
    rooms = skeleton.rooms
    return int(skeleton.starts[mode] + (digit * rooms[mode] + left) * rooms[mode + 1])


@inner
def _write(
    requests: Ints, row: int, left: int, right: int, cut: int, digits: tuple[int, int]
) -> int:
    requests[row, 0], requests[row, 1], requests[row, 2] = left, right, cut
    requests[row, 3], requests[row, 4] = digits
    return row + 1


@kernel
def request_fibres(skeleton: Skeleton, cuts: Ints, side: int, requests: Ints) -> int:
    """Those that the staged pivots' rows on one side make with the next cut's pivots."""
    ranks, slots, count = skeleton.ranks, skeleton.pivots.shape[1], 0
    for cut in cuts:
        other = cut + 1 if side == LEFT else cut - 1
        for slot in range(ranks[other]):
            own, theirs = cut * slots + ranks[cut], other * slots + slot
            ends = min(own, theirs), max(own, theirs)
            count = _write(requests, count, ends[0], ends[1], min(cut, other), (ALL, OWN))
    return count


@kernel
def store_fibres(skeleton: Skeleton, requests: Ints, values: Floats) -> None:
    slots, place = skeleton.pivots.shape[1], 0
    for request in requests:
        left, right, mode = request[0] % slots, request[1] % slots, request[2]
        for digit in range(skeleton.sizes[mode]):
            skeleton.fibres[_line(skeleton, mode, digit, left) + right] = values[place]
            place += 1


@kernel
def request_meetings(skeleton: Skeleton, cuts: Ints, requests: Ints) -> int:
    """The staged pivots' rows and columns of P."""
    count = 0
    for cut in cuts:
        first = cut * skeleton.pivots.shape[1]
        staged = first + skeleton.ranks[cut]
        for other in range(first, staged + 1):
            count = _write(requests, count, staged, other, cut, (OWN, OWN))
            count = _write(requests, count, other, staged, cut, (OWN, OWN))
    return count


@vector_inner
def _through_lower(factors: Floats, rank: int, vector: Floats) -> None:
    for i in range(rank):
        total = vector[i]
        for j in range(i):
            total -= factors[i, j] * vector[j]
        vector[i] = total


@inner
def _through_upper(factors: Floats, rank: int, vector: Floats) -> None:
    """From the right: `vector @ inv(U)`."""
    for i in range(rank):
        share = vector[i] = vector[i] / factors[i, i]
        for j in range(i + 1, rank):
            vector[j] -= share * factors[i, j]


@inner
def _estimate(skeleton: Skeleton, cut: int) -> float:
    """The cross's value where the row and the column in `scratch` meet. They become L's and U's."""
    row, column, rank, total = skeleton.scratch[0], skeleton.scratch[1], skeleton.ranks[cut], 0.0
    _through_upper(skeleton.factors[cut], rank, row)
    _through_lower(skeleton.factors[cut], rank, column)
    for slot in range(rank):
        total += row[slot] * column[slot]
    return total


@kernel
def border(skeleton: Skeleton, cuts: Ints, values: Floats, residuals: Floats) -> None:
    """Extend the factors by the values of `request_meetings`; `residuals` gets the new pivots'."""
    place, row, column = 0, skeleton.scratch[0], skeleton.scratch[1]
    for number, cut in enumerate(cuts):
        rank, factors = skeleton.ranks[cut], skeleton.factors[cut]
        for slot in range(rank + 1):
            row[slot], column[slot], place = values[place], values[place + 1], place + 2
        residuals[number] = factors[rank, rank] = row[rank] - _estimate(skeleton, cut)
        for slot in range(rank):
            factors[rank, slot], factors[slot, rank] = row[slot], column[slot]


@inner
def _stage(skeleton: Skeleton, cut: int, side: int, parent: int, digit: int) -> None:
    """One side of the candidate: a row of the next cut's set on that side, and a digit."""
    staged = skeleton.pivots[cut, skeleton.ranks[cut]]
    source = skeleton.pivots[cut - 1 + 2 * side, parent]
    for variable in range(side * cut, cut + side * (len(staged) - cut)):
        staged[variable] = source[variable]
    staged[cut - 1 + side] = digit


@inner
def _random_digit(skeleton: Skeleton, mode: int) -> int:
    """A level in a distribution's tail is drawn as seldom as it is unimportant."""
    digit = 0
    for _ in range(_MOST_DRAWS):
        digit = below(skeleton.state, skeleton.sizes[mode])
        importance = skeleton.importances[skeleton.first[mode] + digit]
        if importance == 1.0 or uniform(skeleton.state) < importance:
            break
    return digit


@kernel
def request_samples(skeleton: Skeleton, cuts: Ints, requests: Ints) -> None:
    """Random points that join the sets of the cuts on either side of each cut."""
    ranks, slots = skeleton.ranks, skeleton.pivots.shape[1]
    for row in range(len(requests)):
        cut = cuts[row * len(cuts) // len(requests)]
        left = (cut - 1) * slots + below(skeleton.state, ranks[cut - 1])
        right = (cut + 1) * slots + below(skeleton.state, ranks[cut + 1])
        digits = _random_digit(skeleton, cut - 1), _random_digit(skeleton, cut)
        _write(requests, row, left, right, cut - 1, digits)


@kernel
def stage_worst_samples(skeleton: Skeleton, requests: Ints, values: Floats, worst: Floats) -> None:
    """`worst` has, by cut, the largest residual in magnitude so far."""
    fibres, slots = skeleton.fibres, skeleton.pivots.shape[1]
    for number, request in enumerate(requests):
        left, right, cut = request[0] % slots, request[1] % slots, request[2] + 1
        for slot in range(skeleton.ranks[cut]):
            skeleton.scratch[0, slot] = fibres[_line(skeleton, cut - 1, request[3], left) + slot]
            skeleton.scratch[1, slot] = fibres[_line(skeleton, cut, request[4], slot) + right]
        residual = abs(values[number] - _estimate(skeleton, cut))
        if residual > worst[cut]:
            worst[cut] = residual
            _stage(skeleton, cut, RIGHT, right, request[4])
            for slot in range(skeleton.ranks[cut]):
                skeleton.factors[cut, slot, skeleton.ranks[cut]] = skeleton.scratch[1, slot]


@kernel
def stage_worst_rows(skeleton: Skeleton, cuts: Ints) -> None:
    """The staged right side has its fibres. Give it the left side of the largest residual."""
    fibres, weights = skeleton.fibres, skeleton.scratch[0]
    for cut in cuts:
        rank, factors = skeleton.ranks[cut], skeleton.factors[cut]
        for i in range(rank - 1, -1, -1):
            weights[i] = factors[i, rank]
            for j in range(i + 1, rank):
                weights[i] -= factors[i, j] * weights[j]
            weights[i] /= factors[i, i]
        worst, chosen = -1.0, (0, 0)
        for digit in range(skeleton.sizes[cut - 1]):
            for parent in range(skeleton.ranks[cut - 1]):
                line = fibres[_line(skeleton, cut - 1, digit, parent) :]
                residual = line[rank]
                for slot in range(rank):
                    residual -= line[slot] * weights[slot]
                if abs(residual) > worst:
                    worst, chosen = abs(residual), (parent, digit)
        _stage(skeleton, cut, LEFT, chosen[0], chosen[1])


@jit()
def write_cores(skeleton: Skeleton, numbers: Floats) -> None:
    """One after another: each F P^-1, and at the last mode F itself, without the importances."""
    first, ranks, place = skeleton.first, skeleton.ranks, 0
    for mode in range(len(first) - 1):
        rank, factors, size = ranks[mode + 1], skeleton.factors[mode + 1], skeleton.sizes[mode]
        height = ranks[mode] * size
        columns = np.empty((rank, height))
        for left in range(ranks[mode]):
            for digit in range(size):
                line = _line(skeleton, mode, digit, left)
                scale = 1 / skeleton.importances[first[mode] + digit]
                for right in range(rank):
                    columns[right, left * size + digit] = skeleton.fibres[line + right] * scale
        if mode + 2 < len(first):
            for j in range(rank):
                for i in range(j):
                    subtract_column(columns, j, factors[i, j], i, height)
                divide_column(columns, j, factors[j, j], height)
            for j in range(rank - 1, -1, -1):
                for i in range(j + 1, rank):
                    subtract_column(columns, j, factors[i, j], i, height)
        for row in range(height):
            for right in range(rank):
                numbers[place], place = columns[right, row], place + 1
