"""Positions on a grid, and the points that they stand for.

A variable's position is a float: its index on its grid or, when it has no grid, its place on its
scale, which is its value or the logarithm of that.
"""

import math
from typing import NamedTuple

import numpy as np

from ttopt_nb.jit import inner, kernel
from ttopt_nb.support.arrays import Floats, Ints

# A LISTED variable has its values in `choices`, and a LOGARITHMIC one its exact ends and whether
# it is rounded to integers. LABELS are the indices of values that have no order.
EVEN, LABELS, LISTED, LOGARITHMIC = range(4)


class Grid(NamedTuple):
    low: Floats  # on the variable's scale, as are `high` and `step`
    high: Floats
    levels: Ints  # 0 for a variable without a grid
    step: Floats
    kind: Ints
    first_choice: Ints  # where a variable starts in `choices`, or -1
    choices: Floats


@inner
def copy_into(source: Floats, target: Floats) -> None:
    for variable in range(len(source)):
        target[variable] = source[variable]


@inner
def value_at(grid: Grid, variable: int, position: float) -> float:
    """The coordinate at a position."""
    levels, kind, first = grid.levels[variable], grid.kind[variable], grid.first_choice[variable]
    if levels > 0:
        if position >= levels - 1:
            position = grid.high[variable]
        elif kind == LISTED:
            position = grid.choices[first + int(position)]
        else:
            position = min(grid.low[variable] + position * grid.step[variable], grid.high[variable])
    if kind != LOGARITHMIC:
        return position
    if grid.low[variable] < position < grid.high[variable]:
        value = np.rint(math.exp(position)) if grid.choices[first + 2] else math.exp(position)
        return min(max(value, grid.choices[first]), grid.choices[first + 1])
    return grid.choices[first + (position > grid.low[variable])]


@kernel
def to_values(grid: Grid, positions: Floats) -> None:
    """Turn (n, d) positions into points, in place."""
    for row in range(len(positions)):
        for variable in range(positions.shape[1]):
            positions[row, variable] = value_at(grid, variable, positions[row, variable])


def value_range(grid: Grid) -> tuple[Floats, Floats]:
    """The lowest and the highest value of each variable."""
    lowest, highest, logs = grid.low.copy(), grid.high.copy(), grid.kind == LOGARITHMIC
    lowest[logs], highest[logs] = (grid.choices[grid.first_choice[logs] + end] for end in (0, 1))
    return lowest, highest


def on_scale(grid: Grid, points: Floats) -> Floats:
    scaled, logs = points.copy(), grid.kind == LOGARITHMIC
    if logs.any():
        scaled[..., logs] = np.log(points[..., logs]).clip(grid.low[logs], grid.high[logs])
    return scaled


def off_scale(grid: Grid, scaled: Floats) -> Floats:
    points, logs = scaled.copy(), grid.kind == LOGARITHMIC
    points[..., logs] = np.exp(scaled[..., logs])
    return points.clip(*value_range(grid))


def nearest_positions(grid: Grid, points: Floats) -> Floats:
    """The positions nearest to (n, d) points inside the bounds."""
    scaled = on_scale(grid, points)
    indices = np.rint((scaled - grid.low) / np.where(grid.step > 0, grid.step, 1.0))
    positions = np.where(grid.levels == 0, scaled, np.clip(indices, 0, grid.levels - 1))
    for variable in np.flatnonzero(grid.kind == LISTED):
        values = grid.choices[grid.first_choice[variable] :][: grid.levels[variable]]
        middles = values[:-1] / 2 + values[1:] / 2
        positions[:, variable] = np.searchsorted(middles, points[:, variable])
    return np.ascontiguousarray(positions)


def nearest_points(grid: Grid, points: Floats) -> Floats:
    nearest = nearest_positions(grid, points)
    to_values(grid, nearest)
    return np.where(grid.levels == 0, points, nearest)


def points_at_shares(grid: Grid, shares: Floats) -> Floats:
    """Each of (n, d) shares, from 0 to 1, says how far along its range a variable stands."""
    on_levels = np.minimum(np.floor(shares * grid.levels), grid.levels - 1)
    points = np.where(grid.levels > 0, on_levels, grid.low + shares * (grid.high - grid.low))
    to_values(grid, points := np.ascontiguousarray(points))
    return points


def covering(grid: Grid, count: int, seed: int) -> Floats:
    """A Latin hypercube: every variable meets all parts of its range, and its labels in turn."""
    rng = np.random.default_rng(seed)
    strata = rng.permuted(np.tile(np.arange(count)[:, None], len(grid.low)), axis=0)
    shifts = np.where(grid.kind == LABELS, rng.random(len(grid.low)), rng.random(strata.shape))
    return points_at_shares(grid, (strata + shifts) / count)


def point_count(grid: Grid) -> float:
    """How many points the grid has; inf when there are too many to count."""
    return math.prod(float(levels) or math.inf for levels in grid.levels)
