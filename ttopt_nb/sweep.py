"""The search step: absorb a block's values, then propose the next block.

Ask/tell, the compiled loop, `compat` and policy training all drive `step`.
"""

from typing import NamedTuple

from ttopt_nb.grid import Grid, value_at
from ttopt_nb.indices import (
    LEFT,
    RIGHT,
    Chain,
    IndexSets,
    add_row,
    digit_position,
    follow_links,
    locate,
    point_key,
    split_row,
    unfold,
    write_point,
)
from ttopt_nb.jit import Floats, Ints, Records, Words, inner, kernel
from ttopt_nb.ledger import Ledger, charge, score_of
from ttopt_nb.mapping import weigh_by_arctangent, weigh_by_rank
from ttopt_nb.maxvol import add_rows, eliminate, orthonormalize, position_in, swap_rows
from ttopt_nb.memo import Memo, find, insert, make_room
from ttopt_nb.planner import (
    Planner,
    close_descent,
    is_idle,
    lay_out,
    open_descent,
    review_pass,
    seek_unseen,
)
from ttopt_nb.seeding import seed_around_centre

RUNNING, BUDGET_SPENT, TARGET_REACHED, GRID_EXHAUSTED = range(4)
_SQUARE_TOLERANCE = 1.001
_ROW_NORM_TOLERANCE = 0.0  # take every extra row that is allowed


class Block(NamedTuple):
    """The current block. `points[status.told : status.asked]` await their `values`."""

    points: Floats
    values: Floats
    cells: Ints  # by point
    entries: Ints  # by cell: where the memo has its score
    scores: Floats  # by cell
    weights: Floats  # by cell
    order: Ints
    columns: Floats
    rows: Ints


class Search(NamedTuple):
    status: Records
    grid: Grid
    chain: Chain
    sets: IndexSets
    block: Block
    ledger: Ledger
    memo: Memo
    planner: Planner
    state: Words


@inner
def _propose(search: Search) -> None:
    """Write the points of the current block that need a value, as far as the budget goes."""
    grid, chain, sets, block, memo = (
        search.grid,
        search.chain,
        search.sets,
        search.block,
        search.memo,
    )
    status = search.status[0]
    mode, slot = status.mode, chain.slot[status.mode]
    if slot != status.unfolded_slot:
        unfold(chain, sets, slot)
        status.unfolded_slot = slot
    lefts, size, rights = sets.counts[LEFT, mode], chain.size[mode], sets.counts[RIGHT, mode + 1]
    status.cells = lefts * size * rights
    status.asked = status.told = 0
    if status.adaptive:
        make_room(memo, status.cells)
    affordable = status.budget - search.ledger.totals[0].nfev
    variable, cell = chain.variable[slot], -1
    for left_row in range(lefts):
        left, before = split_row(chain, sets, LEFT, mode, left_row)
        for digit in range(size):
            for right_row in range(rights):
                if status.asked == affordable:
                    return
                cell += 1
                right, after = split_row(chain, sets, RIGHT, mode, right_row)
                value = value_at(
                    grid, variable, before + digit_position(chain, mode, digit) + after
                )
                if status.adaptive:
                    first, second = point_key(chain, sets, slot, left, right, value)
                    block.entries[cell] = find(memo, first, second)
                    if block.entries[cell] >= 0:
                        continue
                    block.entries[cell] = insert(memo, first, second)
                write_point(sets, left, right, variable, value, block.points[status.asked])
                block.cells[status.asked] = cell
                status.asked += 1


@inner
def _record(search: Search, count: int) -> None:
    """Take the next `count` values. `points` is not read: the objective may have spoilt it."""
    status, block, chain = search.status[0], search.block, search.chain
    best_cell = -1
    for point in range(status.told, status.told + count):
        cell, score = block.cells[point], score_of(search.ledger, block.values[point])
        if status.adaptive:
            search.memo.scores[block.entries[cell]] = score
        else:
            block.scores[cell] = score
        if charge(search.ledger, block.values[point]):
            best_cell = cell
    status.told += count
    if best_cell >= 0:
        left, right, position = locate(chain, search.sets, status.mode, best_cell)
        variable = chain.variable[chain.slot[status.mode]]
        value = value_at(search.grid, variable, position)
        write_point(search.sets, left, right, variable, value, search.ledger.best_point)


@inner
def _best_cell(search: Search) -> int:
    """Gather the block's scores and find the lowest. The last of a tie wins, to walk plateaus."""
    status, block = search.status[0], search.block
    best = 0
    for cell in range(status.cells):
        if status.adaptive:
            block.scores[cell] = search.memo.scores[block.entries[cell]]
        if block.scores[cell] <= block.scores[best]:
            best = cell
    return best


