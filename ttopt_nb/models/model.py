"""What `cross` returns, and its file format."""

import ast
import io
import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ttopt_nb.core.grid import (
    LABELS,
    LISTED,
    LOGARITHMIC,
    nearest_positions,
    on_scale,
    to_values,
    value_range,
)
from ttopt_nb.jit import Floats, Ints
from ttopt_nb.models.contraction import contract, packed, sobol_indices, weighted_sum
from ttopt_nb.models.tensor_train import Optima, TensorTrain
from ttopt_nb.space import Choice, Integer, Log, Space
from ttopt_nb.support.files import opened_archive, write_atomically

FORMAT_VERSION = 1
_TAPS = 6  # levels around a point, through which a polynomial is laid


def _interpolation(places: Floats, levels: int) -> tuple[Ints, Floats]:
    """For places from 0 to `levels - 1`: the first level that counts, and Lagrange's weights."""
    taps = np.arange(min(_TAPS, levels))
    first = (np.floor(places) - (len(taps) - 1) // 2).clip(0, levels - len(taps)).astype(np.int64)
    weights, offsets = np.ones((len(places), len(taps))), (places - first)[:, None]
    for other in taps:
        rest = taps != other
        weights[:, rest] *= (offsets - other) / (taps[rest] - other)
    return first, weights


def _shares(levels: int) -> Floats:
    """How much each level counts in the mean of the interpolant."""
    nodes, masses = np.polynomial.legendre.leggauss(_TAPS // 2)
    first, weights = _interpolation(
        (np.arange(levels - 1)[:, None] + (nodes + 1) / 2).ravel(), levels
    )
    weights *= np.tile(masses, levels - 1)[:, None] / (2 * (levels - 1))
    places = first[:, None] + np.arange(weights.shape[1])
    return np.asarray(np.bincount(places.ravel(), weights.ravel()), np.float64)


def _described(space: Space, variable: int) -> tuple[Any, ...]:
    grid, reading = space.grid, space.readings[variable]
    ends = [float(end[variable]) for end in value_range(grid)]
    if grid.kind[variable] in (LABELS, LISTED):
        numbers = grid.choices[grid.first_choice[variable] :][: grid.levels[variable]].tolist()
        return "choice", list(reading.values()) if isinstance(reading, dict) else numbers
    if reading is int:
        return "integer", *map(int, ends)
    return "log" if grid.kind[variable] == LOGARITHMIC else "real", *ends


@dataclass(eq=False)
class Model:
    """A function on a grid. `error` is relative, in the 2-norm, on points that built nothing."""

    tensor: TensorTrain
    _space: Space = field(repr=False)
    error: float
    nfev: int
    success: bool
    message: str

    def __call__(self, points: Any) -> Any:
        """(n,) values for points in the form that `fun` gets them, or one value for one point."""
        space, grid = self._space, self._space.grid
        rows, (lowest, highest) = space.encode("points", points), value_range(grid)
        firsts = nearest_positions(grid, np.nan_to_num(rows).clip(lowest, highest))
        to_values(grid, nearest := firsts.copy())
        nearest[:, space.reals] = rows.clip(lowest, highest)[:, space.reals]
        if not (valid := abs(rows - nearest) <= 1e-12 * (highest - lowest + abs(nearest))).all():
            row, variable = np.argwhere(~valid)[0]
            raise ValueError(f"points has {rows[row, variable]}, outside {space.title(variable)}")
        weights, scaled = [np.ones((len(rows), 1))] * len(lowest), on_scale(grid, nearest)
        for variable in space.reals:
            places = (scaled[:, variable] - grid.low[variable]) / grid.step[variable]
            firsts[:, variable], weights[variable] = _interpolation(places, grid.levels[variable])
        values = contract(packed(self.tensor.cores), firsts.astype(np.int64), weights)
        return float(values[0]) if space.is_one_point(points) else values

    def _shares(self) -> list[Floats]:
        return [
            _shares(levels) if variable in self._space.reals else np.full(levels, 1 / levels)
            for variable, levels in enumerate(self.tensor.shape)
        ]

    def mean(self) -> float:
        """Over the whole box: each variable is uniform on its range, or on its logarithm's."""
        return weighted_sum(self.tensor.cores, self._shares())

    def sobol(self) -> tuple[Floats, Floats]:
        """Each variable's share of the variance: alone, and with all its interactions."""
        return sobol_indices(self.tensor.cores, self._shares())

    def minima(self, k: int = 1, **options: Any) -> Optima:
        """The k best points of the grid and the model's values there; see `TensorTrain.minima`."""
        return self._as_points(self.tensor.minima(k, **options))

    def maxima(self, k: int = 1, **options: Any) -> Optima:
        return self._as_points(self.tensor.maxima(k, **options))

    def _as_points(self, optima: Optima) -> Optima:
        to_values(self._space.grid, points := optima[0].astype(np.float64))
        found = Optima((self._space.decode(points), optima[1]))
        found.exact = optima.exact
        return found

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an `.npz` file, atomically. docs/formats.md describes it."""
        space, buffer = self._space, io.BytesIO()
        variables = [_described(space, variable) for variable in range(len(space.readings))]
        for variable, description in enumerate(variables):
            name = space.names[variable] if space.names else None
            try:
                ast.literal_eval(repr((name, description)))
            except (ValueError, SyntaxError):
                raise ValueError(
                    f"a file can hold only numbers, text, None and containers of those as names "
                    f"and labels; {space.title(variable)} has {description[1]!r}"
                ) from None
        facts = {name: getattr(self, name) for name in ("error", "nfev", "success", "message")}
        np.savez_compressed(
            buffer,
            model_version=FORMAT_VERSION,
            variables=repr(variables),
            names=repr(space.names),
            facts=json.dumps(facts),
            ranks=self.tensor.ranks,
            levels=self.tensor.shape,
            cores=np.concatenate([core.ravel() for core in self.tensor.cores]),
        )
        write_atomically(Path(path), buffer.getvalue())


def _from_fields(fields: Any) -> Model:
    kinds: dict[str, Any] = {
        "choice": Choice,
        "integer": Integer,
        "log": Log,
        "real": lambda *ends: ends,
    }
    bounds: Any = [kinds[kind](*rest) for kind, *rest in ast.literal_eval(str(fields["variables"]))]
    if (names := ast.literal_eval(str(fields["names"]))) is not None:
        bounds = dict(zip(names, bounds, strict=True))
    ranks, levels = fields["ranks"], fields["levels"]
    shapes = np.column_stack([ranks[:-1], levels, ranks[1:]])
    pieces = np.split(fields["cores"], shapes.prod(axis=1).cumsum()[:-1])
    tensor, space = TensorTrain(map(np.reshape, pieces, shapes)), Space(bounds, levels, None, 0)
    if tensor.shape != tuple(space.grid.levels):
        raise ValueError("its cores do not fit its variables")
    return Model(tensor, space, **json.loads(str(fields["facts"])))


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a file that a model's `save` wrote. Nothing is unpickled."""
    with opened_archive(path, "model") as fields:
        if (version := int(fields["model_version"])) == FORMAT_VERSION:
            return _from_fields(fields)
    raise ValueError(f"{path} has model format {version}; this release reads 1")
