"""`method="adaptive"`: pattern searches, cross passes and climbs take turns. See docs/method.md.

Each part has a clock, which its calls advance the more slowly the more weight it has, and the part
whose clock is earliest goes next. A part loses weight for as long as it finds no new best point,
and the climbs wake once the pattern searches stall. Parts wait only for their own points, so they
share rounds.
"""

from typing import TYPE_CHECKING, NamedTuple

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
from ttopt_nb.core.search import Search
from ttopt_nb.jit import Floats, Records, inner, kernel, record
from ttopt_nb.jit.pinning import pin
from ttopt_nb.jit.preparing import prepare
from ttopt_nb.tt.index_sets import window_chain
from ttopt_nb.tt.mapping import BY_LEVEL, BY_RANK
from ttopt_nb.tt.sweep import Rule, new_sweep, part_of, rows_needed, sweep_bytes

if TYPE_CHECKING:
    from ttopt_nb.runtime.options import Options

_PATTERN, _CROSS, _CLIMBS = range(3)
_NARROW = 8  # rounds of fewer points gain too little from coordinate batches
_USUAL_WIDTH = 32  # of a coordinate batch, when no `batch_size` is given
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


class Adaptive(NamedTuple):
    queue: Queue
    parts: Records
    pattern: PatternSearch
    cross: CrossPasses
    climbs: Climbs
    incumbent: Incumbent


def _new_parts(grid: Grid, tuning: Tuning, cross_pass: float) -> Records:
    whole = (grid.levels > 1) & ((grid.levels <= tuning.whole) | (grid.kind == LABELS))
    coarse = whole.sum() / max((grid.levels != 1).sum(), 1)
    neighbours = max(np.where(whole, grid.levels - 1, 4 * (grid.levels != 1)).sum(), 1)
    parts = record(
        weight=float,
        patience=float,  # the calls without a gain that halve its weight
        since_gain=float,  # its calls since it last found a best point
        stall=float,  # the most that those have been
        clock=float,
        due=int,  # its points are answered when the ledger has come this far
        calls=int,
    ).repeat(3)
    crossing = tuning.cross_rank > 1 and whole.sum() > 2
    parts["weight"][_PATTERN] = 1.0
    parts["weight"][_CROSS] = crossing * _CROSS_WEIGHT * coarse**2
    parts["weight"][_CLIMBS] = tuning.climbs * max(_CLIMBS_WEIGHT * coarse**2, _LEAST_CLIMBS_WEIGHT)
    parts["patience"] = _PATIENCE * neighbours
    parts["patience"][_CROSS] = _CROSS_PATIENCE * cross_pass
    # The first pattern search solves easy problems before any call goes elsewhere.
    parts["clock"][_CROSS:] = _HEAD_START * neighbours
    return parts


def _tuning_for(options: "Options") -> Tuning:
    tuning = options.tuning._replace(extra_rows=options.extra_rows or 0)
    if (rank := options.rank) is not None:
        tuning = tuning._replace(min_rank=rank, max_rank=rank, cross_rank=rank)
    if options.base is not None:
        tuning = tuning._replace(whole=options.base, jumps=max(options.base - 3, 0))
    return tuning


def new_search(options: "Options", ledger: Ledger, allowance: Allowance, seed: int) -> Search:
    grid, tuning = options.grid, _tuning_for(options)
    dimension, size, width = len(grid.low), max(tuning.whole, 3), allowance.batch_size
    size = min(size, int(grid.levels.max())) if grid.levels.all() else size
    size = max(size, int(grid.levels[grid.kind == LABELS].max(initial=0)))
    rules = [
        Rule(BY_RANK, tuning.selection, tuning.max_rank, tuning.extra_rows),
        Rule(BY_LEVEL, tuning.selection, tuning.cross_rank, tuning.extra_rows),
    ]
    rows = [rows_needed(rule, point_count(grid)) for rule in rules]
    moves, cells = width or USUAL_MOVES, [count * size * count for count in rows]
    beside = sum(sweep_bytes(dimension, size, count, dimension) for count in rows)
    beside += 16 * dimension * size + climbs_bytes(dimension, moves)
    most = sum(cells) + 4 * PROBES + moves + (0 if width else _USUAL_WIDTH)
    queue = new_queue(grid, ledger, allowance, most, beside)
    seeds = [seed, *np.random.SeedSequence(seed).generate_state(3, np.uint64).tolist()]
    sweeps = [
        new_sweep(grid, window_chain(dimension, size), rule, size, count, own)
        for rule, count, own in zip(rules, rows, seeds, strict=False)
    ]
    batch = new_coordinate_batch(dimension, width or _USUAL_WIDTH, seeds[2])
    search = pin(
        Adaptive(
            queue,
            _new_parts(grid, tuning, dimension * rows[1] ** 2 * max(size - 1, 1)),
            new_pattern_search(
                new_planner(dimension, tuning, not options.refining),
                sweeps[0],
                batch,
                width >= _NARROW,
            ),
            new_cross(sweeps[1], tuning.whole, tuning.linkage),
            new_climbs(dimension, moves, tuning.whole, seeds[3]),
            new_incumbent(dimension),
        )
    )
    pattern, incumbent, queue = search.pattern, search.incumbent, search.queue
    crossing = [(step_cross, queue, search.cross, incumbent)]
    wide = queue, pattern.batch, pattern.planner
    prepare(
        (step_pattern_search, queue, pattern, incumbent, 0),
        part_of(pattern.sweep),
        (collect_moves, queue, search.climbs, incumbent),
        (step, search, 0),
        (request_moves, queue, search.climbs, 0),
        *crossing * bool(search.parts["weight"][_CROSS] > 0),
        *[(open_star, *wide), (step_batch, *wide, 0)] * (width >= _NARROW),
    )
    return Search(search, start, step, suggest)


def suggest(search: Adaptive, positions: Floats, score: float) -> None:
    challenge(search.incumbent, positions, score)  # as plain Python


def start(search: Adaptive, positions: Floats) -> None:
    if len(positions):
        suggest(search, positions, search.queue.ledger.totals[0]["best_score"])


@inner
def _next_part(search: Adaptive) -> int:
    """-1 closes the round. A round of a set size goes on with whichever part is ready."""
    parts, nfev, chosen = search.parts, search.queue.ledger.totals[0].nfev, -1
    for part in range(len(parts)):
        waiting = parts[part].due > nfev and search.queue.status[0].batch_size > 0
        earliest = chosen < 0 or parts[part].clock < parts[chosen].clock
        if earliest and parts[part].weight > 0 and (part == _CLIMBS or not waiting):
            chosen = part
    filling = chosen == _CLIMBS and search.queue.status[0].batch_size > 0
    return chosen if filling or (chosen >= 0 and parts[chosen].due <= nfev) else -1


@inner
def _weight_of(search: Adaptive, number: int) -> float:
    phase = search.cross.linkage.status[0].phase
    # Climbs gain seldom, and only in their long stints, so they follow the pattern searches.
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
    if (
        number != _PATTERN
    ):  # only a pattern search is sure to find a new point, or that none is left
        calls = max(calls, 1 if number == _CROSS else _MOVES_PER_TURN * (calls == 0))
    part.clock += calls / _weight_of(search, number)
    return going and (
        number != _CLIMBS or charged_to_date(queue) > before or queue.status[0].filled == 0
    )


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
        room = status.batch_size - status.filled if status.batch_size else _USUAL_WIDTH
        part = _next_part(search)
        if room <= 0 or part < 0 or not _take_turn(search, part, room):
            break
    return open_round(queue)
