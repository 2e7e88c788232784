"""The policy's arithmetic. Every rollout and every saved policy runs this one kernel."""

import math
from typing import NamedTuple

import numpy as np

from ttopt_nb.support.jit import Floats, inner, kernel, unsigned

TOEPLITZ, LINEAR, UNBOUNDED = range(3)
KINDS = {"toeplitz": TOEPLITZ, "linear": LINEAR, "unbounded": UNBOUNDED}
ACTIVATIONS = ("tanh", "relu")
_STRIP = 4  # rows of a matrix that are summed side by side
_LN2_HEAD, _LN2_REST = 0.6931471803691238, 1.9082149292705877e-10  # multiples of the head are exact
_ROUNDER = 1.5 * 2**52  # adding it rounds to a whole number, which the last bits then hold
_EXPONENTIAL = 1 / np.array([[math.factorial(n), math.factorial(n - 1)] for n in range(13, 1, -2)])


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


@inner
def toeplitz_offset(i: int, j: int, m: int) -> int:
    """Where entry (i, j) of a Toeplitz matrix with m rows lies among the matrix's weights."""
    return i - j if i >= j else m - 1 + j - i


@inner
def _layer_shape(network: Network, layer: int) -> tuple[int, int]:
    """Rows and columns of layer 0, 1 or 2. A linear policy has only the last."""
    first = layer == 0 or network.kind != TOEPLITZ
    return (len(network.low) if layer == 2 else network.hidden), (
        len(network.mean) if first else network.hidden
    )


@inner
def _strips(rows: int) -> int:
    return (rows + _STRIP - 1) // _STRIP


@inner
def workspace_shapes(network: Network, count: int) -> tuple[tuple[int, int, int], tuple[int, int]]:
    """The shapes of `matrices` and `units` for `count` policies."""
    length, widest = 0, len(network.mean)
    for layer in range(0 if network.kind == TOEPLITZ else 2, 3):
        m, n = _layer_shape(network, layer)
        length, widest = length + _strips(m) * (n + 1), max(widest, _STRIP * _strips(m))
    return (count, length, _STRIP), (2, count * widest)


@kernel
def lay_out(network: Network, weights: Floats, matrix: Floats) -> None:
    """Write a policy in the order in which `act` reads it: strips of rows, each with its bias."""
    first = line = 0
    for layer in range(0 if network.kind == TOEPLITZ else 2, 3):
        m, n = _layer_shape(network, layer)
        for strip in range(_strips(m)):
            for k in range(_STRIP):
                i = _STRIP * strip + k
                for j in range(n):
                    offset = toeplitz_offset(i, j, m) if network.kind == TOEPLITZ else i * n + j
                    matrix[line + j, k] = weights[first + offset] if i < m else 0.0
                matrix[line + n, k] = weights[first + m + n - 1 + i] if i < m and layer < 2 else 0.0
            line += n + 1
        first += 2 * m + n - 1


@inner
def tanh(x: float) -> float:
    """Within 3 ulp. Unlike the C library's, it vectorizes, and is the same on every platform."""
    y = -40.0 if abs(x) > 20.0 else -2.0 * abs(x)
    shifted = y * (1 / _LN2_HEAD) + _ROUNDER
    k = shifted - _ROUNDER
    r = y - k * _LN2_HEAD - k * _LN2_REST
    square, even, odd = r * r, 0.0, 0.0
    for term in range(len(_EXPONENTIAL)):
        odd, even = odd * square + _EXPONENTIAL[term, 0], even * square + _EXPONENTIAL[term, 1]
    power = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)  # 2^k
    less_one = power * (r + square * (even + r * odd)) + (power - 1.0)  # e^y - 1
    return math.copysign(less_one / (less_one + 2.0), x)


@inner
def _multiply(matrix: Floats, line: int, x: Floats, first: int, n: int) -> tuple[float, ...]:
    """One strip of a layer: its rows times `x[first : first + n]`, plus their bias."""
    a = b = c = d = 0.0
    for j in range(n):
        column, unit = matrix[unsigned(line + j)], x[unsigned(first + j)]
        a, b, c, d = (
            a + column[0] * unit,
            b + column[1] * unit,
            c + column[2] * unit,
            d + column[3] * unit,
        )
    bias = matrix[unsigned(line + n)]
    return a + bias[0], b + bias[1], c + bias[2], d + bias[3]


@kernel
def act(
    network: Network, matrices: Floats, observations: Floats, units: Floats, out: Floats
) -> None:
    """Write each policy's action, or for a discrete task each action's preference, to `out`."""
    count, stride = observations.shape
    x, y, line = units[0], units[1], 0
    for policy in range(count):
        for j in range(unsigned(stride)):
            seen = observations[unsigned(policy), j] - network.mean[j]
            x[unsigned(policy * stride) + j] = seen * network.gain[j]
    squashed = network.kind != UNBOUNDED and math.isfinite(network.low[0])
    for layer in range(0 if network.kind == TOEPLITZ else 2, 3):
        m, n = _layer_shape(network, layer)
        width = _STRIP * _strips(m)
        for strip in range(_strips(m)):
            for policy in range(count):
                sums = _multiply(matrices[unsigned(policy)], line, x, policy * stride, n)
                for k in range(_STRIP):
                    y[unsigned(policy * width + _STRIP * strip + k)] = sums[k]
            line += n + 1
        if layer < 2 and network.relu:
            for i in range(unsigned(count * width)):
                y[i] = max(y[i], 0.0)
        elif layer < 2 or squashed:
            for i in range(unsigned(count * width)):
                y[i] = tanh(y[i])
        x, y, stride = y, x, width
    for policy in range(count):
        for i in range(unsigned(out.shape[1])):
            action, low, high = x[unsigned(policy * stride) + i], network.low[i], network.high[i]
            if squashed:
                action = (low + high) / 2 + (high - low) / 2 * action
                action = low if action < low else high if action > high else action
            out[unsigned(policy), i] = np.float32(action) if network.single else action
