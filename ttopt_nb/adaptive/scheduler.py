"""`method="adaptive"`: pattern searches, cross passes and climbs take turns. See docs/method.md.

Each part has a clock, which its calls advance the more slowly the more weight it has, and the part
whose clock is earliest goes next. A part loses weight for as long as it finds no new best point,
and the climbs wake once the pattern searches stall. Parts wait only for their own points, so they
share rounds.

A run begins with narrow rounds, which waste no call. Once it is long, its calls must be cheap, and
what counts is the cost of each round: the pattern searches then go on in coordinate batches.
"""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from ttopt_nb.adaptive.climbs import (
    USUAL_MOVES,
    Climbs,
    climbs_bytes,
    collect_moves,
    new_climbs,
    request_moves,
)
from ttopt_nb.adaptive.coordinate_batch import new_coordinate_batch, open_star, step_batch
from ttopt_nb.adaptive.cross_passes import CrossPasses, collect_cross, new_cross, step_cross
from ttopt_nb.adaptive.incumbent import Incumbent, challenge, new_incumbent
from ttopt_nb.adaptive.linkage import DENSE, PROBES, SCATTERED
from ttopt_nb.adaptive.pattern_search import (
    PatternSearch,
    collect_pattern_search,
    new_pattern_search,
    step_pattern_search,
)
from ttopt_nb.adaptive.planner import new_planner
from ttopt_nb.adaptive.tuning import Tuning
from ttopt_nb.adaptive.window import fine_variables, window_chain
from ttopt_nb.core.grid import LABELS, Grid, point_count
from ttopt_nb.core.ledger import Ledger
from ttopt_nb.core.queue import (
    Allowance,
    Queue,
    charged_to_date,
    drop_told,
    new_queue,
    open_round,
    take_values,
)
from ttopt_nb.core.search import Search, Settings
from ttopt_nb.jit import inner, kernel, record
from ttopt_nb.jit.pinning import pin
from ttopt_nb.jit.preparing import prepare
from ttopt_nb.support.arrays import Floats, Records
from ttopt_nb.tt.mapping import BY_LEVEL, BY_RANK
from ttopt_nb.tt.sweep import Rule, new_sweep, part_of, rows_needed, sweep_bytes

_PATTERN, _CROSS, _CLIMBS = range(3)
_NARROW = 8  # rounds of fewer points gain too little from coordinate batches
# Without a `batch_size`: the calls before the rounds widen, and how wide they become.
_FRUGAL_CALLS, _FRUGAL_CALLS_PER_VARIABLE = 5000, 100
_NARROWEST_BATCH, _WIDEST_BATCH = 32, 128
_MOVES_PER_TURN = 16
# Weights, beside the pattern searches' 1, where all variables have few levels.
_CROSS_WEIGHT, _DENSE_DISCOUNT = 3.0, 256
_CLIMBS_WEIGHT, _LEAST_CLIMBS_WEIGHT, _DORMANT = 16.0, 0.005, 0.0005
# In neighbourhoods, the calls of a pass at rank 1.
_HEAD_START, _PATIENCE = 2, 50
_CROSS_PATIENCE = 3  # in its own passes
# In the pattern searches' patience: the climbs are awake after so long a stall, or so long a run.
_STALL, _LONG_RUN = 0.9, 3.6
_ORDER_TRIAL = 2  # in the cross passes' patience: so long a stall ends the trial of a learned order


class AdaptiveSettings(Settings, Protocol):
    tuning: Tuning
    refining: bool  # the start is the caller's, so the first steps from it may be short


class Adaptive(NamedTuple):
    queue: Queue
    parts: Records
    pattern: PatternSearch
    cross: CrossPasses
    climbs: Climbs
    incumbent: Incumbent


def _new_parts(grid: Grid, tuning: Tuning, cross_pass: float) -> Records:
    """`cross_pass` is the calls that one cross pass takes."""
    fine, free = fine_variables(grid, tuning.whole), grid.levels != 1
    whole = free & ~fine
    coarse_share = whole.sum() / max(free.sum(), 1)
    neighbours = max((grid.levels[whole] - 1).sum() + 4 * fine.sum(), 1)
    parts = record(
        weight=float,
        patience=float,  # the calls without a gain that halve its weight
        since_gain=float,  # its calls since it last found a best point
        stall=float,  # the most that those have been
        clock=float,
        due=int,  # its points are answered when the ledger has come this far
        calls=int,
    ).repeat(3)
    parts["weight"][_PATTERN] = 1.0
    if tuning.cross_rank > 1 and whole.sum() > 2:
        parts["weight"][_CROSS] = _CROSS_WEIGHT * coarse_share**2
    if tuning.climbs:
        parts["weight"][_CLIMBS] = max(_CLIMBS_WEIGHT * coarse_share**2, _LEAST_CLIMBS_WEIGHT)
    parts["patience"] = _PATIENCE * neighbours
    parts["patience"][_CROSS] = _CROSS_PATIENCE * cross_pass
    # The first pattern search solves easy problems before any call goes elsewhere.
    parts["clock"][_CROSS:] = _HEAD_START * neighbours
    return parts


