"""A coordinate batch: what a pass at rank 1 does one variable after another, for all at once.

The *star* changes one variable of the window's centre in each of its points. The *blend* then joins
the moves that won: the best few, the best many, and at several lengths along the last pass's move.
"""

import math
from typing import NamedTuple

import numpy as np

from ttopt_nb.adaptive.planner import JUMP, Planner
from ttopt_nb.adaptive.window import finest_step, is_whole, jump, snap
from ttopt_nb.core.grid import Grid, copy_into, value_at
from ttopt_nb.core.memo import key_term
from ttopt_nb.core.queue import Queue, key_at, request, request_point
from ttopt_nb.jit import inner, part, record
from ttopt_nb.support.arrays import Floats, Ints, Records, Words
from ttopt_nb.support.draws import uniform
from ttopt_nb.support.sorting import sort_order

_FEWEST_JUMPS, _MOST_JUMPS = 2.0, 16.0  # for each variable
_MORE_JUMPS, _FEWER_JUMPS = 2.0, 0.97  # after a pass in which one won, or none did
_TRAIL = 0.8  # of its lag, the trail keeps this much in each pass
_CENTRE = -1


class CoordinateBatch(NamedTuple):
    status: Records
    points: Floats  # the positions that await scores
    changed: Ints  # by point of the star: its variable
    scores: Floats
    entries: Ints
    move_scores: Floats  # by variable: its best in the star, at `planner.reached`
    ranking: Ints
    centre: Floats  # as values
    trail: Floats  # a running mean of the anchors
    state: Words


def new_coordinate_batch(dimension: int, width: int, most: int, seed: int) -> CoordinateBatch:
    """Its star and its blend come in multiples of `width`, and up to `most` points in a round."""
    status = record(
        width=int,
        count=int,
        passes=int,  # of the pattern search, at the last batch
        jumps=float,
        offers=int,  # for each variable that does not offer every level
        variable=int,  # the star's next point; past the last, the blend has begun
        offer=int,
        winners=int,
        blends=int,  # -1 until the star is scored
        key0=np.uint64,  # the centre's
        key1=np.uint64,
        centre_score=float,
        best_score=float,
    )
    status["width"], status["jumps"] = width, _FEWEST_JUMPS
    return CoordinateBatch(
        status,
        np.empty((most, dimension)),
        np.empty(most, np.int64),
        np.empty(most),
        np.empty(most, np.int64),
        np.empty(dimension),
        np.empty(dimension, np.int64),
        np.empty(dimension),
        np.empty(dimension),
        np.array([seed], np.uint64),
    )


@inner
def _is_whole(grid: Grid, planner: Planner, variable: int) -> bool:
    return is_whole(grid, variable, planner.status[0].whole)


@inner
def _is_held(planner: Planner, variable: int) -> bool:
    """A displaced variable sits out the first star, so the others adapt before it can go back."""
    status = planner.status[0]
    perturbed = status.passes == 0 and status.leader_score < math.inf
    return perturbed and planner.centre[variable] != planner.leader[variable]


