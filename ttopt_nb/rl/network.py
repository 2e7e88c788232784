"""The policy's arithmetic. Every rollout and every saved policy runs this one kernel."""

import math
from typing import NamedTuple

import numpy as np

from ttopt_nb.inlining import inner
from ttopt_nb.jit import Floats, kernel

TOEPLITZ, LINEAR, UNBOUNDED = range(3)
KINDS = {"toeplitz": TOEPLITZ, "linear": LINEAR, "unbounded": UNBOUNDED}
ACTIVATIONS = ("tanh", "relu")


class Network(NamedTuple):
    """A policy's shape: everything but its weights."""

    kind: int
    hidden: int
    relu: bool
    single: bool  # round actions to float32, as the task's action space does
    mean: Floats  # the inputs are (observation - mean) * gain
    gain: Floats
    low: Floats  # tanh's range maps to [low, high]
    high: Floats


def weight_count(network: Network) -> int:
    inputs, outputs, hidden = len(network.mean), len(network.low), network.hidden
    if network.kind == TOEPLITZ:
        return (hidden + inputs - 1) + hidden + (2 * hidden - 1) + hidden + (outputs + hidden - 1)
    return outputs * inputs


def scratch_for(network: Network) -> Floats:
    return np.empty((3, max(len(network.mean), network.hidden)))


@inner
def toeplitz_offset(i: int, j: int, m: int) -> int:
    """Where entry (i, j) of a Toeplitz matrix with m rows lies among the matrix's weights."""
    return i - j if i >= j else m - 1 + j - i


@inner
def _toeplitz(weights: Floats, first: int, x: Floats, n: int, out: Floats, m: int) -> int:
    """out = W x, where the m x n matrix W starts at `weights[first]`; returns where it ends."""
    for i in range(m):
        total = 0.0
        for j in range(n):
            total += weights[first + toeplitz_offset(i, j, m)] * x[j]
        out[i] = total
    return first + m + n - 1


@kernel
def act(
    network: Network, weights: Floats, observation: Floats, scratch: Floats, out: Floats
) -> None:
    """Write the action, or for a discrete task each action's preference, to `out`."""
    inputs, hidden = len(observation), network.hidden
    for j in range(inputs):
        scratch[0, j] = (observation[j] - network.mean[j]) * network.gain[j]
    if network.kind == TOEPLITZ:
        first = 0
        for layer in range(2):
            units = scratch[layer + 1]
            first = _toeplitz(
                weights, first, scratch[layer], hidden if layer else inputs, units, hidden
            )
            for i in range(hidden):
                total = units[i] + weights[first + i]
                units[i] = max(total, 0.0) if network.relu else math.tanh(total)
            first += hidden
        _toeplitz(weights, first, scratch[2], hidden, out, len(out))
    else:
        for i in range(len(out)):
            total = 0.0
            for j in range(inputs):
                total += weights[i * inputs + j] * scratch[0, j]
            out[i] = total
    for i in range(len(out)):
        low, high = network.low[i], network.high[i]
        if network.kind != UNBOUNDED and math.isfinite(low):
            action = (low + high) / 2 + (high - low) / 2 * math.tanh(out[i])
            out[i] = low if action < low else high if action > high else action
        if network.single:
            out[i] = np.float32(out[i])
