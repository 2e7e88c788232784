"""`method="adaptive"`: descents, cross passes and the crowd take turns. See docs/method.md.

Each part has a clock, which its calls advance the more slowly the more weight it has, and the part
whose clock is earliest goes next. A part gains weight when it finds a new best point, and loses
weight for as long as it finds none. Parts wait only for their own points, so they share rounds.
"""

from typing import NamedTuple

import numpy as np

from ttopt_nb.adaptive.cross import Cross, collect_cross, new_cross, step_cross
from ttopt_nb.adaptive.crowd import SIZE, USUAL_BROOD, Crowd, admit, breed, new_crowd, raise_brood
from ttopt_nb.adaptive.descent import Descent, collect_descent, new_descent, step_descent
from ttopt_nb.adaptive.ledger import Ledger
from ttopt_nb.adaptive.linkage import DENSE, PROBES
from ttopt_nb.adaptive.planner import new_planner
from ttopt_nb.adaptive.queue import (
    Allowance,
    Queue,
    charged_to_date,
    drop_told,
    new_queue,
    open_round,
    take_values,
)
from ttopt_nb.adaptive.spread import new_spread
from ttopt_nb.adaptive.tuning import Tuning
from ttopt_nb.support.jit import Floats, Records, inner, kernel, record
from ttopt_nb.support.pinning import pin
from ttopt_nb.tt.grid import LABELS, Grid, point_count
from ttopt_nb.tt.index_sets import window_chain
from ttopt_nb.tt.mapping import BY_LEVEL, BY_RANK
from ttopt_nb.tt.sweep import Rule, new_sweep, rows_needed, sweep_bytes

_DESCENT, _CROSS, _CROWD = range(3)
_NARROW = 8  # rounds of fewer points gain too little from wide passes
_USUAL_WIDTH = 32  # of a wide pass, when no `batch_size` is given
# Weights, beside the descents' 1. The crowd's depends on how many variables have few levels.
_CROSS_WEIGHT, _DENSE_DISCOUNT = 3.0, 64
_CROWD_WEIGHT, _LEAST_CROWD_WEIGHT, _REWARD, _UNRIPE = 8.0, 0.005, 1.3, 0.004
# In neighbourhoods, the calls of a pass at rank 1.
_HEAD_START, _PATIENCE, _RIPE = 2, 50, 300
_CROSS_PATIENCE = 3  # in its own passes


class Adaptive(NamedTuple):
    queue: Queue
    parts: Records
    descent: Descent
    cross: Cross
    crowd: Crowd


def _new_parts(grid: Grid, tuning: Tuning, cross_pass: float) -> Records:
    whole = (grid.levels > 1) & ((grid.levels <= tuning.whole) | (grid.kind == LABELS))
    coarse = whole.sum() / max((grid.levels != 1).sum(), 1)
    neighbours = max(np.where(whole, grid.levels - 1, 4 * (grid.levels != 1)).sum(), 1)
    parts = record(
        weight=float,
        patience=float,  # the calls without a record that halve its weight
        drought=float,  # its calls since its last record
        ripe=float,  # its weight is whole only once the run has made this many calls
        clock=float,
        due=int,  # its points are answered when the ledger has come this far
        calls=int,
    ).repeat(3)
    crossing = tuning.cross_rank > 1 and whole.sum() > 2
    parts["weight"][_DESCENT] = 1.0
    parts["weight"][_CROSS] = crossing * _CROSS_WEIGHT * coarse**2
    parts["weight"][_CROWD] = tuning.crowd * max(_CROWD_WEIGHT * coarse**2, _LEAST_CROWD_WEIGHT)
    parts["patience"], parts["ripe"] = _PATIENCE * neighbours, 1
    parts["patience"][_CROSS] = _CROSS_PATIENCE * cross_pass
    parts["ripe"][_CROWD] = _RIPE * neighbours  # many niches pay only in a long run
    # The first descent solves easy problems before any call goes elsewhere.
    parts["clock"][_CROSS:] = _HEAD_START * neighbours
    return parts


