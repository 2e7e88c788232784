"""The points that await values, and the rounds in which the objective gets them.

Each part of a search *requests* the cells of its next block. A point that the memo knows costs
nothing; a new one joins the queue. `points[status.told : status.asked]` are the current round.
"""

import math
from typing import NamedTuple

import numpy as np

from ttopt_nb.core.grid import Grid, copy_into, point_count, value_at
from ttopt_nb.core.ledger import Ledger, charge, score_of
from ttopt_nb.core.memo import (
    CAPACITY,
    LARGEST_WHOLE_GRID,
    Memo,
    find,
    insert,
    key_term,
    make_room,
    new_memo,
)
from ttopt_nb.jit import inner, rare_routine, record, routine
from ttopt_nb.support.arrays import Floats, Ints, Records
from ttopt_nb.support.checks import require_memory

RUNNING, BUDGET_SPENT, TARGET_REACHED, GRID_EXHAUSTED = range(4)


class Allowance(NamedTuple):
    budget: int
    batch_size: int  # 0: a round takes all that is queued
    free_repeats: bool  # the memo answers them
    remembered: int  # the points that it should hold


class Queue(NamedTuple):
    status: Records
    points: Floats
    values: Floats
    entries: Ints  # by point: where the memo takes its score
    grid: Grid
    ledger: Ledger
    memo: Memo
    cursor: Floats  # positions; no grid point before this one is unseen


def fits_the_budget(grid: Grid, budget: int) -> bool:
    """Whether a run can evaluate every point once, and remember them all."""
    return point_count(grid) <= min(budget, LARGEST_WHOLE_GRID)


def new_queue(grid: Grid, ledger: Ledger, allowance: Allowance, most: int, beside: int) -> Queue:
    """For at most `most` requests in the queue at once, in a search that needs `beside` bytes."""
    dimension, rows = len(grid.low), min(most, allowance.budget)
    require_memory(
        beside + 8 * (dimension + 2) * rows,
        f"a search of {dimension} variables in rounds of up to {most} points",
        "Lower rank, extra_rows, base or batch_size.",
    )
    counts = {"told": int, "asked": int, "filled": int, "unanswered": int, "nit": int}
    status = record(**Allowance.__annotations__, **counts, stop=int)
    status[0] = (*allowance, *[0] * len(counts), RUNNING)
    # When the memo starts again, the entries that still await scores must not be overwritten.
    spare = 3 * rows if allowance.free_repeats else 1
    capacity = CAPACITY
    if fits_the_budget(grid, allowance.budget):
        capacity += int(point_count(grid))
    return Queue(
        status,
        np.empty((rows, dimension)),
        np.empty(rows),
        np.empty(rows, np.int64),
        grid,
        ledger,
        new_memo(max(min(allowance.remembered + spare, capacity), spare)),
        np.zeros(dimension),
    )


@inner
def charged_to_date(queue: Queue) -> int:
    """The calls made or queued. A request is answered once the ledger has come this far."""
    return queue.ledger.totals[0].nfev + queue.status[0].filled - queue.status[0].told


@inner
def request(
    queue: Queue, key: tuple[np.uint64, np.uint64], scores: Floats, entries: Ints, cell: int
) -> int:
    """The row to which the caller must write a new point, or -1. See `collect` for its score."""
    status, memo, row = queue.status[0], queue.memo, -1
    entry = find(memo, key[0], key[1]) if status.free_repeats else -1
    if entry < 0:
        if charged_to_date(queue) >= status.budget:
            return -1
        row = status.filled
        status.filled += 1
        if not status.free_repeats:
            return row
        make_room(memo, 1)
        entry = queue.entries[row] = insert(memo, key[0], key[1])
        memo.scores[entry] = math.nan
    scores[cell], entries[cell] = memo.scores[entry], entry
    status.unanswered += math.isnan(scores[cell])
    return row


@inner
def collect(queue: Queue, scores: Floats, entries: Ints, count: int) -> None:
    """Complete the scores of requests, once they are answered."""
    for cell in range(count):
        if math.isnan(scores[cell]):
            scores[cell] = queue.memo.scores[entries[cell]]


@inner
def key_at(grid: Grid, positions: Floats) -> tuple[np.uint64, np.uint64]:
    first = second = np.uint64(0)
    for variable in range(len(positions)):
        term0, term1 = key_term(variable, value_at(grid, variable, positions[variable]))
        first, second = first + term0, second + term1
    return first, second


@routine
def request_point(
    queue: Queue, positions: Floats, scores: Floats, entries: Ints, cell: int
) -> bool:
    """True if the point is new."""
    row = request(queue, key_at(queue.grid, positions), scores, entries, cell)
    if row >= 0:
        for variable in range(len(positions)):
            queue.points[row, variable] = value_at(queue.grid, variable, positions[variable])
    return row >= 0


@rare_routine
def seek_unseen(queue: Queue) -> bool:
    """Count through a finite grid until `cursor` is a point that the memo lacks, if any is."""
    cursor = queue.cursor
    while True:
        first, second = key_at(queue.grid, cursor)
        if find(queue.memo, first, second) < 0:
            return True
        variable = 0
        while cursor[variable] == queue.grid.levels[variable] - 1:
            cursor[variable] = 0.0
            variable += 1
            if variable == len(cursor):
                return False
        cursor[variable] += 1.0


@inner
def take_values(queue: Queue, count: int) -> bool:
    """Book the round's next `count` values. True if a new round is due."""
    status, ledger, best = queue.status[0], queue.ledger, -1
    for row in range(status.told, status.told + count):
        if status.free_repeats:
            queue.memo.scores[queue.entries[row]] = score_of(ledger, queue.values[row])
        if charge(ledger, queue.values[row]):
            best = row
    if best >= 0:
        copy_into(queue.points[best], ledger.best_point)
    status.told += count
    if status.told < status.asked:
        return False
    status.nit += count > 0
    totals = ledger.totals[0]
    if totals.gains > 0 and totals.best_score <= totals.target:
        status.stop = TARGET_REACHED
    elif totals.nfev >= status.budget:
        status.stop = BUDGET_SPENT
    return status.stop == RUNNING


@inner
def drop_told(queue: Queue) -> None:
    """Move what is still queued to the front."""
    status = queue.status[0]
    status.filled -= status.told
    for row in range(status.filled):
        queue.entries[row] = queue.entries[status.told + row]
        copy_into(queue.points[status.told + row], queue.points[row])
    status.told = status.asked = 0


@inner
def open_round(queue: Queue) -> int:
    """Hand out the head of the queue. If nothing could be queued, the grid is exhausted."""
    status = queue.status[0]
    status.asked = status.filled
    if status.batch_size:
        status.asked = min(status.filled, status.told + status.batch_size)
    if status.asked == status.told:
        status.stop = GRID_EXHAUSTED
    return status.asked - status.told