def _tuning_for(settings: AdaptiveSettings) -> Tuning:
    tuning = settings.tuning._replace(extra_rows=settings.extra_rows or 0)
    if (rank := settings.rank) is not None:
        tuning = tuning._replace(min_rank=rank, max_rank=rank, cross_rank=rank)
    if settings.base is not None:
        tuning = tuning._replace(whole=settings.base, jumps=max(settings.base - 3, 0))
    return tuning


def _window_size(grid: Grid, tuning: Tuning) -> int:
    """The most positions that one variable offers in a pass."""
    size = max(tuning.whole, 3)
    if grid.levels.all():
        size = min(size, int(grid.levels.max()))
    return max(size, int(grid.levels[grid.kind == LABELS].max(initial=0)))


def _coordinate_batches(grid: Grid, tuning: Tuning, batch_size: int) -> tuple[int, float]:
    """Their width, and the calls after which they replace the sweeps at rank 1."""
    if batch_size:
        return batch_size, 0.0 if batch_size >= _NARROW else math.inf
    dimension = len(grid.low)
    width = min(max(dimension, _NARROWEST_BATCH), _WIDEST_BATCH)
    fine = fine_variables(grid, tuning.whole)
    if not (tuning.widening and fine.any()):  # few levels leave nothing to blend
        return width, math.inf
    return width, max(_FRUGAL_CALLS, _FRUGAL_CALLS_PER_VARIABLE * dimension)


def new_search(
    settings: AdaptiveSettings, ledger: Ledger, allowance: Allowance, seed: int
) -> Search:
    grid, tuning = settings.grid, _tuning_for(settings)
    dimension, size = len(grid.low), _window_size(grid, tuning)
    pattern_rule = Rule(BY_RANK, tuning.selection, tuning.max_rank, tuning.extra_rows)
    cross_rule = Rule(BY_LEVEL, tuning.selection, tuning.cross_rank, tuning.extra_rows)
    pattern_rows = rows_needed(pattern_rule, point_count(grid))
    cross_rows = rows_needed(cross_rule, point_count(grid))
    width, wide_after = _coordinate_batches(grid, tuning, allowance.batch_size)
    batch_points = allowance.batch_size or _WIDEST_BATCH
    moves = allowance.batch_size or USUAL_MOVES

    # Every part may have its requests in the queue at once.
    most_requests = (pattern_rows**2 + cross_rows**2) * size + 4 * PROBES + moves
    if not allowance.batch_size:
        most_requests += batch_points
    other_bytes = 16 * dimension * size + climbs_bytes(dimension, moves)
    for rows in (pattern_rows, cross_rows):
        other_bytes += sweep_bytes(dimension, size, rows, dimension)
    queue = new_queue(grid, ledger, allowance, most_requests, other_bytes)

    seeds = np.random.SeedSequence(seed).generate_state(3, np.uint64).tolist()
    cross_seed, batch_seed, climbs_seed = seeds
    pattern = new_pattern_search(
        new_planner(dimension, tuning, not settings.refining),
        new_sweep(grid, window_chain(dimension, size), pattern_rule, size, pattern_rows, seed),
        new_coordinate_batch(dimension, width, batch_points, batch_seed),
        wide_after,
    )
    cross_sweep = new_sweep(
        grid, window_chain(dimension, size), cross_rule, size, cross_rows, cross_seed
    )
    search = Adaptive(
        queue,
        _new_parts(grid, tuning, dimension * cross_rows**2 * max(size - 1, 1)),
        pattern,
        new_cross(cross_sweep, tuning.whole, tuning.linkage),
        new_climbs(dimension, moves, tuning.whole, climbs_seed),
        new_incumbent(dimension),
    )
    search = pin(search)
    _compile(search, with_batches=allowance.budget >= wide_after)
    return Search(search, start, step, suggest)