def new_adaptive(
    grid: Grid, ledger: Ledger, allowance: Allowance, tuning: Tuning, seed: int
) -> Adaptive:
    dimension, size, width = len(grid.low), max(tuning.whole, 3), allowance.batch_size
    size = min(size, int(grid.levels.max())) if grid.levels.all() else size
    size = max(size, int(grid.levels[grid.kind == LABELS].max(initial=0)))
    rules = [
        Rule(BY_RANK, tuning.selection, tuning.max_rank, tuning.extra_rows),
        Rule(BY_LEVEL, tuning.selection, tuning.cross_rank, tuning.extra_rows),
    ]
    rows = [rows_needed(rule, point_count(grid)) for rule in rules]
    brood, cells = width or USUAL_BROOD, [count * size * count for count in rows]
    beside = sum(sweep_bytes(dimension, size, count, dimension) for count in rows)
    beside += 8 * dimension * (2 * size + SIZE + 2 * brood)
    most = sum(cells) + 4 * PROBES + brood + (0 if width else _USUAL_WIDTH)
    queue = new_queue(grid, ledger, allowance, most, beside)
    seeds = [seed, *np.random.SeedSequence(seed).generate_state(3, np.uint64).tolist()]
    sweeps = [
        new_sweep(grid, window_chain(dimension, size), rule, size, count, own)
        for rule, count, own in zip(rules, rows, seeds, strict=False)
    ]
    spread = new_spread(dimension, width or _USUAL_WIDTH, seeds[2])
    return pin(
        Adaptive(
            queue,
            _new_parts(grid, tuning, dimension * rows[1] ** 2 * max(size - 1, 1)),
            new_descent(new_planner(dimension, tuning), sweeps[0], spread, width >= _NARROW),
            new_cross(sweeps[1], tuning.whole, tuning.linkage),
            new_crowd(dimension, SIZE, brood, tuning.whole, seeds[3]),
        )
    )


@kernel
def _admit_the_best(search: Adaptive, positions: Floats) -> None:
    admit(search.queue.grid, search.crowd, positions, search.queue.ledger.totals[0].best_score)


def start(search: Adaptive, positions: Floats) -> None:
    """`positions` are those of the best point so far, or empty."""
    if len(positions):
        _admit_the_best(search, positions)


@inner
def _next_part(search: Adaptive) -> int:
    """-1 closes the round. A round of a set size goes on with whichever part is ready."""
    parts, nfev, chosen = search.parts, search.queue.ledger.totals[0].nfev, -1
    for part in range(len(parts)):
        waiting = parts[part].due > nfev and search.queue.status[0].batch_size > 0
        earliest = chosen < 0 or parts[part].clock < parts[chosen].clock
        if earliest and parts[part].weight > 0 and (part == _CROWD or not waiting):
            chosen = part
    filling = chosen == _CROWD and search.queue.status[0].batch_size > 0
    return chosen if filling or (chosen >= 0 and parts[chosen].due <= nfev) else -1


@inner
def _take_turn(search: Adaptive, number: int, room: int) -> bool:
    """False if the round can take no more."""
    queue, part, crowd = search.queue, search.parts[number], search.crowd
    before, records, going = charged_to_date(queue), crowd.status[0].records, True
    if number == _DESCENT:
        going = step_descent(queue, search.descent, crowd, room)
    elif number == _CROSS:
        step_cross(queue, search.cross, crowd)
    else:
        breed(queue, crowd, min(room, USUAL_BROOD))
    calls = charged_to_date(queue) - before
    if queue.status[0].unanswered > 0:  # even a point that is not new may still be in the queue
        part.due, queue.status[0].unanswered = charged_to_date(queue), 0
    part.drought = 0.0 if crowd.status[0].records > records else part.drought + calls
    part.calls += calls
    weight = part.weight / (1 + part.drought / part.patience)
    weight *= min(_UNRIPE + ((before + 1) / part.ripe) ** 3, 1.0)
    if number == _CROSS and search.cross.linkage.status[0].phase == DENSE:
        weight /= _DENSE_DISCOUNT
    if number != _DESCENT:  # only a descent is sure to find a new point, or that none is left
        calls = max(calls, 1 if number == _CROSS else USUAL_BROOD * (calls == 0))
    part.clock += calls / weight
    return going and (
        number != _CROWD or charged_to_date(queue) > before or queue.status[0].filled == 0
    )


@inner
def _collect(search: Adaptive) -> None:
    queue, nfev = search.queue, search.queue.ledger.totals[0].nfev
    if search.parts[_DESCENT].due <= nfev:
        collect_descent(queue, search.descent)
    if search.parts[_CROSS].due <= nfev and search.parts[_CROSS].calls > 0:
        collect_cross(queue, search.cross)
    if search.crowd.status[0].brood > 0:
        records = search.crowd.status[0].records
        raise_brood(queue, search.crowd)
        if search.crowd.status[0].records > records:
            part = search.parts[_CROWD]
            part.drought, part.weight = 0.0, min(_REWARD * part.weight, _CROWD_WEIGHT)


@kernel
def step(search: Adaptive, count: int) -> int:
    """Take `count` more of the round's values; return how many points now await one (0: done)."""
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
