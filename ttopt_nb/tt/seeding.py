"""The left index sets of a first pass, which has no earlier pass to inherit them from."""

from ttopt_nb.jit import rare_routine
from ttopt_nb.support.arrays import Floats
from ttopt_nb.support.draws import below
from ttopt_nb.tt.index_sets import LEFT, add_row
from ttopt_nb.tt.selection import random_rows
from ttopt_nb.tt.sweep import Sweep, rewind


@rare_routine
def seed_at_random(sweep: Sweep, start: Floats) -> None:
    """Algorithm A.1's start: maxvol of a Gaussian matrix picks distinct rows, all equally likely.

    The first row spells the positions `start`, unless that is empty. In a window they are digits.
    """
    chain, sets, rows = sweep.chain, sweep.sets, sweep.rows
    for mode in range(len(chain.size) - 1):
        size = chain.size[mode]
        height = sets.counts[LEFT, mode] * size
        count = sets.counts[LEFT, mode + 1] = min(height, sweep.status[0].rank)
        rows[0] = below(sweep.state, height)
        if len(start) > 0:
            rows[0] = int(start[chain.slot[mode]]) // max(int(chain.stride[mode]), 1) % size
        random_rows(height, 1, count, rows, sweep.state)
        for row in range(count):
            add_row(sweep.grid, chain, sets, LEFT, mode, row, rows[row] // size, rows[row] % size)
    rewind(sweep)
