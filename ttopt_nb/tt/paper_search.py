"""`method="paper"` and `"paper-rl"`: one unbroken sweep over the digits of the whole grid.

Repeated points cost calls, as in the paper. Only on a grid that fits the budget are they free;
there the sweep runs until it finds nothing new, and then what is left is visited in order.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ttopt_nb.core.grid import point_count
from ttopt_nb.core.ledger import Ledger, score_of
from ttopt_nb.core.queue import (
    Allowance,
    Queue,
    collect,
    drop_told,
    new_queue,
    open_round,
    request_point,
    seek_unseen,
    take_values,
)
from ttopt_nb.core.search import Search
from ttopt_nb.jit import Floats, Ints, Records, inner, kernel, record
from ttopt_nb.jit.pinning import pin
from ttopt_nb.jit.preparing import prepare
from ttopt_nb.tt.index_sets import digit_counts, quantized_chain
from ttopt_nb.tt.mapping import MAPPINGS
from ttopt_nb.tt.seeding import seed_at_random
from ttopt_nb.tt.selection import PAPER, PAPER_RL
from ttopt_nb.tt.sweep import (
    Rule,
    Sweep,
    advance,
    new_sweep,
    part_of,
    request_block,
    rows_needed,
    sweep_bytes,
)

if TYPE_CHECKING:
    from ttopt_nb.runtime.options import Options

_RANK, _BASE, _EXTRA_ROWS = 4, 2, {PAPER: 0, PAPER_RL: 2}  # by default


class PaperSearch(NamedTuple):
    status: Records
    queue: Queue
    sweep: Sweep
    entries: Ints


def new_search(
    selection: int, options: "Options", ledger: Ledger, allowance: Allowance, seed: int
) -> Search:
    extra_rows = _EXTRA_ROWS[selection] if options.extra_rows is None else options.extra_rows
    rule = Rule(
        MAPPINGS[options.mapping or "arctangent"], selection, options.rank or _RANK, extra_rows
    )
    grid, base = options.grid, options.base or _BASE
    base, rows = min(base, max(int(grid.levels.max()), 2)), rows_needed(rule, point_count(grid))
    modes, cells = int(digit_counts(grid.levels, base).sum()), rows * base * rows
    beside = sweep_bytes(modes, base, rows, len(grid.low))
    queue = new_queue(grid, ledger, allowance, cells, beside)
    sweep = new_sweep(grid, quantized_chain(grid.levels, base), rule, base, rows, seed)
    search = pin(PaperSearch(record(idle_blocks=int), queue, sweep, np.empty(cells, np.int64)))
    prepare((step, search, 0), part_of(search.sweep))
    return Search(search, start, step)


@kernel
def start(search: PaperSearch, positions: Floats) -> None:
    seed_at_random(search.sweep, positions)


@inner
def has_stalled(search: PaperSearch) -> bool:
    return search.status[0].idle_blocks > 2 * len(search.sweep.chain.size)


@inner
def _next_block(search: PaperSearch) -> None:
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
def step(search: PaperSearch, count: int) -> int:
    queue, status = search.queue, search.queue.status[0]
    if not take_values(queue, count):
        return status.asked - status.told
    if status.told == status.filled:
        drop_told(queue)
        while status.filled == 0 and not has_stalled(search):
            _next_block(search)
        while has_stalled(search) and status.filled < len(queue.values) and seek_unseen(queue):
            if not request_point(queue, queue.cursor, search.sweep.scores, search.entries, 0):
                break
    return open_round(queue)
