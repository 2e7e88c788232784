"""From `bounds`, `levels` and `integrality` to a grid, and between points and what users see.

Inside the package a point is always a row of floats, in which a label stands as its index.
"""

import math
import reprlib
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ttopt_nb.core.grid import LABELS, value_range
from ttopt_nb.jit import Floats
from ttopt_nb.space.axes import Axis, axis_of, grid_of
from ttopt_nb.space.labels import Branch, Labels, Slot, filled, is_same, template_of
from ttopt_nb.support.checks import whole_number

_MOST_VARIABLES = 500_000


class Decoder(NamedTuple):
    """What the objective gets for a point: a dict, or without `names` an array of objects."""

    names: tuple[Any, ...] | None
    readings: tuple[Any, ...]
    outer: int  # the entries of `bounds`; the variables of their branches follow them

    def __call__(self, points: Floats) -> Any:
        if points.ndim == 2:
            rows = [self(point) for point in points]
            return rows if self.names else np.array(rows, object).reshape(len(points), self.outer)
        values = [
            reading[coordinate] if isinstance(reading, dict) else reading(coordinate)
            for reading, coordinate in zip(self.readings, points.tolist(), strict=True)
        ]
        if len(values) > self.outer:
            values = [filled(value, values) for value in values[: self.outer]]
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


