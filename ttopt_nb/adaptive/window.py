"""The subgrid that one adaptive pass sweeps: a few positions on offer for each variable."""

import numpy as np
from numpy.typing import NDArray

from ttopt_nb.core.grid import LABELS, Grid
from ttopt_nb.jit import inner
from ttopt_nb.support.arrays import Words
from ttopt_nb.support.draws import below, uniform
from ttopt_nb.tt.index_sets import LEFT, Chain, add_row
from ttopt_nb.tt.sweep import Sweep, rewind

_SHORTEST_JUMP = 2.0**-10  # of the range


def window_chain(dimension: int, base: int) -> Chain:
    """The adaptive chain: one mode for each variable, to be filled in before each pass."""
    return Chain(
        np.arange(dimension),
        np.arange(dimension + 1),
        np.arange(dimension),
        np.ones(dimension, np.int64),
        np.zeros(dimension),
        np.zeros((dimension, base)),
        np.ones(dimension),
    )


@inner
def is_whole(grid: Grid, variable: int, most: int) -> bool:
    """Whether it offers every level in each pass, as one of few levels or of no order does."""
    return 0 < grid.levels[variable] <= most or grid.kind[variable] == LABELS


def fine_variables(grid: Grid, most: int) -> NDArray[np.bool_]:
    """A mask of the variables that are not whole, and so move by steps."""
    return ((grid.levels == 0) | (grid.levels > most)) & (grid.kind != LABELS)


@inner
def span(grid: Grid, variable: int) -> float:
    """The distance between a variable's first and last positions."""
    levels = grid.levels[variable]
    return grid.high[variable] - grid.low[variable] if levels == 0 else levels - 1.0


@inner
def snap(grid: Grid, variable: int, position: float) -> float:
    """The nearest position that exists."""
    if grid.levels[variable] == 0:
        return min(max(position, grid.low[variable]), grid.high[variable]) + 0.0
    return min(max(np.rint(position), 0.0), grid.levels[variable] - 1.0) + 0.0


@inner
def anywhere(grid: Grid, variable: int, state: Words) -> float:
    if grid.levels[variable] > 0:
        return float(below(state, grid.levels[variable]))
    return min(grid.low[variable] + uniform(state) * span(grid, variable), grid.high[variable])


@inner
def other_level(grid: Grid, variable: int, position: float, state: Words) -> float:
    levels = grid.levels[variable]
    if levels == 0:
        return anywhere(grid, variable, state)
    return float((int(position) + 1 + below(state, levels - 1)) % levels)


@inner
def is_finite(grid: Grid) -> bool:
    finite = True
    for variable in range(len(grid.levels)):
        finite &= grid.levels[variable] > 0
    return finite


@inner
def jump(grid: Grid, variable: int, centre: float, step: float, state: Words) -> float:
    """A move to anywhere, or of any length from `step` up."""
    if uniform(state) < 0.5:
        return anywhere(grid, variable, state) - centre
    shortest = max(step, span(grid, variable) * _SHORTEST_JUMP)
    length = shortest * (span(grid, variable) / shortest) ** uniform(state)
    return length if uniform(state) < 0.5 else -length


@inner
def finest_step(grid: Grid, variable: int, position: float) -> float:
    if grid.levels[variable] > 0:
        return 1.0
    if position == 0:  # it has no scale of its own, and steps would shrink for 800 passes
        return min(span(grid, variable), 1.0) * 2.0**-60
    return max(abs(position) * 2.0**-52, 2.0**-1000)


@inner
def shuffle_slots(chain: Chain, state: Words) -> None:
    for slot in range(len(chain.variable) - 1, 0, -1):
        other = below(state, slot + 1)
        chain.variable[slot], chain.variable[other] = chain.variable[other], chain.variable[slot]


@inner
def offer(chain: Chain, slot: int, position: float) -> None:
    """Add a position to a mode, unless it is there or the mode is full."""
    size = chain.size[slot]
    for digit in range(size):
        if chain.window[slot, digit] == position:
            return
    if size < chain.window.shape[1]:
        chain.window[slot, size] = position
        chain.size[slot] += 1


@inner
def offer_every_level(chain: Chain, slot: int, levels: int, state: Words) -> None:
    """The centre stays first; the rest come in a random rotation, so that ties favour none."""
    centre, turn = int(chain.window[slot, 0]), below(state, levels - 1)
    for digit in range(1, levels):
        chain.window[slot, digit] = (centre + 1 + (digit + turn) % (levels - 1)) % levels
    chain.size[slot] = levels


@inner
def offer_steps(
    grid: Grid, chain: Chain, slot: int, scale: float, jumps: int, state: Words
) -> None:
    """A step of about `scale` to each side of the centre, then jumps of any longer length."""
    variable, centre = chain.variable[slot], chain.window[slot, 0]
    length = max(scale * (0.75 + 0.5 * uniform(state)), finest_step(grid, variable, centre))
    step = length if uniform(state) < 0.5 else -length
    for number in range(2 + jumps):
        step = -step if number < 2 else jump(grid, variable, centre, length, state)
        offer(chain, slot, snap(grid, variable, centre + step))


@inner
def seed_around_centre(sweep: Sweep, redraw: float) -> None:
    """Left index sets: the window's centre (digit 0 of every mode), and mutated copies of it."""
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
