"""The sweep of Algorithm A.1, one block at a time. `reference.py` is the same in plain NumPy.

A caller opens the block, puts a score in each of its cells, and advances. Cells are numbered by
(left row, digit, right row).
"""

from typing import Any, NamedTuple

import numpy as np

from ttopt_nb.core.grid import Grid
from ttopt_nb.core.queue import Queue, request
from ttopt_nb.jit import inner, part, rare_routine, record, routine
from ttopt_nb.support.arrays import Floats, Ints, Records, Words
from ttopt_nb.tt.index_sets import (
    LEFT,
    RIGHT,
    Chain,
    IndexSets,
    add_row,
    digit_position,
    follow_links,
    index_set_bytes,
    new_index_sets,
    point_key,
    slot_value,
    split_row,
    unfold,
    write_point,
)
from ttopt_nb.tt.mapping import weigh
from ttopt_nb.tt.selection import PAPER_RL, fewest_rows, kept_columns, select


class Rule(NamedTuple):
    """How a sweep chooses its rows."""

    mapping: int
    selection: int
    rank: int
    extra_rows: int


class Sweep(NamedTuple):
    status: Records
    grid: Grid
    chain: Chain
    sets: IndexSets
    scores: Floats  # by cell; the lower the better
    weights: Floats  # by cell
    order: Ints
    columns: Floats
    rows: Ints
    state: Words


def rows_needed(rule: Rule, points: float) -> int:
    """The most rows that an index set takes, on a grid of so many points."""
    return int(min(rule.rank + rule.extra_rows * (2 if rule.selection == PAPER_RL else 1), points))


def sweep_bytes(modes: int, size: int, rows: int, dimension: int) -> int:
    return index_set_bytes(modes, rows, dimension) + 8 * (4 * rows * size * rows)


def new_sweep(grid: Grid, chain: Chain, rule: Rule, size: int, rows: int, seed: int) -> Sweep:
    """At the last mode, heading left. No mode is larger than `size`, and no set than `rows`."""
    status = record(
        **Rule.__annotations__,
        side=int,  # the index sets that this pass rebuilds
        mode=int,
        unfolded_slot=int,
        cells=int,
    )
    modes, cells = len(chain.size), rows * size * rows
    rule = rule._replace(rank=min(rule.rank, rows), extra_rows=min(rule.extra_rows, rows))
    status[0] = (*rule, RIGHT, modes - 1, -1, 0)
    return Sweep(
        status,
        grid,
        chain,
        new_index_sets(modes, rows, len(grid.low)),
        np.empty(cells),
        np.empty(cells),
        np.empty(cells, np.int64),
        np.empty((rows, rows * size)),
        np.empty(rows, np.int64),
        np.array([seed], np.uint64),
    )


@inner
def rewind(sweep: Sweep) -> None:
    """Stand at the last mode again, after the left sets were seeded anew."""
    status = sweep.status[0]
    status.side, status.mode, status.unfolded_slot = RIGHT, len(sweep.chain.size) - 1, -1


@inner
def open_block(sweep: Sweep) -> tuple[int, int, int]:
    """Prepare the current block's points, and return its shape."""
    status, chain, counts = sweep.status[0], sweep.chain, sweep.sets.counts
    mode = status.mode
    if chain.slot[mode] != status.unfolded_slot:
        status.unfolded_slot = chain.slot[mode]
        unfold(chain, sweep.sets, chain.slot[mode])
    lefts, size, rights = counts[LEFT, mode], chain.size[mode], counts[RIGHT, mode + 1]
    status.cells = lefts * size * rights
    return lefts, size, rights


@inner
def cell_parts(sweep: Sweep, left_row: int, digit: int, right_row: int) -> tuple[int, int, float]:
    """A cell's point: the unfolded rows on either side, and the value between them."""
    chain, mode = sweep.chain, sweep.status[0].mode
    left, before = split_row(chain, sweep.sets, LEFT, mode, left_row)
    right, after = split_row(chain, sweep.sets, RIGHT, mode, right_row)
    position = before + digit_position(chain, mode, digit) + after
    return left, right, slot_value(sweep.grid, chain, chain.slot[mode], position)


