"""`method="paper"` and `"paper-rl"`: one unbroken sweep over the digits of the whole grid.

Repeated points cost calls, as in the paper. Only on a grid that fits the budget are they free;
there the sweep runs until it finds nothing new, and then what is left is visited in order.
"""

from typing import NamedTuple

import numpy as np

from ttopt_nb.core.grid import LABELS, Grid, point_count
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
from ttopt_nb.core.search import Search, Settings
from ttopt_nb.jit import inner, kernel, record
from ttopt_nb.jit.pinning import pin
from ttopt_nb.jit.preparing import prepare
from ttopt_nb.support.arrays import Floats, Ints, Records
from ttopt_nb.tt.index_sets import digit_counts, quantized_chain
from ttopt_nb.tt.mapping import ARCTANGENT, MAPPINGS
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

_RANK, _BASE, _EXTRA_ROWS = 4, 2, {PAPER: 0, PAPER_RL: 2}  # by default
# Without `base`, so few levels are one mode; and so many too, unless bits spell them exactly.
_FEW_LEVELS, _FEW_UNEVEN_LEVELS = 8, 64


class PaperSearch(NamedTuple):
    status: Records
    queue: Queue
    sweep: Sweep
    entries: Ints


def _bases(grid: Grid, base: int | None) -> Ints:
    """The base of each variable's digits. One that is as large as its levels makes one mode."""
    levels = np.maximum(grid.levels, 2)
    if base is not None:
        return np.minimum(levels, min(base, int(levels.max())))
    power_of_two = np.bitwise_count(levels) == 1
    few = levels <= np.where(power_of_two, _FEW_LEVELS, _FEW_UNEVEN_LEVELS)
    return np.where(few | (grid.kind == LABELS), levels, _BASE)


def rule_of(selection: int, settings: Settings) -> Rule:
    mapping = MAPPINGS[settings.mapping] if isinstance(settings.mapping, str) else ARCTANGENT
    extra_rows = _EXTRA_ROWS[selection] if settings.extra_rows is None else settings.extra_rows
    return Rule(mapping, selection, settings.rank or _RANK, extra_rows)


def new_state(
    rule: Rule, rows: int, settings: Settings, ledger: Ledger, allowance: Allowance, seed: int
) -> PaperSearch:
    """For index sets of up to so many `rows`."""
    grid = settings.grid
    bases = _bases(grid, settings.base)
    modes, size = int(digit_counts(grid.levels, bases).sum()), int(bases.max())
    cells = rows * size * rows
    queue = new_queue(grid, ledger, allowance, cells, sweep_bytes(modes, size, rows, len(bases)))
    sweep = new_sweep(grid, quantized_chain(grid.levels, bases), rule, size, rows, seed)
    return pin(PaperSearch(record(idle_blocks=int), queue, sweep, np.empty(cells, np.int64)))


def new_search(
    selection: int, settings: Settings, ledger: Ledger, allowance: Allowance, seed: int
) -> Search:
    rule = rule_of(selection, settings)
    rows = rows_needed(rule, point_count(settings.grid))
    search = new_state(rule, rows, settings, ledger, allowance, seed)
    prepare((step, search, 0), part_of(search.sweep))
    return Search(search, start, step)


@kernel
def _seed(search: PaperSearch, numbers: Floats) -> None:
    seed_at_random(search.sweep, numbers)


def start(search: PaperSearch, positions: Floats) -> None:
    if len(positions):  # as the numbers that the digits spell; see `slot_value`
        squeeze = search.sweep.chain.squeeze
        positions = np.where(squeeze < 1, np.floor((positions + 0.5) / squeeze), positions)
    _seed(search, positions)


@inner
def has_stalled(search: PaperSearch) -> bool:
    return search.status[0].idle_blocks > 2 * len(search.sweep.chain.size)


@inner
def score_block(search: PaperSearch) -> None:
    queue, sweep, cells = search.queue, search.sweep, search.sweep.status[0].cells
    if queue.status[0].free_repeats:
        collect(queue, sweep.scores, search.entries, cells)
    else:
        for cell in range(cells):
            sweep.scores[cell] = score_of(queue.ledger, queue.values[cell])


@inner
def request_next_block(search: PaperSearch) -> None:
    request_block(search.queue, search.sweep, search.entries)
    search.status[0].idle_blocks += 1
    if search.queue.status[0].filled > 0:
        search.status[0].idle_blocks = 0


@inner
def request_the_rest(search: PaperSearch) -> None:
    """Fill the queue with the next points of the grid that the sweep has not met."""
    queue = search.queue
    while queue.status[0].filled < len(queue.values) and seek_unseen(queue):
        if not request_point(queue, queue.cursor, search.sweep.scores, search.entries, 0):
            break


@kernel
def step(search: PaperSearch, count: int) -> int:
    queue, status = search.queue, search.queue.status[0]
    if not take_values(queue, count):
        return status.asked - status.told
    if status.told == status.filled:
        drop_told(queue)
        while status.filled == 0 and not has_stalled(search):
            if search.sweep.status[0].cells > 0:
                score_block(search)
                advance(search.sweep, queue.ledger.totals[0].best_score)
            request_next_block(search)
        if has_stalled(search):
            request_the_rest(search)
    return open_round(queue)