@inner
def _select(search: Search, height: int, width: int, best_row: int) -> int:
    """Choose rows of the block's unfolding by volume, the best cell's among them."""
    status, block = search.status[0], search.block
    if status.adaptive:
        weigh_by_rank(block.scores, status.cells, block.order, block.weights)
    else:
        best_score = search.ledger.totals[0].best_score
        weigh_by_arctangent(block.scores, status.cells, best_score, block.weights)
    row_stride, column_stride = (width, 1) if status.side == LEFT else (1, height)
    width = min(width, status.rank)  # the first columns of Q depend on the first of the block only
    for j in range(width):
        for i in range(height):
            block.columns[j, i] = block.weights[i * row_stride + j * column_stride]
    orthonormalize(block.columns, height, width)
    eliminate(block.columns, height, width, block.rows)
    swap_rows(block.columns, height, width, _SQUARE_TOLERANCE, block.rows)
    most = width + status.extra_rows
    count = add_rows(block.columns, height, width, most, _ROW_NORM_TOLERANCE, block.rows)
    if position_in(block.rows, count, best_row) < 0:
        block.rows[count - 1] = best_row
    return count


@inner
def _extend(search: Search, best_cell: int) -> None:
    """Build the index set on the far side of the block and move one mode on."""
    status, sets, rows = search.status[0], search.sets, search.block.rows
    side, mode = status.side, status.mode
    parents, size = sets.counts[side, mode + side], search.chain.size[mode]
    height, width = parents * size, sets.counts[1 - side, mode + 1 - side]
    best_row = best_cell // width if side == LEFT else best_cell % height
    count = min(width, status.rank) + status.extra_rows
    if height <= count:
        count = height
        for row in range(height):
            rows[row] = row
    elif count == 1:
        rows[0] = best_row
    else:
        count = _select(search, height, width, best_row)
    sets.counts[side, mode + 1 - side] = count
    for row in range(count):
        if side == LEFT:
            parent, digit = divmod(rows[row], size)
        else:
            digit, parent = divmod(rows[row], parents)
        add_row(search.grid, search.chain, sets, side, mode, row, parent, digit)
    status.mode += 1 - 2 * side


@inner
def _new_pass(search: Search, best_cell: int) -> bool:
    """Hand the last pass's best point to the planner and seed the next. False if none is left."""
    status, grid, chain, planner = search.status[0], search.grid, search.chain, search.planner
    nfev, over = search.ledger.totals[0].nfev, True
    if best_cell >= 0:
        # Every selection kept the best row, so the last block holds the best of the whole pass.
        _, right, position = locate(chain, search.sets, status.mode, best_cell)
        follow_links(chain, search.sets, RIGHT, 0, right, True, planner.found)
        planner.found[chain.variable[0]] = position
        over = review_pass(grid, planner, search.block.scores[best_cell], nfev)
    if over:
        idle = is_idle(grid, planner, nfev)
        if idle and not seek_unseen(grid, search.memo, planner.cursor):
            return False
        close_descent(planner, nfev)
        open_descent(grid, planner, nfev, idle, search.state)
    lay_out(grid, planner, chain, search.state)
    status.rank, redraw = planner.status[0].rank, planner.status[0].redraw
    seed_around_centre(grid, chain, search.sets, status.rank, redraw, search.state)
    status.mode, status.unfolded_slot = len(chain.size) - 1, -1
    return True


@kernel
def step(search: Search, count: int) -> int:
    """Take `count` more of the block's values; return how many points now await one (0: done).

    A run starts with `step(search, 0)`.
    """
    status, totals = search.status[0], search.ledger.totals[0]
    _record(search, count)
    if status.told < status.asked:
        return status.asked - status.told
    status.nit += count > 0
    while status.told == status.asked:
        if totals.nfev > 0 and totals.best_score <= totals.target:
            status.stop = TARGET_REACHED
        elif totals.nfev >= status.budget:
            status.stop = BUDGET_SPENT
        if status.stop != RUNNING:
            return 0
        best_cell = _best_cell(search) if status.cells > 0 else -1
        at_end = status.mode == (len(search.chain.size) - 1 if status.side == LEFT else 0)
        if status.adaptive and (best_cell < 0 or at_end):
            if not _new_pass(search, best_cell):
                status.stop = GRID_EXHAUSTED
                return 0
        elif best_cell >= 0 and len(search.chain.size) > 1:
            if at_end:
                status.side = 1 - status.side
            _extend(search, best_cell)
        _propose(search)
    return status.asked
