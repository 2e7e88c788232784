"""Which rows of a block's unfolding go on to the next block.

A rule gets the tall matrix as `columns` (see maxvol.py), writes its choice to `rows` and returns
how many it chose. `reference.py` has the first two in plain NumPy.
"""

import numpy as np

from ttopt_nb.jit import inner, rare_routine
from ttopt_nb.support.arrays import Floats, Ints, Records, Words
from ttopt_nb.support.draws import below
from ttopt_nb.tt.maxvol import (
    add_rows,
    eliminate,
    orthonormalize,
    position_in,
    rotate_to_singular_vectors,
    swap_rows,
)

PAPER, PAPER_RL, BEST_ROWS, RANDOM_ROWS = range(4)
_PAPER_TOLERANCE, _RL_TOLERANCE = 1.001, 1.05
_RL_ROW_NORM = 1.0


@inner
def kept_columns(rule: Records, width: int, rightward: bool) -> int:
    """The rank at which a rule works. The RL runs cut it in one direction only."""
    return width if rule.selection == PAPER_RL and rightward else min(width, rule.rank)


@inner
def fewest_rows(rule: Records, rank: int) -> int:
    return rank + (min(rule.extra_rows, 1) if rule.selection == PAPER_RL else rule.extra_rows)


@rare_routine
def _best_rows(columns: Floats, height: int, width: int, count: int, rows: Ints) -> None:
    """A control for maxvol: the rows that hold the largest weights."""
    for j in range(1, width):
        for i in range(height):
            columns[0, i] = max(columns[0, i], columns[j, i])
    for row in range(count):
        rows[row] = 0
        for i in range(height):
            rows[row] = i if columns[0, i] > columns[0, rows[row]] else rows[row]
        columns[0, rows[row]] = -np.inf


@rare_routine
def random_rows(height: int, first: int, count: int, rows: Ints, state: Words) -> None:
    """Fill `rows[first:count]` with rows that differ from each other and from those before."""
    for row in range(first, count):
        rows[row] = below(state, height)
        while position_in(rows, row, rows[row]) >= 0:
            rows[row] = below(state, height)


@inner
def select(
    rule: Records,
    columns: Floats,
    shape: tuple[int, int, int],
    best_row: int,
    rows: Ints,
    state: Words,
) -> int:
    """`shape` is the matrix's height and width, and `kept_columns`."""
    height, width, rank = shape
    count = fewest_rows(rule, rank)
    if rule.selection == BEST_ROWS:
        _best_rows(columns, height, width, count, rows)
    elif rule.selection == RANDOM_ROWS:
        random_rows(height, 0, count, rows, state)
    else:
        for_rl = rule.selection == PAPER_RL
        if for_rl and rank < width:
            rotate_to_singular_vectors(columns, height, width)
        orthonormalize(columns, height, rank)  # Q's first columns depend on the first only
        eliminate(columns, height, rank, rows)
        swap_rows(columns, height, rank, _RL_TOLERANCE if for_rl else _PAPER_TOLERANCE, rows)
        count = add_rows(columns, height, rank, count, 0.0, rows)
        if for_rl:
            return add_rows(columns, height, count, rank + rule.extra_rows, _RL_ROW_NORM, rows)
    if position_in(rows, count, best_row) < 0:
        rows[count - 1] = best_row
    return count
