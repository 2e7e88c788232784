"""`method="paper"` and `"paper-rl"`: one unbroken sweep over the digits of the whole grid.

Repeated points cost calls, as in the paper. Only on a grid that fits the budget are they free;
there the sweep runs until it finds nothing new, and then what is left is visited in order.
"""

from typing import NamedTuple

import numpy as np

from ttopt_nb.adaptive.ledger import Ledger, score_of
from ttopt_nb.adaptive.queue import (
    Allowance,
    Queue,
    collect,
    drop_told,
    new_queue,
    open_round,
    request_block,
    request_point,
    seek_unseen,
    take_values,
)
from ttopt_nb.support.jit import Floats, Ints, Records, inner, kernel, record
from ttopt_nb.support.pinning import pin
from ttopt_nb.tt.grid import Grid, point_count
from ttopt_nb.tt.index_sets import digit_counts, quantized_chain
from ttopt_nb.tt.seeding import seed_at_random
from ttopt_nb.tt.sweep import Rule, Sweep, advance, new_sweep, rows_needed, sweep_bytes


class Published(NamedTuple):
    status: Records
    queue: Queue
    sweep: Sweep
    entries: Ints


def new_published(
    grid: Grid, ledger: Ledger, allowance: Allowance, rule: Rule, base: int, seed: int
) -> Published:
    base, rows = min(base, max(int(grid.levels.max()), 2)), rows_needed(rule, point_count(grid))
    modes, cells = int(digit_counts(grid.levels, base).sum()), rows * base * rows
    beside = sweep_bytes(modes, base, rows, len(grid.low))
    queue = new_queue(grid, ledger, allowance, cells, beside)
    sweep = new_sweep(grid, quantized_chain(grid.levels, base), rule, base, rows, seed)
    return pin(Published(record(idle_blocks=int), queue, sweep, np.empty(cells, np.int64)))


@kernel
def start(search: Published, positions: Floats) -> None:
    """`positions` are those of the best point so far, or empty."""
    seed_at_random(search.sweep, positions)


@inner
def _has_stalled(search: Published) -> bool:
    return search.status[0].idle_blocks > 2 * len(search.sweep.chain.size)


@inner
def _next_block(search: Published) -> None:
    queue, sweep, cells = search.queue, search.sweep, search.sweep.status[0].cells
    if queue.status[0].free_repeats:
        collect(queue, sweep.scores, search.entries, cells)
    else:
        for cell in range(cells):
            sweep.scores[cell] = score_of(queue.ledger, queue.values[cell])
    if cells > 0:
        advance(sweep, queue.ledger.totals[0].best_score)
    request_block(queue, sweep, search.entries)
    search.status[0].idle_blocks += 1
    if queue.status[0].filled > 0:
        search.status[0].idle_blocks = 0


@kernel
def step(search: Published, count: int) -> int:
    """Take `count` more of the round's values; return how many points now await one (0: done)."""
    queue, status = search.queue, search.queue.status[0]
    if not take_values(queue, count):
        return status.asked - status.told
    if status.told == status.filled:
        drop_told(queue)
        while status.filled == 0 and not _has_stalled(search):
            _next_block(search)
        while _has_stalled(search) and status.filled < len(queue.values) and seek_unseen(queue):
            if not request_point(queue, queue.cursor, search.sweep.scores, search.entries, 0):
                break
    return open_round(queue)
