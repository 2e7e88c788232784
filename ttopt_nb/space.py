"""From `bounds`, `levels` and `integrality` to a grid, and between points and what users see.

Inside the package a point is always a row of floats, in which a label stands as its index.
"""

import math
import reprlib
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ttopt_nb.core.grid import EVEN, LABELS, LISTED, LOGARITHMIC, Grid
from ttopt_nb.jit import Floats
from ttopt_nb.support.checks import whole_number
from ttopt_nb.variables import MOST_EXACT, Choice, Integer, Log, as_float

_MOST_VARIABLES = 500_000
_FEW_FLOATS = 2**24  # an interval with fewer floats than this is searched as a grid
_NARROWEST_LOG = 1.001  # between closer ends, a logarithm only loses digits


class _Axis(NamedTuple):
    low: float
    high: float
    levels: int
    kind: int = EVEN
    choices: tuple[float, ...] = ()
    real: bool = False  # neither an integer, a choice nor fixed
    reading: Any = float  # a type, or a dict from each coordinate to its Python value


class Decoder(NamedTuple):
    """What the objective gets for a point: a dict, or without `names` an array of objects."""

    names: tuple[Any, ...] | None
    readings: tuple[Any, ...]

    def __call__(self, points: Floats) -> Any:
        if points.ndim == 2:
            rows = [self(point) for point in points]
            return rows if self.names else np.array(rows, object).reshape(points.shape)
        values = [
            reading[coordinate] if isinstance(reading, dict) else reading(coordinate)
            for reading, coordinate in zip(self.readings, points.tolist(), strict=True)
        ]
        if self.names:
            return dict(zip(self.names, values, strict=True))
        return np.fromiter(values, object, len(values))


def _one_each(name: str, value: Any, count: int, names: tuple[Any, ...] | None) -> list[Any]:
    if isinstance(value, Mapping):
        if unknown := [key for key in value if key not in (names or ())]:
            raise ValueError(f"{name} has {unknown[0]!r}, which is not a name in bounds")
        return [value.get(key) for key in names or range(count)]
    if np.ndim(value) == 0:
        return [value.item() if isinstance(value, np.ndarray) else value] * count
    if np.shape(value) != (count,):
        raise ValueError(f"{name} needs one entry or {count}, got shape {np.shape(value)}")
    return list(value)


def _entries(bounds: Any) -> list[Any]:
    if hasattr(bounds, "lb"):
        ends = np.broadcast_arrays(np.ravel(bounds.lb), np.ravel(bounds.ub))
        return list(zip(*ends, strict=True))
    if not isinstance(bounds, Iterable):
        raise ValueError(f"bounds must be a sequence of (low, high) pairs, got {bounds!r}")
    entries = list(bounds.values() if isinstance(bounds, Mapping) else bounds)
    if not entries:
        raise ValueError("bounds is empty; give one (low, high) pair for each variable")
    if len(entries) > _MOST_VARIABLES:
        raise MemoryError(f"bounds has {len(entries)} variables; the limit is {_MOST_VARIABLES}")
    return entries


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


def _integer_axis(title: str, entry: Any) -> _Axis:
    ends = list(entry) if isinstance(entry, Iterable) else entry
    low, high = _interval(title, ends)
    first, last = math.ceil(low), math.floor(high)
    if first > last:
        raise ValueError(f"{title} holds no integer, but integrality asks for one")
    if max(-first, last, last - first + 1) > MOST_EXACT or any(map(_is_rounded, ends)):
        raise ValueError(f"{title} exceeds 2^53, beyond which float64 skips integers")
    return _Axis(first, last, last - first + 1, reading=int)


def _is_rounded(value: Any) -> bool:
    return isinstance(value, Integral) and as_float(value) != int(value)


def _choice_axis(title: str, choice: Choice, integer: bool, named: bool) -> _Axis:
    rounded = any(map(_is_rounded, choice.given))
    if rounded and not named:
        raise ValueError(
            f"{title} has an integer that float64 cannot hold; in a dict of bounds it stays exact"
        )
    numeric = all(math.isfinite(as_float(value)) for value in choice.given)
    if numeric and not (named and (rounded or any(isinstance(v, str) for v in choice.given))):
        if integer and not all(value.is_integer() for value in choice.values):
            raise ValueError(f"integrality asks for integers, but {title} is {choice}")
        plain = [v.item() if isinstance(v, np.generic) else v for v in choice.given]
        reading = {as_float(value): value for value in plain} if named else float
        values = choice.values
        return _Axis(values[0], values[-1], len(values), LISTED, values, reading=reading)
    labels = [value.item() if isinstance(value, np.generic) else value for value in choice.given]
    return _Axis(0, len(labels) - 1, len(labels), LABELS, reading=dict(enumerate(labels)))


def _float_count(low: float, high: float) -> int:
    """How many evenly spaced floats an interval holds."""
    spacing = math.ulp(min(abs(low), abs(high)))
    if high - low > spacing * _FEW_FLOATS:  # wide: the coarsest spacing counts
        spacing = math.ulp(max(-low, high))
    return min(int((high - low) / spacing) + 1, MOST_EXACT)


