"""From `bounds`, `levels` and `integrality` to a grid, and between points and what users see.

Inside the package a point is always a row of floats, in which a label stands as its index.
"""

import functools
import math
import reprlib
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ttopt_nb.core.grid import LABELS, value_range
from ttopt_nb.space.axes import Axis, axis_of, grid_of
from ttopt_nb.space.labels import MUTABLE, Branch, Labels, Slot, filled, is_same, template_of
from ttopt_nb.space.tables import points_in
from ttopt_nb.space.variables import DEEPEST_BRANCH, MOST_VARIABLES, Choice
from ttopt_nb.support.arrays import Floats, Ints
from ttopt_nb.support.checks import whole_number


class Decoder(NamedTuple):
    """What the objective gets for a point: a dict, or without `names` an array of objects."""

    names: tuple[Any, ...] | None
    readings: tuple[Any, ...]
    outer: int  # the entries of `bounds`; the variables of their branches follow them
    composite: tuple[int, ...]  # those of them that have branches, or labels to be copied

    def __call__(self, points: Floats) -> Any:
        if points.ndim == 2:
            rows = [self(point) for point in points]
            return rows if self.names else np.array(rows, object).reshape(len(points), self.outer)
        values = [
            reading[coordinate] if isinstance(reading, dict) else reading(coordinate)
            for reading, coordinate in zip(
                self.readings, points[: self.outer].tolist(), strict=False
            )
        ]
        for variable in self.composite:
            values[variable] = filled(values[variable], functools.partial(self._value, points))
        if self.names:
            return dict(zip(self.names, values, strict=True))
        return np.fromiter(values, object, len(values))

    def _value(self, point: Floats, variable: int) -> Any:
        reading, coordinate = self.readings[variable], float(point[variable])
        return reading[coordinate] if isinstance(reading, dict) else reading(coordinate)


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
    extents = [entry.extent for entry in entries if isinstance(entry, Choice)]
    variables = len(entries) + sum(extent.variables - 1 for extent in extents)
    if variables > MOST_VARIABLES:
        counted = "" if variables == len(entries) else ", those of all branches included"
        raise MemoryError(
            f"bounds has {variables} variables{counted}; the limit is {MOST_VARIABLES}"
        )
    depth = max((extent.depth for extent in extents), default=0)
    if depth > DEEPEST_BRANCH:
        raise ValueError(f"bounds has branches nested {depth} deep; the limit is {DEEPEST_BRANCH}")
    return entries


def _generations(parents: dict[int, tuple[int, int]]) -> list[Ints]:
    """For each depth of branches, three rows: its variables, their choices, and their labels."""
    depths: dict[int, int] = {}
    by_depth: dict[int, list[tuple[int, int, int]]] = {}
    for variable, (parent, label) in parents.items():
        depths[variable] = depths.get(parent, 0) + 1
        by_depth.setdefault(depths[variable], []).append((variable, parent, label))
    return [np.array(generation).T for generation in by_depth.values()]


