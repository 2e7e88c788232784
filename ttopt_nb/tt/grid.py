"""Bounds, levels and choices to positions and back.

A variable's position is a float: its index on its grid or, when it has no grid, its value.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ttopt_nb.support.checks import whole_number
from ttopt_nb.support.jit import Floats, Ints, inner, kernel

_MOST_LEVELS = 2**53  # positions are exact in float64 up to here
_MOST_VARIABLES = 500_000
_FEW_FLOATS = 2**24  # an interval with fewer floats than this is searched as a grid


@dataclass(frozen=True, init=False)
class Choice:
    """An entry of `bounds` for a variable that takes only the given numbers."""

    values: tuple[float, ...]

    def __init__(self, values: Iterable[float]) -> None:
        try:
            distinct = sorted({float(value) + 0.0 for value in values})
        except (TypeError, ValueError):
            distinct = []
        if not distinct or not all(map(math.isfinite, distinct)):
            raise ValueError(f"Choice needs one or more finite numbers, got {values!r}")
        object.__setattr__(self, "values", tuple(distinct))


class Grid(NamedTuple):
    low: Floats
    high: Floats
    levels: Ints  # 0 for a variable without a grid
    step: Floats
    first_choice: Ints  # where a Choice starts in `choices`; -1 for other variables
    choices: Floats


@inner
def value_at(grid: Grid, variable: int, position: float) -> float:
    """The coordinate at a position. Digits that overshoot the last level give the last level."""
    if grid.levels[variable] == 0:
        return position
    if position >= grid.levels[variable] - 1:
        return grid.high[variable]
    if grid.first_choice[variable] >= 0:
        return grid.choices[grid.first_choice[variable] + int(position)]
    return min(grid.low[variable] + position * grid.step[variable], grid.high[variable])


@kernel
def to_values(grid: Grid, positions: Floats) -> None:
    """Turn (n, d) positions into points, in place."""
    for row in range(len(positions)):
        for variable in range(positions.shape[1]):
            positions[row, variable] = value_at(grid, variable, positions[row, variable])


def nearest_positions(grid: Grid, points: Floats) -> Floats:
    """The positions nearest to (n, d) points inside the bounds."""
    indices = np.rint((points - grid.low) / np.where(grid.step > 0, grid.step, 1.0))
    positions = np.where(grid.levels == 0, points, np.clip(indices, 0, grid.levels - 1))
    for variable in np.flatnonzero(grid.first_choice >= 0):
        values = grid.choices[grid.first_choice[variable] :][: grid.levels[variable]]
        positions[:, variable] = np.abs(points[:, [variable]] - values).argmin(axis=1)
    return positions


def point_count(grid: Grid) -> float:
    """How many points the grid has; inf when there are too many to count."""
    return math.prod(float(levels) or math.inf for levels in grid.levels)


def _one_each(name: str, value: Any, count: int) -> list[Any]:
    if np.ndim(value) == 0:
        return [value.item() if isinstance(value, np.ndarray) else value] * count
    if np.shape(value) != (count,):
        raise ValueError(f"{name} needs one entry or {count}, got shape {np.shape(value)}")
    return list(value)


def bound_entries(bounds: Any) -> list[Any]:
    """One entry for each variable, from a sequence or a `scipy.optimize.Bounds`."""
    if hasattr(bounds, "lb"):
        return list(
            zip(*np.broadcast_arrays(np.ravel(bounds.lb), np.ravel(bounds.ub)), strict=True)
        )
    if not isinstance(bounds, Iterable):
        raise ValueError(f"bounds must be a sequence of (low, high) pairs, got {bounds!r}")
    return list(bounds)


def _interval(index: int, entry: Any) -> tuple[float, float]:
    try:
        low, high = (float(end) + 0.0 for end in entry)
    except (TypeError, ValueError):
        raise ValueError(
            f"bounds[{index}] must be a (low, high) pair of numbers or a Choice, got {entry!r}"
        ) from None
    if not math.isfinite(high - low):
        raise ValueError(f"bounds[{index}] must span a finite range, got ({low}, {high})")
    if low > high:
        raise ValueError(f"bounds[{index}] is reversed: {low} > {high}")
    return low, high


def _integer_axis(index: int, low: float, high: float) -> tuple[float, float, int]:
    first, last = math.ceil(low), math.floor(high)
    if first > last:
        raise ValueError(f"bounds[{index}] holds no integer, but integrality asks for one")
    if max(-first, last, last - first + 1) > _MOST_LEVELS:
        raise ValueError(f"bounds[{index}] exceeds 2^53, beyond which float64 skips integers")
    return first, last, last - first + 1


def _float_count(low: float, high: float) -> int:
    """How many evenly spaced floats an interval holds."""
    spacing = math.ulp(min(abs(low), abs(high)))
    if high - low > spacing * _FEW_FLOATS:  # wide: the coarsest spacing counts
        spacing = math.ulp(max(-low, high))
    return min(int((high - low) / spacing) + 1, _MOST_LEVELS)


def make_grid(
    bounds: Any, levels: Any, integrality: ArrayLike | None, default_levels: int
) -> tuple[Grid, Ints]:
    """The grid, and the variables that are real: neither integers, choices nor fixed."""
    entries = bound_entries(bounds)
    if not entries:
        raise ValueError("bounds is empty; give one (low, high) pair for each variable")
    if len(entries) > _MOST_VARIABLES:
        raise MemoryError(f"bounds has {len(entries)} variables; the limit is {_MOST_VARIABLES}")
    counts = _one_each("levels", levels, len(entries))
    integers = _one_each("integrality", integrality, len(entries))
    axes, first_choice, reals = [], [], []
    choices: list[float] = []
    for index, (entry, count, integer) in enumerate(zip(entries, counts, integers, strict=True)):
        count = default_levels if count is None else whole_number("levels", count)
        first_choice.append(len(choices) if isinstance(entry, Choice) else -1)
        if isinstance(entry, Choice):
            if integer and not all(value.is_integer() for value in entry.values):
                raise ValueError(f"integrality asks for integers, but bounds[{index}] is {entry}")
            axes.append((entry.values[0], entry.values[-1], len(entry.values)))
            choices += entry.values
        elif integer:
            axes.append(_integer_axis(index, *_interval(index, entry)))
        else:
            first, last = _interval(index, entry)
            floats = _float_count(first, last)
            if floats < _FEW_FLOATS:
                count = count or floats
            elif count != 1:
                reals.append(index)
            axes.append((first, first if count == 1 else last, min(count, floats)))
    low, high, sizes = (np.array(column, np.float64) for column in zip(*axes, strict=True))
    step = (high - low) / np.maximum(sizes - 1, 1)
    grid = Grid(low, high, sizes.astype(np.int64), step, np.array(first_choice), np.array(choices))
    return grid, np.array(reals, np.int64)
