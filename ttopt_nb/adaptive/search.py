"""`method="adaptive"`: descents, whose passes sweep a window of the grid."""

from typing import NamedTuple

import numpy as np

from ttopt_nb.adaptive.ledger import Ledger
from ttopt_nb.adaptive.planner import (
    Planner,
    Tuning,
    close_descent,
    is_idle,
    lay_out,
    new_planner,
    open_descent,
    review_pass,
    start_from,
)
from ttopt_nb.adaptive.queue import (
    Allowance,
    Queue,
    collect,
    drop_told,
    new_queue,
    open_round,
    request_block,
    seek_unseen,
    take_values,
)
from ttopt_nb.support.jit import Floats, Ints, inner, kernel
from ttopt_nb.support.pinning import pin
from ttopt_nb.tt.grid import Grid, point_count
from ttopt_nb.tt.index_sets import RIGHT, follow_links, locate, window_chain
from ttopt_nb.tt.mapping import BY_RANK
from ttopt_nb.tt.seeding import seed_around_centre
from ttopt_nb.tt.selection import PAPER
from ttopt_nb.tt.sweep import (
    Rule,
    Sweep,
    advance,
    at_end,
    best_cell,
    new_sweep,
    rows_needed,
    sweep_bytes,
)


class Adaptive(NamedTuple):
    queue: Queue
    sweep: Sweep
    entries: Ints
    planner: Planner


def new_adaptive(
    grid: Grid, ledger: Ledger, allowance: Allowance, tuning: Tuning, seed: int
) -> Adaptive:
    dimension, size = len(grid.low), max(tuning.whole, 3)
    size = min(size, int(grid.levels.max())) if grid.levels.all() else size
    rule = Rule(BY_RANK, PAPER, tuning.max_rank, tuning.extra_rows)
    rows = rows_needed(rule, point_count(grid))
    beside = sweep_bytes(dimension, size, rows, dimension) + 8 * dimension * size
    queue = new_queue(grid, ledger, allowance, rows * size * rows, beside)
    sweep = new_sweep(grid, window_chain(dimension, size), rule, size, rows, seed)
    entries = np.empty(len(sweep.scores), np.int64)
    return pin(Adaptive(queue, sweep, entries, new_planner(dimension, tuning)))


def start(search: Adaptive, positions: Floats) -> None:
    """`positions` are those of the best point so far, or empty."""
    if len(positions):
        start_from(search.planner, positions, search.queue.ledger.totals[0]["best_score"])


@inner
def _new_pass(search: Adaptive) -> bool:
    """Hand the last pass's best point to the planner and seed the next. False if none is left."""
    queue, sweep, planner = search.queue, search.sweep, search.planner
    grid, chain, nfev, over = queue.grid, sweep.chain, queue.ledger.totals[0].nfev, True
    if sweep.status[0].cells > 0:
        # Every selection kept the best row, so the last block holds the best of the whole pass.
        best = best_cell(sweep)
        _, right, position = locate(chain, sweep.sets, 0, best)
        follow_links(chain, sweep.sets, RIGHT, 0, right, True, planner.found)
        planner.found[chain.variable[0]] = position
        over = review_pass(grid, planner, sweep.scores[best], nfev)
    if over:
        idle = is_idle(grid, planner, nfev)
        if idle and not seek_unseen(queue):
            return False
        close_descent(planner, nfev)
        open_descent(grid, planner, nfev, idle, queue.cursor, sweep.state)
    lay_out(grid, planner, chain, sweep.state)
    sweep.status[0].rank = planner.status[0].rank
    seed_around_centre(sweep, planner.status[0].redraw)
    return True


@kernel
def step(search: Adaptive, count: int) -> int:
    """Take `count` more of the round's values; return how many points now await one (0: done)."""
    queue, sweep, status = search.queue, search.sweep, search.queue.status[0]
    if not take_values(queue, count):
        return status.asked - status.told
    drop_told(queue)
    while status.filled == 0:
        collect(queue, sweep.scores, search.entries, sweep.status[0].cells)
        if sweep.status[0].cells > 0 and not at_end(sweep):
            advance(sweep, 0.0)
        elif not _new_pass(search):
            break
        request_block(queue, sweep, search.entries)
    return open_round(queue)
