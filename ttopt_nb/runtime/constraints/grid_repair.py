"""Mending linear rows on a grid: variables change at random, one at a time, while that helps."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ttopt_nb.adaptive.window import snap
from ttopt_nb.core.grid import EVEN, Grid, value_at
from ttopt_nb.jit import Floats, Words, inner, kernel
from ttopt_nb.support.draws import below

_SIDEWAYS_MOVES = 6
Flags = NDArray[np.bool_]


class Rows(NamedTuple):
    columns: Floats  # (d, rows)
    lower: Floats
    upper: Floats
    slack: Floats  # above 0 for an equality
    values: Floats  # scratch


@inner
def _gap(rows: Rows, row: int, change: float) -> float:
    value = rows.values[row] + change
    return min(max(value, rows.lower[row]), rows.upper[row]) - value


@inner
def _is_mended(rows: Rows, point: Floats) -> bool:
    mended = True
    for row in range(len(rows.values)):
        rows.values[row] = 0.0
        for variable in range(len(point)):
            rows.values[row] += rows.columns[variable, row] * point[variable]
        mended &= rows.slack[row] == 0 or abs(_gap(rows, row, 0.0)) <= rows.slack[row]
    return mended


@inner
def _left_after(rows: Rows, variable: int, change: float) -> float:
    left = 0.0
    for row in range(len(rows.values)):
        left += abs(_gap(rows, row, rows.columns[variable, row] * change))
    return left


@inner
def _wanted_change(rows: Rows, variable: int) -> float:
    """The change of one variable that closes the gaps best, by least squares."""
    pull = weight = 0.0
    for row in range(len(rows.values)):
        pull += rows.columns[variable, row] * _gap(rows, row, 0.0)
        weight += rows.columns[variable, row] ** 2
    return pull / weight if weight > 0 else 0.0


@kernel
def walk(
    grid: Grid, rows: Rows, positions: Floats, point: Floats, marks: Flags, state: Words
) -> int:
    """Moves `positions` and `point`, and returns the steps taken.

    `marks[0]` has the variables that may move, and `marks[1]` those that should move first.
    """
    sideways = 0
    for steps in range(4 * len(point) + 100):
        if _is_mended(rows, point):
            return steps
        now, best, ties, chosen, place = _left_after(rows, 0, 0.0), (math.inf, True), 0, -1, 0.0
        for variable in range(len(point)):
            change = _wanted_change(rows, variable) if marks[0, variable] else 0.0
            if change == 0:
                continue
            levels = abs(change) / grid.step[variable] if grid.kind[variable] == EVEN else 1.0
            move = snap(grid, variable, positions[variable] + math.copysign(max(levels, 1), change))
            left = _left_after(rows, variable, value_at(grid, variable, move) - point[variable])
            # All moves that help are as good as each other.
            rank = 0.0 if left < now * (1 - 1e-9) else left, not marks[1, variable]
            if move != positions[variable] and rank <= best:
                ties, best = 1 if rank < best else ties + 1, rank
                if below(state, ties) == 0:
                    chosen, place = variable, move
        # As in an assignment, a move may have to mend one row and break another.
        sideways += best[0] > 0
        if chosen < 0 or sideways > _SIDEWAYS_MOVES:
            break
        positions[chosen], point[chosen] = place, value_at(grid, chosen, place)
        marks[0, chosen] = sideways == 0
    return steps
