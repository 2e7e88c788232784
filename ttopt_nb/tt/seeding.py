"""Left index sets for a pass that has no earlier pass to inherit them from."""

from ttopt_nb.jit import Floats, inner, rare_routine
from ttopt_nb.support.draws import below, uniform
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


@inner
def seed_around_centre(sweep: Sweep, redraw: float) -> None:
    """The window's centre (digit 0 of every mode), and copies with some digits redrawn."""
    chain, sets, rank = sweep.chain, sweep.sets, sweep.status[0].rank
    for mode in range(len(chain.size) - 1):
        size, parents = chain.size[mode], sets.counts[LEFT, mode]
        sets.counts[LEFT, mode + 1] = min(parents * size, rank)
        for row in range(min(parents * size, rank)):
            if row >= parents:  # a new row must differ from its parent
                parent, digit = row % parents, row // parents
            elif row > 0 and parents == rank and uniform(sweep.state) < redraw:
                parent, digit = row, below(sweep.state, size)
            else:
                parent, digit = row, 0
            add_row(sweep.grid, chain, sets, LEFT, mode, row, parent, digit)
    rewind(sweep)