@part
def open_star(queue: Queue, batch: CoordinateBatch, planner: Planner) -> int:
    """Give the variables as many offers as fill whole rounds, and count those."""
    status, grid = batch.status[0], queue.grid
    width, fine, fixed = status.width, 0, 1
    follows = status.passes == planner.status[0].passes - 1
    for variable in range(len(batch.ranking)):
        batch.move_scores[variable], anchor = math.inf, planner.anchor[variable]
        batch.centre[variable] = value_at(grid, variable, planner.centre[variable])
        behind = batch.trail[variable] - anchor if follows else 0.0
        batch.trail[variable] = anchor + _TRAIL * behind
        if _is_whole(grid, planner, variable):
            fixed += grid.levels[variable] - 1
        elif not _is_held(planner, variable):
            fine += 1
    status.passes = planner.status[0].passes
    status.key0, status.key1 = key_at(grid, planner.centre)
    rounds = -(-(fixed + int((2 + status.jumps) * fine)) // width)
    status.offers = (rounds * width - fixed) // fine if fine else 0
    status.variable, status.offer, status.blends, status.best_score = _CENTRE, 0, -1, math.inf
    return rounds


@inner
def _offered(
    grid: Grid, batch: CoordinateBatch, planner: Planner, variable: int, number: int
) -> float:
    centre, scale, state = planner.centre[variable], planner.scale[variable], batch.state
    if _is_whole(grid, planner, variable):
        return (centre + 1 + number) % grid.levels[variable]
    if number < 2:
        step = scale * (0.75 + 0.5 * uniform(state))
    elif uniform(state) < (0.9 if number + 1 < batch.status[0].jumps else 0.5):
        return snap(grid, variable, centre + jump(grid, variable, centre, scale, state))
    else:
        step = scale * 2.0 ** (2 - 6 * uniform(state))
    step = max(step, finest_step(grid, variable, centre))
    return snap(grid, variable, centre + (1 - number % 2 * 2) * step)


@inner
def _next_of_star(grid: Grid, batch: CoordinateBatch, planner: Planner, point: Floats) -> bool:
    status = batch.status[0]
    while _CENTRE < status.variable < len(point):
        offers = 0 if _is_held(planner, status.variable) else status.offers
        if _is_whole(grid, planner, status.variable):
            offers = grid.levels[status.variable] - 1
        if status.offer < offers:
            break
        status.variable, status.offer = status.variable + 1, 0
    variable = batch.changed[status.count] = status.variable
    if variable == _CENTRE:
        status.variable = 0
    elif variable < len(point):
        point[variable] = _offered(grid, batch, planner, variable, status.offer)
        status.offer += 1
    return variable < len(point)


@inner
def _request_near_centre(
    queue: Queue, batch: CoordinateBatch, variable: int, position: float
) -> None:
    """Its key follows from the centre's in O(1)."""
    status, value = batch.status[0], value_at(queue.grid, variable, position)
    old, new = key_term(variable, batch.centre[variable]), key_term(variable, value)
    key = status.key0 - old[0] + new[0], status.key1 - old[1] + new[1]
    row = request(queue, key, batch.scores, batch.entries, status.count)
    if row >= 0:
        copy_into(batch.centre, queue.points[row])
        queue.points[row, variable] = value


@inner
def _open_blend(batch: CoordinateBatch, planner: Planner) -> None:
    status = batch.status[0]
    sort_order(batch.move_scores, len(batch.ranking), batch.ranking)
    status.winners = status.offer = 0
    jumped = False
    for variable in range(len(batch.ranking)):
        if batch.move_scores[variable] < status.centre_score:
            status.winners += 1
            move = abs(planner.reached[variable] - planner.centre[variable])
            jumped |= move > JUMP * planner.scale[variable]
        else:
            planner.reached[variable] = planner.centre[variable]
    status.jumps *= _MORE_JUMPS if jumped else _FEWER_JUMPS
    status.jumps = min(max(status.jumps, _FEWEST_JUMPS), _MOST_JUMPS)
    prefixes = min(status.winners - 1, int(2 * math.log2(status.winners + 1)))
    status.blends = max(prefixes, 0)
    if status.offers > 0 and (status.winners > 1 or planner.status[0].extrapolating):
        status.blends = max(status.width, 2 * prefixes)


@inner
def _next_of_blend(grid: Grid, batch: CoordinateBatch, planner: Planner, point: Floats) -> bool:
    status, state = batch.status[0], batch.state
    if status.offer == status.blends:
        return False
    joined = min(int(status.winners * 0.5 ** (status.offer / 2)), status.winners - status.offer)
    length, onward, drift = 1.0, 0.0, 0.0
    # The pattern move may have done harm, so the last point takes it back wherever no move won.
    undone = status.offer == status.blends - 1 and planner.status[0].extrapolating
    if joined < 2 and not undone:
        joined, length = status.winners, 2.0 ** (1 - 3 * uniform(state))
        onward, drift = 1.5 * (uniform(state) - 0.5), (uniform(state) - 0.25) / 3
    for rank in range(len(point)):
        variable = batch.ranking[rank]
        centre, anchor = point[variable], planner.anchor[variable]
        target = planner.reached[variable] if rank < joined else centre
        if undone:
            target = planner.reached[variable] if rank < status.winners else anchor
        elif length != 1.0 and not _is_whole(grid, planner, variable):
            target = centre + length * (target - centre) + onward * (centre - anchor)
            target = snap(grid, variable, target + drift * (anchor - batch.trail[variable]))
        point[variable] = target
    batch.changed[status.count] = len(point)
    status.offer += 1
    return True


@inner
def _review(batch: CoordinateBatch, planner: Planner) -> None:
    status, best = batch.status[0], -1
    for row in range(status.count):
        score, variable = batch.scores[row], batch.changed[row]
        if variable == _CENTRE:
            status.centre_score = score
        elif variable < len(batch.ranking) and score < batch.move_scores[variable]:
            planner.reached[variable], batch.move_scores[variable] = (
                batch.points[row, variable],
                score,
            )
        if score <= status.best_score:
            status.best_score, best = score, row
    if best >= 0:
        copy_into(batch.points[best], planner.found)
    status.count = 0


@part
def step_batch(queue: Queue, batch: CoordinateBatch, planner: Planner, room: int) -> int:
    """Request up to `room` more points. 0: the pass is over; `planner.found` is its best."""
    status, grid = batch.status[0], queue.grid
    _review(batch, planner)
    while status.count < room:
        point = batch.points[status.count]
        copy_into(planner.centre, point)
        if status.blends >= 0:
            if not _next_of_blend(grid, batch, planner, point):
                break
        elif not _next_of_star(grid, batch, planner, point):
            if status.count > 0:
                break
            _open_blend(batch, planner)
            continue
        changed = batch.changed[status.count]
        if _CENTRE < changed < len(point):
            _request_near_centre(queue, batch, changed, point[changed])
        else:
            request_point(queue, point, batch.scores, batch.entries, status.count)
        status.count += 1
    return status.count
