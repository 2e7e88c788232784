"""Mending linear rows on a grid: variables change at random, one at a time, while that helps."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ttopt_nb.adaptive.window import snap
from ttopt_nb.core.grid import EVEN, Grid, value_at
from ttopt_nb.jit import inner, kernel
from ttopt_nb.support.arrays import Floats, Ints, Words
from ttopt_nb.support.draws import below

_SIDEWAYS_MOVES, _MOST_SWEEPS = 6, 100
Flags = NDArray[np.bool_]


class Rows(NamedTuple):
    starts: Ints  # the matrix, in compressed sparse columns
    rows: Ints
    entries: Floats
    lower: Floats
    upper: Floats
    slack: Floats  # above 0 for an equality
    values: Floats  # scratch
    order: Ints  # of the variables


@inner
def _gap(rows: Rows, row: int, change: float) -> float:
    value = rows.values[row] + change
    return min(max(value, rows.lower[row]), rows.upper[row]) - value


@inner
def _is_broken(rows: Rows, row: int) -> int:
    return int(0 < rows.slack[row] < abs(_gap(rows, row, 0.0)))


@inner
def _apply(rows: Rows, variable: int, change: float) -> int:
    """Returns how many more equalities are broken."""
    more = 0
    for place in range(rows.starts[variable], rows.starts[variable + 1]):
        more -= _is_broken(rows, rows.rows[place])
        rows.values[rows.rows[place]] += rows.entries[place] * change
        more += _is_broken(rows, rows.rows[place])
    return more


@inner
def _rise(rows: Rows, variable: int, change: float) -> float:
    """Of the sum of the gaps; below 0 only beyond rounding."""
    rise = 0.0
    for place in range(rows.starts[variable], rows.starts[variable + 1]):
        rise += abs(_gap(rows, rows.rows[place], rows.entries[place] * change))
        rise -= abs(_gap(rows, rows.rows[place], 0.0)) * (1 - 1e-9)
    return rise


@inner
def _wanted_position(grid: Grid, rows: Rows, variable: int, position: float) -> float:
    """Where one variable closes the gaps best, by least squares; one level away at least."""
    pull = weight = 0.0
    for place in range(rows.starts[variable], rows.starts[variable + 1]):
        pull += rows.entries[place] * _gap(rows, rows.rows[place], 0.0)
        weight += rows.entries[place] ** 2
    if pull == 0:
        return position
    levels = abs(pull / weight) / grid.step[variable] if grid.kind[variable] == EVEN else 1.0
    return snap(grid, variable, position + math.copysign(max(levels, 1.0), pull))


@inner
def _begin(rows: Rows, point: Floats, state: Words) -> int:
    """Shuffle the variables, and count the broken equalities."""
    broken = 0
    for row in range(len(rows.values)):
        rows.values[row] = 0.0
        broken += _is_broken(rows, row)
    for variable in range(len(point)):
        broken += _apply(rows, variable, point[variable])
        other = below(state, variable + 1)
        rows.order[variable], rows.order[other] = rows.order[other], rows.order[variable]
    return broken


@kernel
def walk(
    grid: Grid, rows: Rows, positions: Floats, point: Floats, marks: Flags, state: Words
) -> int:
    """Moves `positions` and `point`, and returns the sweeps over the variables that it took.

    `marks[0]` has the variables that may move, and `marks[1]` those that should move first.
    """
    sideways = 0
    for sweep in range(_MOST_SWEEPS):
        broken, helped, least, chosen, place = _begin(rows, point, state), False, math.inf, -1, 0.0
        for turn in range(2 * len(point)):
            if broken == 0:
                return sweep + 1
            variable, first = rows.order[turn % len(point)], turn < len(point)
            if not marks[0, variable] or marks[1, variable] != first:
                continue
            move = _wanted_position(grid, rows, variable, positions[variable])
            change = value_at(grid, variable, move) - point[variable]
            rise = _rise(rows, variable, change) if move != positions[variable] else math.inf
            if rise < 0:  # all moves that help are as good as each other
                broken, helped = broken + _apply(rows, variable, change), True
                positions[variable], point[variable] = move, value_at(grid, variable, move)
                marks[0, variable] = sideways == 0
            elif rise < least:
                least, chosen, place = rise, variable, move
        if not helped:  # as in an assignment, a move may have to mend one row and break another
            sideways += 1
            if chosen < 0 or sideways > _SIDEWAYS_MOVES:
                break
            positions[chosen], point[chosen] = place, value_at(grid, chosen, place)
            marks[0, chosen] = False
    return sweep + 1
