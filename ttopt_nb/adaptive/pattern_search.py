"""Pattern searches: one pass after another, each over the window that the planner lays out."""

import math
from typing import NamedTuple

import numpy as np

from ttopt_nb.adaptive.coordinate_batch import CoordinateBatch, open_star, step_batch
from ttopt_nb.adaptive.incumbent import Incumbent, challenge
from ttopt_nb.adaptive.planner import (
    Planner,
    adopt,
    close_search,
    is_idle,
    lay_out,
    open_search,
    review_pass,
)
from ttopt_nb.adaptive.window import seed_around_centre
from ttopt_nb.core.grid import copy_into
from ttopt_nb.core.queue import Queue, charged_to_date, collect, seek_unseen
from ttopt_nb.jit import inner, part, rare_routine, record
from ttopt_nb.support.arrays import Ints, Records
from ttopt_nb.tt.sweep import Sweep, advance, at_end, best_cell, cell_positions, request_block

_NO_PASS, _SWEEPING, _IN_BATCHES = range(3)


class PatternSearch(NamedTuple):
    status: Records
    planner: Planner
    sweep: Sweep
    entries: Ints
    batch: CoordinateBatch


def new_pattern_search(
    planner: Planner, sweep: Sweep, batch: CoordinateBatch, wide_after: float
) -> PatternSearch:
    """After `wide_after` calls of the run, its passes at rank 1 are coordinate batches."""
    status = record(wide_after=float, kind=int, calls=int, best_known=float)
    status["wide_after"], status["best_known"] = wide_after, math.inf
    return PatternSearch(status, planner, sweep, np.empty(len(sweep.scores), np.int64), batch)


@inner
def collect_pattern_search(queue: Queue, pattern: PatternSearch) -> None:
    if pattern.status[0].kind == _SWEEPING:
        collect(queue, pattern.sweep.scores, pattern.entries, pattern.sweep.status[0].cells)
    else:
        collect(queue, pattern.batch.scores, pattern.batch.entries, pattern.batch.status[0].count)


@rare_routine
def _new_pass(queue: Queue, pattern: PatternSearch, incumbent: Incumbent, score: float) -> bool:
    """`score` is that of `planner.found`, the last pass's best. False if no point is left."""
    status, sweep, planner, grid = pattern.status[0], pattern.sweep, pattern.planner, queue.grid
    over = status.kind == _NO_PASS or review_pass(grid, planner, score)
    if status.kind != _NO_PASS:
        status.best_known = min(status.best_known, planner.status[0].anchor_score)
        challenge(incumbent, planner.anchor, planner.status[0].anchor_score)
    if over:
        idle = is_idle(grid, planner, status.calls)
        if idle and not seek_unseen(queue):
            return False
        close_search(planner, status.calls)
        if incumbent.status[0].score < status.best_known:
            status.best_known = incumbent.status[0].score
            adopt(planner, incumbent.positions, status.best_known)
        open_search(grid, planner, status.calls, idle, queue.cursor, sweep.state)
    lay_out(grid, planner, sweep.chain, sweep.state)
    sweep.status[0].rank = planner.status[0].rank
    wide = queue.ledger.totals[0].nfev >= status.wide_after
    status.kind = _IN_BATCHES if wide and planner.status[0].rank == 1 else _SWEEPING
    if status.kind == _IN_BATCHES:
        open_star(queue, pattern.batch, planner)
    else:
        seed_around_centre(sweep, planner.status[0].redraw)
    return True


@part
def step_pattern_search(
    queue: Queue, pattern: PatternSearch, incumbent: Incumbent, room: int
) -> int:
    """Request the next block, or about `room` points of a coordinate batch. 0: no point is left."""
    status, sweep, planner = pattern.status[0], pattern.sweep, pattern.planner
    before, score, going = charged_to_date(queue), 0.0, False
    if status.kind == _IN_BATCHES:
        going = step_batch(queue, pattern.batch, planner, room) > 0
        score = pattern.batch.status[0].best_score
    elif status.kind == _SWEEPING and not at_end(sweep):
        advance(sweep, 0.0)
        going = True
    elif status.kind == _SWEEPING:
        # Every selection kept the best row, so the last block holds the best of the whole pass.
        best = best_cell(sweep)
        cell_positions(sweep, best, planner.found)
        copy_into(planner.found, planner.reached)
        score = sweep.scores[best]
    if not (going or _new_pass(queue, pattern, incumbent, score)):
        return 0
    if status.kind == _SWEEPING:
        request_block(queue, sweep, pattern.entries)
    status.calls += charged_to_date(queue) - before
    return 1