class Space:
    def __init__(self, bounds: Any, levels: Any, integrality: Any, default_levels: int) -> None:
        entries = _entries(bounds)
        self.names = tuple(bounds) if isinstance(bounds, Mapping) else None
        self.outer = len(entries)
        self.columns = list(self.names or (f"x{index}" for index in range(self.outer)))
        counts = _one_each("levels", levels, self.outer, self.names)
        integers = _one_each("integrality", integrality, self.outer, self.names)
        self.parents: dict[int, tuple[int, int]] = {}  # a branch's variable: its choice and label
        self.labels: dict[int, Labels] = {}
        self.shown: dict[int, list[Any]] = {}  # the labels as they were given
        axes: list[Axis] = []

        def add_inner(parent: int, label: int, entry: Any, name: str) -> int:
            self.parents[len(entries)] = parent, label
            entries.append(entry)
            self.columns.append(name)
            counts.append(counts[parent])
            integers.append(None)
            return len(entries) - 1

        for variable, entry in enumerate(entries):  # which grow meanwhile
            count = counts[variable]
            count = default_levels if count is None else whole_number("levels", count)
            named = self.names is not None or variable >= self.outer
            axis = axis_of(self.title(variable), entry, count, bool(integers[variable]), named)
            if axis.kind == LABELS:
                self.shown[variable] = list(axis.reading.values())
                labels = self.labels[variable] = Labels()
                for index, label in axis.reading.items():
                    add = functools.partial(add_inner, variable, index)
                    labels[index] = template_of(label, str(self.columns[variable]), add)
                axis = axis._replace(reading=labels)
            axes.append(axis)
        self.grid = grid_of(axes)
        self.lowest, self.highest = value_range(self.grid)
        self.reals = np.flatnonzero([axis.real for axis in axes])
        # The reals that the caller has put on no grid:
        self.continuous = self.reals[[counts[variable] is None for variable in self.reals]]
        self.readings = tuple(axis.reading for axis in axes)
        self.decoder = self._decoder()
        self._generations = _generations(self.parents)

    def _decoder(self) -> Decoder | None:
        """None if the objective gets the row of floats itself."""
        if not (self.names or self.labels):
            return None
        composite = tuple(
            variable
            for variable, labels in self.labels.items()
            if variable < self.outer and any(isinstance(own, MUTABLE) for own in labels.values())
        )
        return Decoder(self.names, self.readings, self.outer, composite)

    def title(self, variable: int) -> str:
        named = self.names or variable >= self.outer
        return f"bounds[{self.columns[variable] if named else int(variable)!r}]"

    def in_use(self, points: Floats) -> NDArray[np.bool_]:
        used = np.ones(points.shape, bool)
        for variables, parents, labels in self._generations:
            used[..., variables] = used[..., parents] & (points[..., parents] == labels)
        return used

    def canonical(self, points: Floats) -> Floats:
        """A variable that is not in use stands at its lowest value."""
        if self.parents:
            points = np.where(self.in_use(points), points, self.lowest)
        return points + 0.0

    def point_count(self) -> float:
        """Of those that differ in a variable in use; inf when there are too many to count."""
        counts = [float(levels) or math.inf for levels in self.grid.levels]
        for variable, reading in enumerate(self.readings):
            if reading is int:
                counts[variable] = float(self.highest[variable] - self.lowest[variable] + 1)
        sizes = {variable: [1.0] * len(labels) for variable, labels in self.labels.items()}
        for variable in reversed(range(len(counts))):  # a branch's variables follow their choice
            if variable in sizes:
                counts[variable] = sum(sizes[variable])
            if variable in self.parents:
                parent, label = self.parents[variable]
                sizes[parent][label] *= counts[variable]
        return math.prod(counts[: self.outer])

    def decode(self, points: Floats) -> Any:
        return points.copy() if self.decoder is None else self.decoder(points)

    def encode(self, option: str, given: Any, strict: bool = True) -> Floats:
        """(n, d) rows from one point or several, in the form that the objective gets.

        Unless `strict`, an unknown label becomes NaN.
        """
        dimension = len(self.readings)
        if self.decoder is not None:
            given = [self._row(option, point, strict) for point in self._several(given)]
        elif set(getattr(given, "columns", ())).issuperset(self.columns):
            given = given[self.columns]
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
        if hasattr(given, "columns"):
            return self._points_in_table(given)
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

    def _points_in_table(self, table: Any) -> list[Any]:
        if not self.names and len(table.columns) == self.outer:  # whatever they are called
            table = table.set_axis(self.columns[: self.outer], axis="columns")
        points = points_in(table, self.columns, self.outer, self.labels, self.shown)
        if points is None:
            raise ValueError(
                f"a table of points needs the columns {reprlib.repr(self.columns[: self.outer])}, "
                f"got {reprlib.repr(list(table.columns))}"
            )
        if self.names:
            return [dict(zip(self.names, point, strict=True)) for point in points]
        return points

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
        for index, branch in labels.branches.items():
            own = {variable: index}
            if self._fits(branch, value, own):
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
