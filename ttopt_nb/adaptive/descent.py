"""Descents: one pass after another, each over the window that the planner lays out."""

import math
from typing import NamedTuple

import numpy as np

from ttopt_nb.adaptive.incumbent import Incumbent, challenge
from ttopt_nb.adaptive.planner import (
    Planner,
    adopt,
    close_descent,
    is_idle,
    lay_out,
    open_descent,
    review_pass,
)
from ttopt_nb.adaptive.queue import Queue, charged_to_date, collect, request_block, seek_unseen
from ttopt_nb.adaptive.spread import Spread, open_star, step_spread
from ttopt_nb.support.jit import Ints, Records, inner, record, routine
from ttopt_nb.tt.seeding import seed_around_centre
from ttopt_nb.tt.sweep import Sweep, advance, at_end, best_cell, cell_positions

_NO_PASS, _SWEEPING, _SPREADING = range(3)


class Descent(NamedTuple):
    status: Records
    planner: Planner
    sweep: Sweep
    entries: Ints
    spread: Spread


def new_descent(planner: Planner, sweep: Sweep, spread: Spread, wide: bool) -> Descent:
    status = record(wide=bool, kind=int, calls=int, best_known=float)
    status["best_known"] = math.inf
    status["wide"] = wide
    return Descent(status, planner, sweep, np.empty(len(sweep.scores), np.int64), spread)


@inner
def collect_descent(queue: Queue, descent: Descent) -> None:
    if descent.status[0].kind == _SWEEPING:
        collect(queue, descent.sweep.scores, descent.entries, descent.sweep.status[0].cells)
    else:
        collect(
            queue, descent.spread.scores, descent.spread.entries, descent.spread.status[0].count
        )


@routine
def _new_pass(queue: Queue, descent: Descent, incumbent: Incumbent, score: float) -> bool:
    """`score` is that of `planner.found`, the last pass's best. False if no point is left."""
    status, sweep, planner, grid = descent.status[0], descent.sweep, descent.planner, queue.grid
    over = status.kind == _NO_PASS or review_pass(grid, planner, score, status.calls)
    if status.kind != _NO_PASS:
        status.best_known = min(status.best_known, planner.status[0].anchor_score)
        challenge(incumbent, planner.anchor, planner.status[0].anchor_score)
    if over:
        idle = is_idle(grid, planner, status.calls)
        if idle and not seek_unseen(queue):
            return False
        close_descent(planner, status.calls)
        if incumbent.status[0].score < status.best_known:
            status.best_known = incumbent.status[0].score
            adopt(planner, incumbent.positions, status.best_known, status.calls)
        open_descent(grid, planner, status.calls, idle, queue.cursor, sweep.state)
    lay_out(grid, planner, sweep.chain, sweep.state)
    sweep.status[0].rank = planner.status[0].rank
    wide = status.wide or planner.status[0].passes > planner.status[0].wide_after
    status.kind = _SPREADING if wide and planner.status[0].rank == 1 else _SWEEPING
    if status.kind == _SPREADING:
        open_star(grid, descent.spread, planner)
    else:
        seed_around_centre(sweep, planner.status[0].redraw)
    return True


@inner
def step_descent(queue: Queue, descent: Descent, incumbent: Incumbent, room: int) -> bool:
    """Request the next block, or about `room` points of a wide pass. False if no point is left."""
    status, sweep, planner = descent.status[0], descent.sweep, descent.planner
    before, score, going = charged_to_date(queue), 0.0, False
    if status.kind == _SPREADING:
        going = step_spread(queue, descent.spread, planner, room)
        score = descent.spread.status[0].best_score
    elif status.kind == _SWEEPING and not at_end(sweep):
        advance(sweep, 0.0)
        going = True
    elif status.kind == _SWEEPING:
        # Every selection kept the best row, so the last block holds the best of the whole pass.
        best = best_cell(sweep)
        cell_positions(sweep, best, planner.found)
        for variable in range(len(planner.found)):
            planner.reached[variable] = planner.found[variable]
        score = sweep.scores[best]
    if not (going or _new_pass(queue, descent, incumbent, score)):
        return False
    if status.kind == _SWEEPING:
        request_block(queue, sweep, descent.entries)
    status.calls += charged_to_date(queue) - before
    return True
