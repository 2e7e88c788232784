"""Between a task's spaces and a network's vectors. Policy files keep this as JSON."""

import functools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from gymnasium import spaces

from ttopt_nb.support.arrays import Floats


def _described(space: Any) -> list[Any]:
    if isinstance(space, spaces.Box | spaces.MultiBinary):
        return ["box", list(space.shape)]
    if isinstance(space, spaces.Discrete):
        return ["discrete", int(space.n), int(space.start)]
    if isinstance(space, spaces.MultiDiscrete):
        return ["multi", space.nvec.tolist(), space.start.tolist()]
    if isinstance(space, spaces.Tuple):
        return ["tuple", *map(_described, space.spaces)]
    if isinstance(space, spaces.Dict) and all(isinstance(key, str | int) for key in space.spaces):
        return ["dict", *([key, _described(part)] for key, part in space.spaces.items())]
    raise ValueError(f"observations must be Box, Discrete, or a Tuple or Dict of such; got {space}")


def _space_of(description: list[Any]) -> Any:
    kind, *parts = description
    if kind == "box":
        return spaces.Box(-np.inf, np.inf, tuple(parts[0]), np.float64)
    if kind == "discrete":
        return spaces.Discrete(parts[0], start=parts[1])
    if kind == "multi":
        return spaces.MultiDiscrete(parts[0], start=parts[1])
    if kind == "tuple":
        return spaces.Tuple(map(_space_of, parts))
    return spaces.Dict([(key, _space_of(part)) for key, part in parts])


def _flat_size(description: list[Any]) -> int:
    """Without making the space, for which a damaged file could ask any amount of memory."""
    kind, *parts = description
    if kind == "box":
        if not all(type(length) is int and length >= 0 for length in parts[0]):
            raise ValueError(f"{parts[0]!r} is not the shape of an observation")
        return math.prod(parts[0])
    if kind in ("discrete", "multi"):
        return int(spaces.flatdim(_space_of(description)))
    if kind == "tuple":
        return sum(map(_flat_size, parts))
    return sum(_flat_size(part) for _, part in parts)


def _check(space: Any, seen: Any) -> None:
    """The kernels check no index, and `flatten` no shape."""
    if isinstance(space, spaces.Dict | spaces.Tuple):
        keys: Any = space.spaces if isinstance(space, spaces.Dict) else range(len(space))
        for key in keys:
            _check(space[key], seen[key])
    elif np.shape(seen) != space.shape:
        raise ValueError(f"the observation has shape {np.shape(seen)}; expected {space.shape}")
    elif not isinstance(space, spaces.Box) and not space.contains(np.asarray(seen, np.int64)):
        raise ValueError(f"the observation {seen!r} is outside {space}")


@dataclass(frozen=True)
class Interface:
    observation: list[Any]  # a description of the space
    action_shape: list[int]
    counts: list[int]  # of each discrete action's values; empty for a continuous task
    firsts: list[int]  # its lowest value
    dtype: str = field(default="", compare=False)  # of the actions; older files do not say

    @functools.cached_property
    def _space(self) -> Any:
        return _space_of(self.observation)

    @functools.cached_property
    def inputs(self) -> int:
        return _flat_size(self.observation)

    @property
    def outputs(self) -> int:
        return sum(self.counts) or math.prod(self.action_shape)

    def vector(self, observation: Any) -> Floats:
        """As Gymnasium's `flatten` gives it. Such a vector itself passes too."""
        flat = isinstance(observation, np.ndarray) and observation.shape == (self.inputs,)
        if flat and self.observation[0] != "multi":
            return np.array(observation, np.float64)
        try:
            _check(self._space, observation)
        except (LookupError, TypeError):
            raise ValueError(f"the observation {observation!r} is not of {self._space}") from None
        return np.array(spaces.flatten(self._space, observation), np.float64)

    def action(self, outputs: Floats, single: bool) -> Any:
        if not self.counts:
            return outputs.astype(self.dtype or (np.float32 if single else np.float64)).reshape(
                self.action_shape
            )
        if not self.action_shape:
            return self.firsts[0] + int(outputs.argmax())
        chosen = [
            group.argmax() for group in np.split(outputs, np.cumsum(self.counts[:-1], 0, int))
        ]
        return np.add(chosen, self.firsts).astype(self.dtype or np.int64).reshape(self.action_shape)


def interface_of(env: Any) -> Interface:
    acted, seen = env.action_space, _described(env.observation_space)
    if isinstance(acted, spaces.Discrete):
        return Interface(seen, [], [int(acted.n)], [int(acted.start)])
    if isinstance(acted, spaces.MultiBinary):
        acted = spaces.MultiDiscrete(np.full(acted.shape, 2), np.int8)
    if isinstance(acted, spaces.MultiDiscrete):
        ends = acted.nvec.ravel().tolist(), acted.start.ravel().tolist()
        return Interface(seen, list(acted.shape), *ends, np.dtype(acted.dtype).name)
    if isinstance(acted, spaces.Box) and np.issubdtype(acted.dtype, np.floating):
        return Interface(seen, list(acted.shape), [], [], np.dtype(acted.dtype).name)
    raise ValueError(f"actions must be Discrete, MultiDiscrete or a Box of floats, got {acted}")