class Space:
    def __init__(self, bounds: Any, levels: Any, integrality: Any, default_levels: int) -> None:
        entries = _entries(bounds)
        self.names, self.outer = (
            tuple(bounds) if isinstance(bounds, Mapping) else None,
            len(entries),
        )
        self.columns = list(self.names or (f"x{index}" for index in range(self.outer)))
        counts = _one_each("levels", levels, self.outer, self.names)
        integers = _one_each("integrality", integrality, self.outer, self.names)
        self.parents: dict[int, tuple[int, int]] = {}  # a branch's variable: its choice and label
        self.labels: dict[int, Labels] = {}
        self.shown: dict[int, list[Any]] = {}  # the labels as they were given
        axes: list[Axis] = []

        def templates(variable: int, index: int, label: Any) -> Any:
            def add(entry: Any, name: str) -> int:
                self.parents[len(entries)] = variable, index
                for own, part in (entries, entry), (self.columns, name), (integers, None):
                    own.append(part)
                counts.append(counts[variable])
                return len(entries) - 1

            return template_of(label, str(self.columns[variable]), add)

        for variable, entry in enumerate(entries):  # which grow meanwhile
            count = counts[variable]
            count = default_levels if count is None else whole_number("levels", count)
            named = self.names is not None or variable >= self.outer
            axis = axis_of(self.title(variable), entry, count, bool(integers[variable]), named)
            if axis.kind == LABELS:
                self.shown[variable] = list(axis.reading.values())
                own = {i: templates(variable, i, label) for i, label in axis.reading.items()}
                axis = axis._replace(reading=self.labels.setdefault(variable, Labels(own)))
            axes.append(axis)
        self.grid = grid_of(axes)
        self.lowest, self.highest = value_range(self.grid)
        self.reals = np.flatnonzero([axis.real for axis in axes])
        # The reals that the caller has put on no grid:
        self.continuous = self.reals[[counts[variable] is None for variable in self.reals]]
        self.readings = tuple(axis.reading for axis in axes)
        # None: the objective gets the row of floats itself.
        plain = not (self.names or self.labels)
        self.decoder = None if plain else Decoder(self.names, self.readings, self.outer)

    def title(self, variable: int) -> str:
        named = self.names or variable >= self.outer
        return f"bounds[{self.columns[variable] if named else int(variable)!r}]"

    def in_use(self, points: Floats) -> NDArray[np.bool_]:
        used = np.ones(points.shape, bool)
        for variable, (parent, label) in self.parents.items():
            used[..., variable] = used[..., parent] & (points[..., parent] == label)
        return used

    def canonical(self, points: Floats) -> Floats:
        """A variable that is not in use stands at its lowest value."""
        return (
            np.where(self.in_use(points), points, self.lowest) if self.parents else points
        ) + 0.0

    def point_count(self) -> float:
        """Of those that differ in a variable in use; inf when there are too many to count."""
        counts = [float(levels) or math.inf for levels in self.grid.levels]
        for variable, reading in enumerate(self.readings):
            if reading is int:
                counts[variable] = self.highest[variable] - self.lowest[variable] + 1
        for variable in reversed(self.labels):
            sizes = [1.0] * len(self.labels[variable])
            for inner, (parent, label) in self.parents.items():
                if parent == variable:
                    sizes[label] *= counts[inner]
            counts[variable] = sum(sizes)
        return math.prod(map(float, counts[: self.outer]))

    def decode(self, points: Floats) -> Any:
        return points.copy() if self.decoder is None else self.decoder(points)

    def encode(self, option: str, given: Any, strict: bool = True) -> Floats:
        """(n, d) rows from one point or several, in the form that the objective gets.

        Unless `strict`, an unknown label becomes NaN.
        """
        dimension = len(self.readings)
        if self.decoder is not None:
            given = [self._row(option, point, strict) for point in self._several(given)]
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
        return len(several := self._several(given)) == 1 and several[0] is given

    def _several(self, given: Any) -> list[Any]:
        if hasattr(given, "columns"):  # a DataFrame, which may have further columns
            rows = given.to_dict("records")
            if not self.names:
                return [list(row.values()) for row in rows]
            return [{name: row[name] for name in self.names if name in row} for row in rows]
        if isinstance(given, str) or hasattr(given, "keys") or not isinstance(given, Iterable):
            return [given]
        items = list(given)
        if self.names:
            return items if any(hasattr(item, "keys") for item in items) else [items]
        # A label may itself be a sequence, so its shape does not tell one point from several.
        whole = len(items) == self.outer and all(
            self._place(variable, items[variable], {})
            for variable in self.labels
            if variable < self.outer
        )
        one = given if hasattr(given, "__len__") else items
        return [one] if whole or not all(map(np.iterable, items)) else items

    def _fits(self, template: Any, value: Any, row: dict[int, Any]) -> bool:
        if isinstance(template, Slot):
            return self._place(template.variable, value, row)
        if not isinstance(template, Branch):
            return is_same(template, value)
        same_keys = isinstance(value, Mapping) and set(value) == set(template)
        return same_keys and all(self._fits(template[key], value[key], row) for key in template)

    def _place(self, variable: int, value: Any, row: dict[int, Any]) -> bool:
        """Write the coordinates of a label, or of a branch's number, if it is within its bounds."""
        if (labels := self.labels.get(variable)) is None:
            row[variable], low, high = value, self.lowest[variable], self.highest[variable]
            whole = self.readings[variable] is int
            return isinstance(value, Real) and low <= value <= high and not (whole and value % 1)
        if (index := labels.index_of(value)) is not None:
            row[variable] = index
            return True
        for index in labels.branches:
            if self._fits(labels[index], value, own := {variable: index}):
                row.update(own)
                return True
        return False

    def _row(self, option: str, point: Any, strict: bool) -> list[Any]:
        if self.names:
            if not hasattr(point, "keys") or set(point.keys()) != set(self.names):
                raise ValueError(
                    f"{option} needs dicts with the keys {list(self.names)}, "
                    f"got {reprlib.repr(point)}"
                )
            point = [point[name] for name in self.names]
        values = list(point) if np.iterable(point) else [point]
        if len(values) != self.outer:
            raise ValueError(f"{option} needs {self.outer} values a point, got {point!r}")
        row = dict(enumerate([*values, *self.lowest[self.outer :]]))
        for variable in self.labels:
            if variable < self.outer and not self._place(variable, values[variable], row):
                if strict:
                    raise ValueError(
                        f"{option} has {values[variable]!r}, which is not in {self.title(variable)}"
                    )
                row[variable] = math.nan
        return list(row.values())
