"""A policy that plays in any Gymnasium loop, and its file format."""

import io
import json
import os
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ttopt_nb.jit import Floats
from ttopt_nb.rl.interface import Interface
from ttopt_nb.rl.network import (
    ACTIVATIONS,
    FACTORED,
    KINDS,
    SCALED,
    TOEPLITZ,
    Network,
    act,
    lay_out,
    weight_count,
    workspace_shapes,
)
from ttopt_nb.rl.tasks import checked_options, read_literal
from ttopt_nb.support.files import archive_kind, opened_archive, write_file

FORMAT_VERSION = 3
POLICY_FILE = archive_kind("a policy", "version", (1, 2, 3), "weights", "grid", "input_gain")
_WIDEST = 2**24  # units of a layer; products of two stay far within 64 bits


class Actor:
    """A network with its weights and buffers."""

    def __init__(self, network: Network, weights: Floats, interface: Interface) -> None:
        self._network, self.interface = network, interface
        self._matrices, self._units = map(np.empty, workspace_shapes(network, 1))
        self._out = np.empty((1, len(network.low)))
        lay_out(network, weights, self._matrices[0])

    def respond(self, vector: Floats) -> Any:
        """The action for what `interface.vector` gave."""
        act(self._network, self._matrices, vector.reshape(1, -1), self._units, self._out)
        return self.interface.action(self._out[0], self._network.single)


@dataclass(frozen=True, eq=False)
class Policy:
    """Call it with an observation to get an action. `task` is "" for a task that has no id.

    `network`, `interface` and `ranges` are private.
    """

    task: str
    weights: Floats
    network: Network
    interface: Interface
    env_options: dict[str, Any]
    ranges: Floats | None = None  # (2, inputs): the lowest and highest observations that it met

    def __call__(self, observation: Any) -> Any:
        vector = self.interface.vector(observation)
        return Actor(self.network, self.weights, self.interface).respond(vector)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an `.npz` file, atomically. docs/formats.md describes it."""
        write_file(path, to_bytes(self), POLICY_FILE)


def grid_of(weights: Floats) -> tuple[Floats, Any]:
    """A grid and indices with `grid[indices] == weights`: the usual grids, or the values met."""
    for levels in (3, 2, 256, *range(4, 256)):
        grid = np.linspace(-1, 1, levels)
        if np.isin(weights, grid).all():
            break
    else:
        grid = np.unique(weights)
    return grid, np.searchsorted(grid, weights).astype(np.min_scalar_type(len(grid) - 1))


def to_bytes(policy: Policy) -> bytes:
    network, buffer = policy.network, io.BytesIO()
    grid, indices = grid_of(policy.weights)
    np.savez_compressed(
        buffer,
        version=FORMAT_VERSION,
        task=policy.task,
        kind=list(KINDS)[network.kind],
        widths=network.widths,
        scales=network.scales,
        activation=ACTIVATIONS[network.relu],
        weights=indices,
        grid=grid,
        input_mean=network.mean,
        input_gain=network.gain,
        action_low=network.low,
        action_high=network.high,
        action_float32=network.single,
        interface=json.dumps(asdict(policy.interface)),
        env_options=repr(policy.env_options),
        units=network.units,
        input_ranges=np.empty((2, 0)) if policy.ranges is None else policy.ranges,
    )
    return buffer.getvalue()


def _upgraded(old: Any) -> dict[str, Any]:
    """The fields of version 3 from those of an older one."""
    added = {"units": np.empty((3, 0)), "input_ranges": np.empty((2, 0))}
    if old["version"] == 2:
        return dict(old) | added
    inputs, outputs = old["input_mean"].size, old["action_low"].size
    hidden = [int(old["hidden"])] * 2 * (KINDS[str(old["kind"])] == TOEPLITZ)
    interface = Interface(["box", [inputs]], [outputs], [], [])
    if old["discrete"]:
        interface = Interface(interface.observation, [], [outputs], [int(old["first_action"])])
    return (
        dict(old)
        | added
        | {
            "widths": [inputs, *hidden, outputs],
            "scales": np.ones(len(hidden) + outputs),
            "interface": json.dumps(asdict(interface)),
            "env_options": "{}",
        }
    )


def _from_fields(fields: Any) -> Policy:
    mean, gain, low, high, grid, scales = (
        np.array(fields[name], np.float64)
        for name in ("input_mean", "input_gain", "action_low", "action_high", "grid", "scales")
    )
    relu = bool(ACTIVATIONS.index(str(fields["activation"])))
    kind, widths = KINDS[str(fields["kind"])], np.array(fields["widths"], np.int64)
    single = bool(fields["action_float32"])
    units, ranges = (
        np.array(fields[name], np.float64, order="C") for name in ("units", "input_ranges")
    )
    network = Network(kind, widths, scales, relu, single, mean, gain, low, high, units)
    interface = Interface(**json.loads(str(fields["interface"])))
    # The kernel checks no index, so every size is checked here.
    if not (widths.ndim == grid.ndim == 1 and len(widths) > 1 and widths.min() > 0):
        raise ValueError("its shape is not a policy's")
    if widths.max() > _WIDEST or scales.shape != (len(widths) - 2 + widths[-1],):
        raise ValueError("its layers do not fit its scales")
    seen, acted = {mean.shape, gain.shape, (interface.inputs,)}, {low.shape, high.shape}
    if seen != {(widths[0],)} or acted | {(interface.outputs,)} != {(widths[-1],)}:
        raise ValueError("its input or action ranges differ in length")
    if units.shape != (3, widths[1:].sum() * (kind == SCALED)) or ranges.shape not in {
        (2, 0),
        (2, widths[0]),
    }:
        raise ValueError("its layers do not fit its units or its ranges")
    if kind == FACTORED and len(widths) % 2 == 0:
        raise ValueError("its layers do not come in pairs")
    finite = all(
        np.isfinite(numbers).all() for numbers in (mean, gain, grid, scales, units, ranges)
    )
    if not (finite and (low <= high).all()):
        raise ValueError("it holds NaN, an infinite number, or a reversed range of actions")
    if np.dtype(interface.dtype or float).kind not in "fiu":
        raise ValueError("its actions are not numbers")
    groups = interface.counts, interface.firsts
    if not all(type(number) is int for pair in zip(*groups, strict=True) for number in pair):
        raise ValueError("its actions are not numbered")
    if min(interface.counts, default=1) < 1:
        raise ValueError("it has an action without values")
    indices = fields["weights"]
    if indices.shape != (weight_count(network),):
        raise ValueError(f"it has {indices.size} weights; its shape needs {weight_count(network)}")
    if indices.dtype.kind not in "iu" or indices.min() < 0 or indices.max() >= len(grid):
        raise ValueError("its weights are not indices of its grid")
    options = checked_options(read_literal(str(fields["env_options"])))
    return Policy(
        str(fields["task"]),
        grid[indices],
        network,
        interface,
        options,
        ranges if ranges.size else None,
    )


def load_policy(path: str | os.PathLike[str]) -> Policy:
    """Read a file that `Policy.save` wrote. Nothing is unpickled."""
    with opened_archive(path, "policy") as fields:
        if (version := int(fields["version"])) in (1, 2, FORMAT_VERSION):
            return _from_fields(_upgraded(fields) if version < FORMAT_VERSION else fields)
    raise ValueError(f"{path} has policy format {version}; this release reads 1 to 3")
