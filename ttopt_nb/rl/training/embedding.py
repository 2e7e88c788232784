"""A policy's embedding: its actions in a fixed sample of states, as one vector.

One changed weight may change nothing or everything, so weights say little about which policies
are alike. Embeddings do, and cost no simulator step. They only steer the surrogate, so they are
computed roughly, in single precision and for all states at once; `network.act` is the real policy.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ttopt_nb.jit import jit
from ttopt_nb.rl.network import TOEPLITZ, Network, toeplitz_offset
from ttopt_nb.support.arrays import Floats, Ints

Singles = NDArray[np.float32]

_FARTHEST_INPUT = 1e6  # keeps the sums of a diverging task within single precision
_ZERO, _THREE, _NINE, _TWENTY_SEVEN = np.array([0, 3, 9, 27], np.float32)


@jit(fastmath=True)
def _multiply(weights: Floats, first: int, toeplitz: bool, x: Singles, out: Singles) -> int:
    """out = W x, where W starts at `weights[first]`; returns where it ends."""
    m, n = len(out), len(x)
    for i in range(m):
        for state in range(x.shape[1]):
            out[i, state] = 0
        for j in range(n):
            weight = np.float32(
                weights[first + (toeplitz_offset(i, j, m) if toeplitz else i * n + j)]
            )
            if weight != 0:
                for state in range(x.shape[1]):
                    out[i, state] += weight * x[j, state]
    return first + (m + n - 1 if toeplitz else m * n)


@jit(fastmath=True)
def _activate(units: Singles, bias: float, relu: bool) -> None:
    for state in range(len(units)):
        total = units[state] + np.float32(bias)
        t = min(max(total, -_THREE), _THREE)  # Pade's tanh reaches 1 here
        squashed = t * (_TWENTY_SEVEN + t * t) / (_TWENTY_SEVEN + _NINE * t * t)
        units[state] = max(total, _ZERO) if relu else squashed


@jit()
def _embed(
    weights: Floats, inputs: Singles, shape: tuple[int, bool, bool], ends: Ints, out: Singles
) -> None:
    hidden, toeplitz, relu = shape
    layers = np.empty((2, hidden, inputs.shape[1]), np.float32)
    for policy in range(len(weights)):
        own, actions, x, first = weights[policy], out[policy], inputs, 0
        for layer in range(2 * toeplitz):
            first = _multiply(own, first, True, x, layers[layer])
            x = layers[layer]
            for i in range(hidden):
                _activate(x[i], own[first + i], relu)
            first += hidden
        _multiply(own, first, toeplitz, x, actions)
        for group in range(len(ends) - 1):
            for state in range(actions.shape[1]):
                chosen = ends[group]
                for i in range(ends[group], ends[group + 1]):
                    chosen = i if actions[i, state] > actions[chosen, state] else chosen
                for i in range(ends[group], ends[group + 1]):
                    actions[i, state] = i == chosen
        if len(ends) == 1:
            for i in range(len(actions)):
                _activate(actions[i], 0.0, False)


class Embedding:
    """Maps (n, size) weights to embeddings in `states`: actions within [-1, 1], or one-hot."""

    def __init__(self, network: Network, states: Floats, counts: Sequence[int] = ()) -> None:
        inputs = np.clip((states - network.mean) * network.gain, -_FARTHEST_INPUT, _FARTHEST_INPUT)
        self._inputs, self._outputs = np.array(inputs.T, np.float32, order="C"), len(network.low)
        self._ends = np.cumsum([0, *counts])  # of each discrete action's outputs
        self._shape = int(network.widths[1]), network.kind == TOEPLITZ, network.relu

    def __call__(self, weights: Floats) -> Singles:
        out = np.empty((len(weights), self._outputs, self._inputs.shape[1]), np.float32)
        _embed(weights, self._inputs, self._shape, self._ends, out)
        return out.reshape(len(weights), -1)