def _axis(title: str, entry: Any, count: int, integer: bool, named: bool) -> _Axis:
    if isinstance(entry, Choice):
        return _choice_axis(title, entry, integer, named)
    if isinstance(entry, Integer):
        return _integer_axis(title, (entry.low, entry.high))
    if isinstance(entry, Log):
        if integer:
            raise ValueError(f"integrality asks for integers, but {title} is {entry}")
        entry = low, high = float(entry.low), float(entry.high)
        if high > _NARROWEST_LOG * low and count != 1:
            ends = math.log(low), math.log(high)
            return _Axis(*ends, min(count, _float_count(*ends)), LOGARITHMIC, entry, real=True)
    if integer:
        return _integer_axis(title, entry)
    low, high = _interval(title, entry)
    floats = _float_count(low, high)
    if floats < _FEW_FLOATS:
        count = count or floats
    real = floats >= _FEW_FLOATS and count != 1
    return _Axis(low, low if count == 1 else high, min(count, floats), real=real)


def _grid_of(axes: list[_Axis]) -> Grid:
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


def _is_same(label: Any, value: Any) -> bool:
    try:
        return label is value or bool(label == value)
    except ValueError:  # arrays
        return bool(np.array_equal(label, value))


class Space:
    def __init__(self, bounds: Any, levels: Any, integrality: Any, default_levels: int) -> None:
        entries = _entries(bounds)
        self.names = tuple(bounds) if isinstance(bounds, Mapping) else None
        counts = _one_each("levels", levels, len(entries), self.names)
        integers = _one_each("integrality", integrality, len(entries), self.names)
        axes = [
            _axis(
                self.title(index),
                entry,
                default_levels if count is None else whole_number("levels", count),
                bool(integer),
                self.names is not None,
            )
            for index, (entry, count, integer) in enumerate(
                zip(entries, counts, integers, strict=True)
            )
        ]
        self.grid = _grid_of(axes)
        self.reals = np.flatnonzero([axis.real for axis in axes])
        # The reals that the caller has put on no grid:
        self.continuous = self.reals[[counts[variable] is None for variable in self.reals]]
        self.labels = {i: axis.reading for i, axis in enumerate(axes) if axis.kind == LABELS}
        self.readings = tuple(axis.reading for axis in axes)
        # None: the objective gets the row of floats itself.
        self.decoder = Decoder(self.names, self.readings) if self.names or self.labels else None

    def title(self, variable: int) -> str:
        return f"bounds[{self.names[variable] if self.names else int(variable)!r}]"

    def decode(self, points: Floats) -> Any:
        return points.copy() if self.decoder is None else self.decoder(points)

    def encode(self, option: str, given: Any) -> Floats:
        """(n, d) rows from one point or several, in the form that the objective gets."""
        dimension = len(self.readings)
        if self.decoder is not None:
            given = [self._row(option, point) for point in self._several(given)]
        try:
            points = np.array(given, np.float64, ndmin=2)
        except (TypeError, ValueError, OverflowError):
            raise ValueError(
                f"{option} must be an array of numbers, got {reprlib.repr(given)}"
            ) from None
        if points.ndim != 2 or points.shape[1] != dimension or len(points) == 0:
            raise ValueError(
                f"{option} must have shape ({dimension},) or (n, {dimension}), "
                f"got {np.shape(given)}"
            )
        return points

    def is_one_point(self, given: Any) -> bool:
        if self.decoder is None:
            return np.ndim(given) < 2
        return isinstance(given, Mapping) or not (self.names or self._several(given)[0] is given[0])

    def _several(self, given: Any) -> list[Any]:
        if isinstance(given, Mapping | str) or not isinstance(given, Iterable):
            return [given]
        items = list(given)
        if self.names:
            return items if any(isinstance(item, Mapping) for item in items) else [items]
        # A label may itself be a sequence, so its shape does not tell one point from several.
        whole = len(items) == len(self.readings) and all(
            any(_is_same(label, items[variable]) for label in labels.values())
            for variable, labels in self.labels.items()
        )
        return [items] if whole or not all(map(np.iterable, items)) else items

    def _row(self, option: str, point: Any) -> list[Any]:
        if self.names:
            if not isinstance(point, Mapping) or set(point) != set(self.names):
                raise ValueError(
                    f"{option} needs dicts with the keys {list(self.names)}, "
                    f"got {reprlib.repr(point)}"
                )
            point = [point[name] for name in self.names]
        row = list(point) if np.iterable(point) else [point]
        if len(row) != len(self.readings):
            raise ValueError(f"{option} needs {len(self.readings)} values a point, got {point!r}")
        for variable, labels in self.labels.items():
            value = row[variable]
            matches = [index for index, label in labels.items() if _is_same(label, value)]
            if not matches:
                raise ValueError(f"{option} has {value!r}, which is not in {self.title(variable)}")
            row[variable] = max(matches, key=lambda index: type(labels[index]) is type(value))
        return row