def _compile(search: Adaptive, with_batches: bool) -> None:
    """Only the parts that this run can reach, which shortens a first start."""
    queue, pattern, incumbent = search.queue, search.pattern, search.incumbent
    calls: list[tuple[Any, ...]] = [
        (step_pattern_search, queue, pattern, incumbent, 0),
        part_of(pattern.sweep),
        (collect_moves, queue, search.climbs, incumbent),
        (step, search, 0),
        (request_moves, queue, search.climbs, 0),
    ]
    if search.parts["weight"][_CROSS] > 0:
        calls.append((step_cross, queue, search.cross, incumbent))
    if with_batches:
        calls.append((open_star, queue, pattern.batch, pattern.planner))
        calls.append((step_batch, queue, pattern.batch, pattern.planner, 0))
    prepare(*calls)


def suggest(search: Adaptive, positions: Floats, score: float) -> None:
    challenge(search.incumbent, positions, score)  # as plain Python


def start(search: Adaptive, positions: Floats) -> None:
    if len(positions):
        suggest(search, positions, search.queue.ledger.totals[0]["best_score"])


@inner
def _next_part(search: Adaptive) -> int:
    """-1 closes the round. A round of a set size goes on with whichever part is ready."""
    parts, nfev, chosen = search.parts, search.queue.ledger.totals[0].nfev, -1
    set_size = search.queue.status[0].batch_size > 0
    for part in range(len(parts)):
        # The climbs can always add moves, while the others must wait for their scores.
        passed_over = set_size and part != _CLIMBS and parts[part].due > nfev
        earliest = chosen < 0 or parts[part].clock < parts[chosen].clock
        if earliest and parts[part].weight > 0 and not passed_over:
            chosen = part
    if set_size or chosen < 0 or parts[chosen].due <= nfev:
        return chosen
    return -1


@inner
def _weight_of(search: Adaptive, number: int) -> float:
    phase = search.cross.linkage.status[0].phase
    # Climbs gain seldom, and only in their long coolings, so they follow the pattern searches.
    judged = search.parts[_PATTERN if number == _CLIMBS else number]
    weight = search.parts[number].weight / (1 + judged.since_gain / judged.patience)
    if number == _CLIMBS and search.incumbent.status[0].gains > 1:  # else all is one plateau
        calls = max(judged.stall / _STALL, charged_to_date(search.queue) / _LONG_RUN)
        cross = search.parts[_CROSS]
        if phase >= SCATTERED and cross.stall < _ORDER_TRIAL * cross.patience:
            calls = 0.0
        weight *= min(_DORMANT + (calls / judged.patience) ** 6, 1.0)
    if number == _CROSS and phase == DENSE:
        weight /= _DENSE_DISCOUNT
    return weight


@inner
def _take_turn(search: Adaptive, number: int, room: int) -> bool:
    """False if the round can take no more."""
    queue, part, incumbent = search.queue, search.parts[number], search.incumbent
    before, gains, going = charged_to_date(queue), incumbent.status[0].gains, True
    if number == _PATTERN:
        going = step_pattern_search(queue, search.pattern, incumbent, room) > 0
    elif number == _CROSS:
        step_cross(queue, search.cross, incumbent)
    else:
        request_moves(queue, search.climbs, min(room, _MOVES_PER_TURN))
    calls = charged_to_date(queue) - before
    if queue.status[0].unanswered > 0:  # even a point that is not new may still be in the queue
        part.due, queue.status[0].unanswered = charged_to_date(queue), 0
    part.since_gain = 0.0 if incumbent.status[0].gains > gains else part.since_gain + calls
    part.stall, part.calls = max(part.stall, part.since_gain), part.calls + calls
    # Only a pattern search is sure to find a new point. The others' clocks must move without one.
    if calls == 0 and number == _CROSS:
        calls = 1
    elif calls == 0 and number == _CLIMBS:
        calls, going = _MOVES_PER_TURN, queue.status[0].filled == 0
    part.clock += calls / _weight_of(search, number)
    return going


@inner
def _collect(search: Adaptive) -> None:
    queue, nfev = search.queue, search.queue.ledger.totals[0].nfev
    if search.parts[_PATTERN].due <= nfev:
        collect_pattern_search(queue, search.pattern)
    if search.parts[_CROSS].due <= nfev and search.parts[_CROSS].calls > 0:
        collect_cross(queue, search.cross)
    if search.climbs.status[0].count > 0:
        collect_moves(queue, search.climbs, search.incumbent)


@kernel
def step(search: Adaptive, count: int) -> int:
    queue, status = search.queue, search.queue.status[0]
    if not take_values(queue, count):
        return status.asked - status.told
    drop_told(queue)
    _collect(search)
    while charged_to_date(queue) < status.budget:
        room = status.batch_size - status.filled if status.batch_size else _WIDEST_BATCH
        part = _next_part(search)
        if room <= 0 or part < 0 or not _take_turn(search, part, room):
            break
    return open_round(queue)
