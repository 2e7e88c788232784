"""The network that fits a task: its layers, and the range to which it scales its actions."""

from typing import Any

import numpy as np

from ttopt_nb.rl.interface import interface_of
from ttopt_nb.rl.network import ACTIVATIONS, KINDS, Network, bare_network, with_layers
from ttopt_nb.rl.tasks import Task, full_id
from ttopt_nb.support.arrays import Floats
from ttopt_nb.support.checks import one_of, whole_number

SHAPES = {"toeplitz": 2, "linear": 0, "unbounded": 0}  # and their hidden layers
_NO_BOUND = 1e15  # some tasks write the largest float32 for an action that has none

# Hidden units and activation, from the paper's settings table.
PAPER_SHAPES = {
    "Swimmer-v5": (8, "tanh"),
    "LunarLanderContinuous-v3": (8, "relu"),
    "InvertedPendulum-v5": (4, "tanh"),
    "HalfCheetah-v5": (4, "tanh"),
}


def _range_of(box: Any) -> tuple[Floats, Floats]:
    low, high = box.low.astype(np.float64).ravel(), box.high.astype(np.float64).ravel()
    low[abs(low) >= _NO_BOUND], high[abs(high) >= _NO_BOUND] = -np.inf, np.inf
    return low, high


def _papers_range(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The part within [-1, 1]. A range that lies outside stays, with an open end cut at 2."""
    low = np.where(np.isfinite(low), low, np.minimum(high - 2, -1))
    high = np.where(np.isfinite(high), high, np.maximum(low + 2, 1))
    overlaps = (low < 1) & (high > -1)
    return np.where(overlaps, low.clip(-1, 1), low), np.where(overlaps, high.clip(-1, 1), high)


def network_for(
    task: Task, env: Any, kind: str, hidden: int | None, activation: str | None, scale_actions: bool
) -> Network:
    """A network for `env`'s spaces; `hidden` and `activation` default to the paper's."""
    interface = interface_of(env)
    if interface.counts:
        low, high = np.full(interface.outputs, -np.inf), np.full(interface.outputs, np.inf)
    elif scale_actions:
        low, high = _range_of(env.action_space)
    else:
        low, high = _papers_range(*_range_of(env.action_space))
    usual_hidden, usual_activation = PAPER_SHAPES.get(full_id(task), (8, "tanh"))
    units = whole_number("hidden", usual_hidden if hidden is None else hidden)
    relu = one_of("activation", activation or usual_activation, ACTIVATIONS) == "relu"
    single = bool(env.action_space.dtype == np.float32)
    bare = bare_network(relu, single, interface.inputs, low, high)
    return with_layers(bare, KINDS[one_of("policy", kind, SHAPES)], [units] * SHAPES[kind])
