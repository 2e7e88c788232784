"""A policy that plays in any Gymnasium loop, and its file format."""

import io
import os
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ttopt_nb.rl.network import (
    ACTIVATIONS,
    KINDS,
    Network,
    act,
    lay_out,
    weight_count,
    workspace_shapes,
)
from ttopt_nb.support.files import write_atomically
from ttopt_nb.support.jit import Floats

FORMAT_VERSION = 1
_DAMAGE = (
    ValueError,
    KeyError,
    TypeError,
    EOFError,
    OSError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)


class Actor:
    """A network with its weights and buffers."""

    def __init__(self, network: Network, weights: Floats, first_action: int | None) -> None:
        self._network, self._first_action = network, first_action
        self._matrices, self._units = map(np.empty, workspace_shapes(network, 1))
        self._out = np.empty((1, len(network.low)))
        lay_out(network, weights, self._matrices[0])

    def respond(self, observation: Floats) -> Any:
        act(self._network, self._matrices, observation.reshape(1, -1), self._units, self._out)
        if self._first_action is not None:
            return self._first_action + int(self._out.argmax())
        return self._out[0].astype(np.float32 if self._network.single else np.float64)


@dataclass(frozen=True, eq=False)
class Policy:
    """Call it with an observation to get an action. `task` is "" for a task that has no id."""

    task: str
    weights: Floats
    _network: Network
    _first_action: int | None

    def __call__(self, observation: ArrayLike) -> Any:
        seen = np.array(observation, np.float64)
        if seen.shape != self._network.mean.shape:
            raise ValueError(
                f"the observation has shape {seen.shape}; expected {self._network.mean.shape}"
            )
        return Actor(self._network, self.weights, self._first_action).respond(seen)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an `.npz` file, atomically. docs/formats.md describes it."""
        write_atomically(Path(path), to_bytes(self))


def _grid_of(weights: Floats) -> tuple[Floats, Any]:
    """A grid and indices with `grid[indices] == weights`: the usual grids, or the values met."""
    for levels in (3, 2, 256):
        grid = np.linspace(-1, 1, levels)
        if np.isin(weights, grid).all():
            break
    else:
        grid = np.unique(weights)
    return grid, np.searchsorted(grid, weights).astype(np.min_scalar_type(len(grid) - 1))


def to_bytes(policy: Policy) -> bytes:
    network, buffer = policy._network, io.BytesIO()
    grid, indices = _grid_of(policy.weights)
    np.savez_compressed(
        buffer,
        version=FORMAT_VERSION,
        task=policy.task,
        kind=list(KINDS)[network.kind],
        hidden=network.hidden,
        activation=ACTIVATIONS[network.relu],
        weights=indices,
        grid=grid,
        input_mean=network.mean,
        input_gain=network.gain,
        action_low=network.low,
        action_high=network.high,
        action_float32=network.single,
        discrete=policy._first_action is not None,
        first_action=policy._first_action or 0,
    )
    return buffer.getvalue()


def _from_fields(fields: Any) -> Policy:
    mean, gain, low, high, grid = (
        np.array(fields[name], np.float64)
        for name in ("input_mean", "input_gain", "action_low", "action_high", "grid")
    )
    relu = bool(ACTIVATIONS.index(str(fields["activation"])))
    kind, hidden = KINDS[str(fields["kind"])], int(fields["hidden"])
    network = Network(kind, hidden, relu, bool(fields["action_float32"]), mean, gain, low, high)
    # The kernel checks no index, so every size is checked here.
    if not (mean.ndim == low.ndim == grid.ndim == 1 and hidden >= 1 and mean.size and low.size):
        raise ValueError("its shape is not a policy's")
    if gain.shape != mean.shape or high.shape != low.shape:
        raise ValueError("its input or action ranges differ in length")
    indices = fields["weights"]
    if indices.shape != (weight_count(network),):
        raise ValueError(f"it has {indices.size} weights; its shape needs {weight_count(network)}")
    if indices.dtype.kind not in "iu" or indices.min() < 0 or indices.max() >= len(grid):
        raise ValueError("its weights are not indices of its grid")
    first_action = int(fields["first_action"]) if fields["discrete"] else None
    return Policy(str(fields["task"]), grid[indices], network, first_action)


def load_policy(path: str | os.PathLike[str]) -> Policy:
    """Read a file that `Policy.save` wrote. Nothing is unpickled."""
    content = io.BytesIO(Path(path).read_bytes())
    try:
        if not zipfile.is_zipfile(content):
            raise ValueError("it is not a whole .npz archive")
        content.seek(0)
        with np.load(content, allow_pickle=False) as fields:
            version = int(fields["version"])
            if version == FORMAT_VERSION:
                return _from_fields(fields)
    except _DAMAGE as error:
        raise ValueError(f"{path} is damaged or not a policy file: {error}") from None
    raise ValueError(f"{path} has policy format {version}; this release reads {FORMAT_VERSION}")
