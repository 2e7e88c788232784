"""A model's file. docs/formats.md describes it."""

import ast
import io
import json
import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ttopt_nb.models.distributions import Distribution
from ttopt_nb.models.inputs import modes_of, space_of
from ttopt_nb.models.modes import CELLS, Chebyshev, Mode, Real
from ttopt_nb.models.tensor_train import TensorTrain
from ttopt_nb.support.files import archive_kind, opened_archive, write_file

VERSIONS = (1, 2)
_KIND = archive_kind("a model", "model_version", VERSIONS, "cores", "ranks")


class Contents(NamedTuple):
    tensor: TensorTrain
    modes: Sequence[Mode]
    names: tuple[Any, ...] | None
    facts: dict[str, Any]


def _plain(value: Any) -> Any:
    """With Python's own numbers and text in the place of NumPy's."""
    if isinstance(value, np.generic):
        return value.item()
    if type(value) in (tuple, list, set):
        return type(value)(map(_plain, value))
    return dict(map(_plain, value.items())) if type(value) is dict else value


def write_model(path: str | os.PathLike[str], contents: Contents) -> None:
    tensor, modes, names, facts = contents
    names, descriptions = _plain(names), [_plain(mode.description) for mode in modes]
    arrays: dict[str, Any] = {}
    for variable, mode in enumerate(modes):
        name = names[variable] if names else variable
        try:
            ast.literal_eval(repr((name, descriptions[variable])))
        except (ValueError, SyntaxError):
            raise ValueError(
                f"a file can hold only numbers, text, None and containers of those as names "
                f"and labels; bounds[{name!r}] has {mode.description[1]!r}"
            ) from None
        if mode.probabilities is not None:
            arrays[f"probabilities_{variable}"] = mode.probabilities
        if isinstance(mode, Real) and mode.scale.quantiles is not None:
            arrays[f"quantiles_{variable}"] = mode.scale.quantiles
    buffer = io.BytesIO()
    np.savez(
        buffer,
        model_version=VERSIONS[-1],
        variables=repr(descriptions),
        names=repr(names),
        facts=json.dumps(facts),
        ranks=tensor.ranks,
        levels=tensor.shape,
        chebyshev=[isinstance(mode, Chebyshev) for mode in modes],
        cores=np.concatenate([core.ravel() for core in tensor.cores]),
        **arrays,
    )
    write_file(path, buffer.getvalue(), _KIND)


def _modes_in(fields: Any, names: tuple[Any, ...] | None) -> list[Mode]:
    """Version 1 had even grids and uniform variables only."""
    levels = fields["levels"].tolist()
    space = space_of(names, ast.literal_eval(str(fields["variables"])), levels)
    if levels != space.grid.levels.tolist():
        raise ValueError("its cores do not fit its variables")
    chebyshev = fields["chebyshev"] if int(fields["model_version"]) > 1 else [False] * len(levels)
    on_nodes = [v for v, flag in zip(range(len(levels)), chebyshev, strict=True) if flag]
    distributions = {
        variable: Distribution(None, probabilities, fields.get(f"quantiles_{variable}"))
        for variable in range(len(levels))
        if (probabilities := fields.get(f"probabilities_{variable}")) is not None
    }
    modes = modes_of(space, levels, on_nodes, distributions)
    for mode in modes:
        shape = (CELLS if isinstance(mode, Real) else mode.size,)
        if mode.probabilities is not None and mode.probabilities.shape != shape:
            raise ValueError("its probabilities do not fit its variables")
    return modes


def read_model(path: str | os.PathLike[str]) -> Contents:
    with opened_archive(path, "model") as fields:
        version = int(fields["model_version"])
        if version in VERSIONS:
            names = ast.literal_eval(str(fields["names"]))
            ranks, levels = fields["ranks"], fields["levels"]
            shapes = np.column_stack([ranks[:-1], levels, ranks[1:]])
            pieces = np.split(fields["cores"], shapes.prod(axis=1).cumsum()[:-1])
            stored = json.loads(str(fields["facts"]))
            facts = {name: stored[name] for name in ("error", "nfev", "success", "message")}
            facts["blurred"] = stored["blurred"] if version > 1 else {}
            tensor = TensorTrain(map(np.reshape, pieces, shapes))
            return Contents(tensor, _modes_in(fields, names), names, facts)
    raise ValueError(f"{path} has model format {version}; this release reads 1 and 2")
