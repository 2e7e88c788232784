"""Random moves on a grid that tend to keep a feasible point feasible, for the annealing.

None knows the constraints. An exchange or a transfer keeps counts and sums. The last three keep
runs of equal neighbours long, as a dwell time demands. Each changes `positions` in place.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ttopt_nb.core.grid import LABELS, Grid, copy_into
from ttopt_nb.jit import inner, kernel
from ttopt_nb.support.arrays import Floats, Ints, Words
from ttopt_nb.support.draws import below, uniform

KINDS = range(6)
CHANGE, EXCHANGE, TRANSFER, EXTEND_A_RUN, FILL_A_STRETCH, SLIDE_A_STRETCH = KINDS


class Moves(NamedTuple):
    levels: Ints
    few: NDArray[np.bool_]  # by variable: any of its levels may follow any other
    movable: Ints  # the variables with more than one level
    state: Words  # of the random draws


def new_moves(grid: Grid, few_levels: int, seed: int) -> Moves:
    few = (grid.levels <= few_levels) | (grid.kind == LABELS)
    return Moves(grid.levels, few, np.flatnonzero(grid.levels > 1), np.array([seed], np.uint64))


@inner
def _length(moves: Moves, most: float) -> int:
    """From 1 to `most`; each octave is as likely as any other."""
    return int((most + 1.0) ** uniform(moves.state))


@inner
def _variable(moves: Moves) -> int:
    return int(moves.movable[below(moves.state, len(moves.movable))])


@inner
def _switch(moves: Moves, positions: Floats) -> int:
    """A variable that differs from the one before it; 0 if there is none."""
    chosen = seen = 0
    for variable in range(1, len(positions)):
        if positions[variable] != positions[variable - 1]:
            seen += 1
            if below(moves.state, seen) == 0:
                chosen = variable
    return chosen


@inner
def _fill(positions: Floats, first: int, end: int, position: float) -> None:
    for variable in range(max(first, 0), min(end, len(positions))):
        positions[variable] = position


@inner
def _change(moves: Moves, positions: Floats) -> None:
    variable = _variable(moves)
    levels = moves.levels[variable]
    if moves.few[variable]:
        positions[variable] = (positions[variable] + 1 + below(moves.state, levels - 1)) % levels
    elif uniform(moves.state) < 0.5:
        positions[variable] += _length(moves, levels / 2)
    else:
        positions[variable] -= _length(moves, levels / 2)


@inner
def _exchange(moves: Moves, positions: Floats) -> None:
    """Of two variables that differ."""
    first = second = _variable(moves)
    seen = 0
    for variable in moves.movable:
        if positions[variable] != positions[first]:
            seen += 1
            if below(moves.state, seen) == 0:
                second = variable
    positions[first], positions[second] = positions[second], positions[first]


@inner
def _transfer(moves: Moves, positions: Floats) -> None:
    """One variable goes down, and another up by as many levels."""
    giver, taker = _variable(moves), _variable(moves)
    room = min(positions[giver], moves.levels[taker] - 1 - positions[taker])
    if room > 0:
        step = _length(moves, room)
        positions[giver] -= step
        positions[taker] += step


@inner
def _extend_a_run(moves: Moves, positions: Floats) -> None:
    """At a switch, one side's value spreads into the other side."""
    switch = _switch(moves, positions)
    if switch == 0:
        return
    length = 1 + int(-math.log2(1 - uniform(moves.state)))
    if uniform(moves.state) < 0.5:
        _fill(positions, switch, switch + length, positions[switch - 1])
    else:
        _fill(positions, switch - length, switch, positions[switch])


@inner
def _fill_a_stretch(moves: Moves, positions: Floats) -> None:
    first, length = _variable(moves), _length(moves, len(positions) / 4 + 1)
    _fill(positions, first, first + length, float(below(moves.state, moves.levels[first])))


@inner
def _slide_a_stretch(moves: Moves, positions: Floats) -> None:
    """All from one switch to another moves one place to the left or the right."""
    one, other = _switch(moves, positions), _switch(moves, positions)
    first, last = min(one, other), max(one, other)
    if first == 0:
        return
    if uniform(moves.state) < 0.5:
        for variable in range(first, last + 1):
            positions[variable - 1] = positions[variable]
    else:
        for variable in range(last, first - 1, -1):
            positions[variable] = positions[variable - 1]


@inner
def _move(moves: Moves, kind: int, positions: Floats) -> None:
    if kind == CHANGE:
        _change(moves, positions)
    elif kind == EXCHANGE:
        _exchange(moves, positions)
    elif kind == TRANSFER:
        _transfer(moves, positions)
    elif kind == EXTEND_A_RUN:
        _extend_a_run(moves, positions)
    elif kind == FILL_A_STRETCH:
        _fill_a_stretch(moves, positions)
    else:
        _slide_a_stretch(moves, positions)
    for variable in range(len(positions)):
        positions[variable] = min(max(positions[variable], 0.0), moves.levels[variable] - 1.0)


@kernel
def draw_neighbours(
    moves: Moves, start: Floats, cumulative: Floats, most: float, neighbours: Floats, kinds: Ints
) -> None:
    """Fills (n, d) `neighbours`, each from 1 to `most` moves away from `start`.

    `cumulative` has the running sums of the kinds' weights. `kinds` gets each row's last kind.
    """
    for row in range(len(neighbours)):
        copy_into(start, neighbours[row])
        for _ in range(1 + int(most * uniform(moves.state))):
            drawn, kinds[row] = uniform(moves.state) * cumulative[-1], 0
            while cumulative[kinds[row]] < drawn:
                kinds[row] += 1
            _move(moves, kinds[row], neighbours[row])
