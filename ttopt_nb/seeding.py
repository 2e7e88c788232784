"""Left index sets for a pass that has no earlier pass to inherit them from."""

from ttopt_nb.draws import below, uniform
from ttopt_nb.grid import Grid
from ttopt_nb.indices import LEFT, Chain, IndexSets, add_row
from ttopt_nb.jit import Floats, Ints, Words, inner, kernel
from ttopt_nb.maxvol import position_in


@kernel
def seed_at_random(
    grid: Grid, chain: Chain, sets: IndexSets, rank: int, start: Floats, rows: Ints, state: Words
) -> None:
    """Algorithm A.1's start: maxvol of a Gaussian matrix picks distinct rows, all equally likely.

    The first row spells the positions `start`, unless that is empty.
    """
    for mode in range(len(chain.size) - 1):
        size = chain.size[mode]
        height = sets.counts[LEFT, mode] * size
        sets.counts[LEFT, mode + 1] = min(height, rank)
        for row in range(min(height, rank)):
            rows[row] = below(state, height)
            if row == 0 and len(start) > 0:
                rows[row] = int(start[chain.slot[mode]]) // int(chain.stride[mode]) % size
            while position_in(rows, row, rows[row]) >= 0:
                rows[row] = below(state, height)
            add_row(grid, chain, sets, LEFT, mode, row, rows[row] // size, rows[row] % size)


@inner
def seed_around_centre(
    grid: Grid, chain: Chain, sets: IndexSets, rank: int, redraw: float, state: Words
) -> None:
    """The window's centre (digit 0 of every mode), and copies with some digits redrawn."""
    for mode in range(len(chain.size) - 1):
        size, parents = chain.size[mode], sets.counts[LEFT, mode]
        sets.counts[LEFT, mode + 1] = min(parents * size, rank)
        for row in range(min(parents * size, rank)):
            if row >= parents:  # a new row must differ from its parent
                parent, digit = row % parents, row // parents
            elif row > 0 and parents == rank and uniform(state) < redraw:
                parent, digit = row, below(state, size)
            else:
                parent, digit = row, 0
            add_row(grid, chain, sets, LEFT, mode, row, parent, digit)
