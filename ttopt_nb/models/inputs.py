"""From `bounds` and `levels` to a model's modes, and from those back to a `Space`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ttopt_nb.core.grid import LABELS, LISTED, LOGARITHMIC
from ttopt_nb.models.distributions import Distribution, distribution_of, is_distribution
from ttopt_nb.models.modes import FIRST_NODES, Chebyshev, Even, Listed, Mode
from ttopt_nb.models.scales import Scale
from ttopt_nb.space import Choice, Integer, Log, Space

_USUAL_LEVELS = 32  # for an interval that holds too few floats to count as real


def read_bounds(
    bounds: Any, levels: Any, integrality: Any
) -> tuple[Space, dict[int, Distribution]]:
    """The space has finite ends in the place of each distribution."""
    if is_distribution(bounds):
        raise ValueError("bounds needs an entry for each variable; put a distribution in a list")
    distributions = {}
    if isinstance(bounds, Iterable):
        entries = dict(bounds) if isinstance(bounds, Mapping) else dict(enumerate(bounds))
        read: dict[int, Distribution] = {}  # `[norm()] * 200` is read once
        for variable, (name, entry) in enumerate(list(entries.items())):
            if is_distribution(entry):
                if id(entry) not in read:
                    read[id(entry)] = distribution_of(f"bounds[{name!r}]", entry)
                distributions[variable] = read[id(entry)]
                entries[name] = distributions[variable].entry
        bounds = entries if isinstance(bounds, Mapping) else list(entries.values())
    space = Space(bounds, levels, integrality, _USUAL_LEVELS)
    if space.parents or any(
        reading is int and kind == LOGARITHMIC
        for reading, kind in zip(space.readings, space.grid.kind, strict=True)
    ):
        raise ValueError("a model needs a plain grid: no branches, and no Integer with log=True")
    for variable, distribution in distributions.items():
        if not isinstance(distribution.entry, Integer | Choice) and variable not in space.reals:
            raise ValueError(
                f"{space.title(variable)} is a continuous distribution, so it needs a real "
                "variable: no integrality, two levels or more, and a range that float64 resolves"
            )
    return space, distributions


def first_sizes(space: Space) -> list[int]:
    """The levels of each variable when `cross` begins."""
    sizes = space.grid.levels.copy()
    sizes[space.continuous] = FIRST_NODES
    return list(sizes.tolist())


def _listed_mode(space: Space, variable: int, probabilities: Any) -> Listed:
    grid, reading = space.grid, space.readings[variable]
    low, high = float(space.lowest[variable]), float(space.highest[variable])
    size, kind = int(grid.levels[variable]), grid.kind[variable]
    if kind == LISTED:
        listed = grid.choices[grid.first_choice[variable] :][:size]
    else:
        listed = np.linspace(low, high, size)
    if kind in (LABELS, LISTED):
        labels = list(reading.values()) if isinstance(reading, dict) else listed.tolist()
        description: tuple[Any, ...] = ("choice", labels)
    else:
        description = ("integer", int(low), int(high)) if reading is int else ("real", low, high)
    return Listed(description, size, probabilities, listed, ordered=kind != LABELS)


def modes_of(
    space: Space,
    sizes: Sequence[int],
    on_nodes: Iterable[int],
    distributions: Mapping[int, Distribution],
) -> list[Mode]:
    """The variables `on_nodes` get Chebyshev nodes, and the other real ones an even grid."""
    modes, reals, on_nodes = list[Mode](), set(space.reals.tolist()), set(on_nodes)
    for variable, size in enumerate(sizes):
        _, probabilities, quantiles = distributions.get(variable, (None, None, None))
        if variable not in reals:
            modes.append(_listed_mode(space, variable, probabilities))
            continue
        low, high = float(space.lowest[variable]), float(space.highest[variable])
        scale = Scale(low, high, bool(space.grid.kind[variable] == LOGARITHMIC), quantiles)
        kind = Chebyshev if variable in on_nodes else Even
        modes.append(kind(("log" if scale.log else "real", low, high), size, probabilities, scale))
    return modes


def space_of(names: Sequence[Any] | None, descriptions: Iterable[Any], sizes: Any) -> Space:
    kinds: dict[str, Any] = {
        "choice": Choice,
        "integer": Integer,
        "log": Log,
        "real": lambda *ends: ends,
    }
    entries = [kinds[kind](*rest) for kind, *rest in descriptions]
    bounds = entries if names is None else dict(zip(names, entries, strict=True))
    return Space(bounds, sizes, None, _USUAL_LEVELS)
