"""From an entry of `bounds` to its place in a grid."""

import math
from collections.abc import Iterable
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ttopt_nb.core.grid import EVEN, LABELS, LISTED, LOGARITHMIC, Grid
from ttopt_nb.space.variables import MOST_EXACT, Choice, Integer, Log, Uniform, as_float

_FEW_FLOATS = 2**24  # an interval with fewer floats than this is searched as a grid
_NARROWEST_LOG = 1.001  # between closer ends, a logarithm only loses digits
_FEWEST_ON_A_LOG = 8  # integers; the search tries fewer all at once anyway


class Axis(NamedTuple):
    low: float
    high: float
    levels: int
    kind: int = EVEN
    choices: tuple[float, ...] = ()
    real: bool = False  # neither an integer, a choice nor fixed
    reading: Any = float  # a type, or a dict from each coordinate to its Python value


def _interval(title: str, entry: Any) -> tuple[float, float]:
    try:
        low, high = (float(end) + 0.0 for end in entry)
    except OverflowError:
        raise ValueError(f"{title} has an end too large for float64") from None
    except (TypeError, ValueError):
        raise ValueError(
            f"{title} must be a (low, high) pair of numbers, a Choice, a Log or an Integer, "
            f"got {entry!r}"
        ) from None
    if not math.isfinite(high - low):
        raise ValueError(f"{title} must span a finite range, got ({low}, {high})")
    if low > high:
        raise ValueError(f"{title} is reversed: {low} > {high}")
    return low, high


def _integer_axis(title: str, entry: Any) -> Axis:
    ends = list(entry) if isinstance(entry, Iterable) else entry
    low, high = _interval(title, ends)
    first, last = math.ceil(low), math.floor(high)
    if first > last:
        raise ValueError(f"{title} holds no integer, but integrality asks for one")
    if max(-first, last, last - first + 1) > MOST_EXACT or any(map(_is_rounded, ends)):
        raise ValueError(f"{title} exceeds 2^53, beyond which float64 skips integers")
    return Axis(first, last, last - first + 1, reading=int)


def _is_rounded(value: Any) -> bool:
    return isinstance(value, Integral) and as_float(value) != int(value)


def _choice_axis(title: str, choice: Choice, integer: bool, named: bool) -> Axis:
    rounded = any(map(_is_rounded, choice.given))
    if rounded and not named:
        raise ValueError(
            f"{title} has an integer that float64 cannot hold; in a dict of bounds it stays exact"
        )
    numeric = all(
        math.isfinite(as_float(v)) and not isinstance(v, str | bytes) for v in choice.given
    )
    # By name, the objective can tell 1 from 1.0.
    if numeric and not (named and (rounded or len(choice.values) < len(choice.given))):
        if integer and not all(value.is_integer() for value in choice.values):
            raise ValueError(f"integrality asks for integers, but {title} is {choice}")
        plain = [v.item() if isinstance(v, np.generic) else v for v in choice.given]
        reading = {as_float(value): value for value in plain} if named else float
        values = choice.values
        return Axis(values[0], values[-1], len(values), LISTED, values, reading=reading)
    labels = [value.item() if isinstance(value, np.generic) else value for value in choice.given]
    return Axis(0, len(labels) - 1, len(labels), LABELS, reading=dict(enumerate(labels)))


def _float_count(low: float, high: float) -> int:
    """How many evenly spaced floats an interval holds."""
    spacing = math.ulp(min(abs(low), abs(high)))
    if high - low > spacing * _FEW_FLOATS:  # wide: the coarsest spacing counts
        spacing = math.ulp(max(-low, high))
    return min(int((high - low) / spacing) + 1, MOST_EXACT)


def axis_of(title: str, entry: Any, count: int, integer: bool, named: bool) -> Axis:
    if isinstance(entry, Choice):
        return _choice_axis(title, entry, integer, named)
    if isinstance(entry, Integer):
        axis = _integer_axis(title, (entry.low, entry.high))
        if not entry.log or axis.levels <= _FEWEST_ON_A_LOG:
            return axis
        # Levels are rounded to integers, and are close enough to meet each of the highest.
        ends = math.log(axis.low - 0.49), math.log(axis.high + 0.49)
        levels = min(math.ceil(2 * axis.high * (ends[1] - ends[0])), MOST_EXACT)
        return Axis(*ends, levels, LOGARITHMIC, (axis.low, axis.high, True), reading=int)
    if isinstance(entry, Uniform):
        entry = entry.low, entry.high
    if isinstance(entry, Log):
        if integer:
            raise ValueError(f"integrality asks for integers, but {title} is {entry}")
        entry = low, high = float(entry.low), float(entry.high)
        if high > _NARROWEST_LOG * low and count != 1:
            ends = math.log(low), math.log(high)
            return Axis(
                *ends, min(count, _float_count(*ends)), LOGARITHMIC, (*entry, False), real=True
            )
    if integer:
        return _integer_axis(title, entry)
    low, high = _interval(title, entry)
    floats = _float_count(low, high)
    if floats < _FEW_FLOATS:
        count = count or floats
    real = floats >= _FEW_FLOATS and count != 1
    return Axis(low, low if count == 1 else high, min(count, floats), real=real)


def grid_of(axes: list[Axis]) -> Grid:
    low, high, levels, kind = (np.array([axis[i] for axis in axes], np.float64) for i in range(4))
    counts = np.array([len(axis.choices) for axis in axes])
    return Grid(
        low,
        high,
        levels.astype(np.int64),
        (high - low) / np.maximum(levels - 1, 1),
        kind.astype(np.int64),
        np.where(counts > 0, np.cumsum(counts) - counts, -1),
        np.array([value for axis in axes for value in axis.choices], np.float64),
    )
