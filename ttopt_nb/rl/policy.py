"""A policy that plays in any Gymnasium loop, and its file format."""

import io
import json
import os
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ttopt_nb.rl.env_options import checked_options, read_literal
from ttopt_nb.rl.interface import Interface
from ttopt_nb.rl.network import (
    ACTIVATIONS,
    FACTORED,
    KINDS,
    MOST_ENTRIES,
    SCALED,
    TOEPLITZ,
    Network,
    act,
    lay_out,
    matrix_entries,
    weight_count,
    workspace_shapes,
)
from ttopt_nb.support.arrays import Floats
from ttopt_nb.support.files import archive_kind, opened_archive, write_file

FORMAT_VERSION = 4
_VERSIONS = range(1, FORMAT_VERSION + 1)
POLICY_FILE = archive_kind("a policy", "version", _VERSIONS, "weights", "grid", "input_gain")
MOST_LEVELS = 2**20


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

    `network`, `interface`, `ranges` and `levels` are private.
    """

    task: str
    weights: Floats
    network: Network
    interface: Interface
    env_options: dict[str, Any]
    ranges: Floats | None = None  # (2, inputs): the lowest and highest observations that it met
    levels: int = 0  # on which it was trained; 0 if that is not known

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


def is_on_levels(weights: Floats, levels: int) -> bool:
    return bool(np.isin(weights, np.linspace(-1, 1, levels)).all())


def levels_of(policy: Policy) -> int | None:
    """Those that it was trained on, or else the fewest that hold its weights, if any do."""
    if policy.levels:
        return policy.levels
    values = np.unique(policy.weights)
    return next((levels for levels in range(2, 257) if is_on_levels(values, levels)), None)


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
        env_options=repr(checked_options(policy.env_options)),
        units=network.units,
        input_ranges=np.empty((2, 0)) if policy.ranges is None else policy.ranges,
        levels=policy.levels,
        action_clipped=network.clipped,
    )
    return buffer.getvalue()


def _fields_of_version_2(old: dict[str, Any]) -> dict[str, Any]:
    """What version 2 has in place of version 1's `hidden`, `discrete` and `first_action`."""
    inputs, outputs = old["input_mean"].size, old["action_low"].size
    hidden = [int(old["hidden"])] * 2 if KINDS[str(old["kind"])] == TOEPLITZ else []
    interface = Interface(["box", [inputs]], [outputs], [], [])
    if old["discrete"]:
        interface = Interface(interface.observation, [], [outputs], [int(old["first_action"])])
    return {
        "widths": [inputs, *hidden, outputs],
        "scales": np.ones(len(hidden) + outputs),
        "interface": json.dumps(asdict(interface)),
        "env_options": "{}",
    }


def _upgraded(fields: dict[str, Any], version: int) -> dict[str, Any]:
    """The fields of today's version, from those of any."""
    if version < 2:
        fields = fields | _fields_of_version_2(fields)
    if version < 3:
        fields = fields | {"units": np.empty((3, 0)), "input_ranges": np.empty((2, 0))}
    if version < 4:
        fields = fields | {"levels": 0, "action_clipped": False}
    return fields


def _floats(field: Any) -> Floats:
    return np.array(field, np.float64, order="C")


def _check_network(network: Network, interface: Interface) -> None:
    """The kernels check no index, so every size is checked here."""
    widths = network.widths
    if not (widths.ndim == 1 and len(widths) > 1 and widths.min() > 0):
        raise ValueError("its shape is not a policy's")
    if matrix_entries(widths) > MOST_ENTRIES:
        raise ValueError(f"its matrices have more than {MOST_ENTRIES:,} entries")
    if network.scales.shape != (len(widths) - 2 + widths[-1],):
        raise ValueError("its layers do not fit its scales")
    inputs = {network.mean.shape, network.gain.shape, (interface.inputs,), (widths[0],)}
    outputs = {network.low.shape, network.high.shape, (interface.outputs,), (widths[-1],)}
    if len(inputs) > 1 or len(outputs) > 1:
        raise ValueError("its input or action ranges differ in length")
    if network.units.shape != (3, widths[1:].sum() if network.kind == SCALED else 0):
        raise ValueError("its layers do not fit its units")
    if network.kind == FACTORED and len(widths) % 2 == 0:
        raise ValueError("its layers do not come in pairs")
    if not (network.low <= network.high).all():
        raise ValueError("its range of actions is reversed, or NaN")


def _check_actions(interface: Interface) -> None:
    if np.dtype(interface.dtype or float).kind not in "fiu":
        raise ValueError("its actions are not numbers")
    whole = all(type(number) is int for number in [*interface.counts, *interface.firsts])
    if not whole or len(interface.counts) != len(interface.firsts):
        raise ValueError("its actions are not numbered")
    if min(interface.counts, default=1) < 1:
        raise ValueError("it has an action without values")


def _from_fields(fields: dict[str, Any]) -> Policy:
    network = Network(
        kind=KINDS[str(fields["kind"])],
        widths=np.array(fields["widths"], np.int64),
        scales=_floats(fields["scales"]),
        relu=bool(ACTIVATIONS.index(str(fields["activation"]))),
        single=bool(fields["action_float32"]),
        mean=_floats(fields["input_mean"]),
        gain=_floats(fields["input_gain"]),
        low=_floats(fields["action_low"]),
        high=_floats(fields["action_high"]),
        units=_floats(fields["units"]),
        clipped=bool(fields["action_clipped"]),
    )
    interface = Interface(**json.loads(str(fields["interface"])))
    _check_network(network, interface)
    _check_actions(interface)
    grid, ranges = _floats(fields["grid"]), _floats(fields["input_ranges"])
    indices, levels = fields["weights"], int(fields["levels"])
    for numbers in network.mean, network.gain, network.scales, network.units, grid, ranges:
        if not np.isfinite(numbers).all():
            raise ValueError("it holds NaN or an infinite number")
    if ranges.shape not in ((2, 0), (2, interface.inputs)):
        raise ValueError("its ranges do not fit its inputs")
    if indices.shape != (weight_count(network),):
        raise ValueError(f"it has {indices.size} weights; its shape needs {weight_count(network)}")
    whole = grid.ndim == 1 and indices.dtype.kind in "iu"
    if not (whole and indices.min() >= 0 and indices.max() < len(grid)):
        raise ValueError("its weights are not indices of its grid")
    if not 0 <= levels <= MOST_LEVELS:
        raise ValueError(f"it claims {levels} levels")
    return Policy(
        task=str(fields["task"]),
        weights=grid[indices],
        network=network,
        interface=interface,
        env_options=checked_options(read_literal(str(fields["env_options"]))),
        ranges=ranges if ranges.size else None,
        levels=levels,
    )


def load_policy(path: str | os.PathLike[str]) -> Policy:
    """Read a file that `Policy.save` wrote. Nothing is unpickled."""
    with opened_archive(path, "policy") as fields:
        if (version := int(fields["version"])) in _VERSIONS:
            return _from_fields(_upgraded(dict(fields), version))
    raise ValueError(
        f"{path} has policy format {version}; this release reads 1 to {FORMAT_VERSION}"
    )