@routine
def request_block(queue: Queue, sweep: Sweep, entries: Ints) -> None:
    lefts, size, rights = open_block(sweep)
    slot, cell = sweep.status[0].unfolded_slot, 0
    key = np.uint64(0), np.uint64(0)
    for left_row in range(lefts):
        for digit in range(size):
            for right_row in range(rights):
                left, right, value = cell_parts(sweep, left_row, digit, right_row)
                if queue.status[0].free_repeats:
                    key = point_key(sweep.chain, sweep.sets, slot, left, right, value)
                row = request(queue, key, sweep.scores, entries, cell)
                if row >= 0:
                    variable = sweep.chain.variable[slot]
                    write_point(sweep.sets, left, right, variable, value, queue.points[row])
                cell += 1


@inner
def best_cell(sweep: Sweep) -> int:
    """The last of a tie wins, to walk plateaus."""
    best = 0
    for cell in range(sweep.status[0].cells):
        if sweep.scores[cell] <= sweep.scores[best]:
            best = cell
    return best


@rare_routine
def cell_positions(sweep: Sweep, cell: int, out: Floats) -> None:
    chain, mode = sweep.chain, sweep.status[0].mode
    rest, right = divmod(cell, sweep.sets.counts[RIGHT, mode + 1])
    left, digit = divmod(rest, chain.size[mode])
    position = digit_position(chain, mode, digit)
    for side in range(2):
        row, within = split_row(chain, sweep.sets, side, mode, right if side == RIGHT else left)
        follow_links(chain, sweep.sets, side, chain.slot[mode], row, True, out)
        position += within
    out[chain.variable[chain.slot[mode]]] = position


@inner
def at_end(sweep: Sweep) -> bool:
    """Whether the current block is the last of its pass."""
    status = sweep.status[0]
    return status.mode == (len(sweep.chain.size) - 1 if status.side == LEFT else 0)


@part
def _select_rows(sweep: Sweep, shape: tuple[int, int, int], best_row: int, lowest: float) -> int:
    status, (height, width, _) = sweep.status[0], shape
    weigh(status.mapping, sweep.scores, status.cells, lowest, sweep.order, sweep.weights)
    row_stride, column_stride = (width, 1) if status.side == LEFT else (1, height)
    for j in range(width):
        for i in range(height):
            sweep.columns[j, i] = sweep.weights[i * row_stride + j * column_stride]
    return select(status, sweep.columns, shape, best_row, sweep.rows, sweep.state)


def part_of(sweep: Sweep) -> tuple[Any, ...]:
    """What `advance` needs prepared."""
    return _select_rows, sweep, (0, 0, 0), 0, 0.0


@inner
def side_to_rebuild(sweep: Sweep) -> int:
    """LEFT if the sweep goes right from the current block. It turns at the end of a pass."""
    return 1 - sweep.status[0].side if at_end(sweep) else sweep.status[0].side


@inner
def keep_rows(sweep: Sweep, count: int) -> None:
    """Make `rows[:count]` of the block's unfolding the next index set, and move one mode on.

    This is the paper's `update_left` or `update_right`.
    """
    status, sets = sweep.status[0], sweep.sets
    side, mode = status.side, status.mode
    parents, size = sets.counts[side, mode + side], sweep.chain.size[mode]
    sets.counts[side, mode + 1 - side] = count
    for row in range(count):
        if side == LEFT:
            parent, digit = divmod(sweep.rows[row], size)
        else:
            digit, parent = divmod(sweep.rows[row], parents)
        add_row(sweep.grid, sweep.chain, sets, side, mode, row, parent, digit)
    status.mode += 1 - 2 * side


@inner
def advance(sweep: Sweep, lowest: float) -> None:
    """Select rows of the scored block, and keep them. `lowest` is the paper's J_min."""
    status, sets, rows = sweep.status[0], sweep.sets, sweep.rows
    if len(sweep.chain.size) == 1:
        return
    status.side = side_to_rebuild(sweep)
    side, mode, best = status.side, status.mode, best_cell(sweep)
    height = sets.counts[side, mode + side] * sweep.chain.size[mode]
    width = sets.counts[1 - side, mode + 1 - side]
    best_row = best // width if side == LEFT else best % height
    rank = kept_columns(status, width, side == LEFT)
    count = min(fewest_rows(status, rank), height)
    if count == height:
        for row in range(height):
            rows[row] = row
    elif count == 1 and status.selection != PAPER_RL:
        rows[0] = best_row
    else:
        count = _select_rows(sweep, (height, width, rank), best_row, lowest)
    keep_rows(sweep, count)
