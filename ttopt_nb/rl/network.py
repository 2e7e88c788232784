"""The policy's arithmetic. Every rollout and every saved policy runs this one kernel."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ttopt_nb.jit import inner, kernel, unsigned
from ttopt_nb.support.arrays import Floats, Ints

# FACTORED is DENSE with each matrix as a product of two, which are two layers here.
# SCALED has a matrix for each layer, and its other numbers in `units`.
TOEPLITZ, LINEAR, UNBOUNDED, DENSE, FACTORED, SCALED = range(6)
KINDS = {
    "toeplitz": TOEPLITZ,
    "linear": LINEAR,
    "unbounded": UNBOUNDED,
    "dense": DENSE,
    "factored": FACTORED,
    "scaled": SCALED,
}
ACTIVATIONS = ("tanh", "relu")
MOST_ENTRIES = 2**25  # of a policy's matrices
STRIP = 4  # rows of a matrix that are summed side by side
_LN2_HEAD, _LN2_REST = 0.6931471803691238, 1.9082149292705877e-10  # multiples of the head are exact
_ROUNDER = 1.5 * 2**52  # adding it rounds to a whole number, which the last bits then hold
_EXPONENTIAL = 1 / np.array([[math.factorial(n), math.factorial(n - 1)] for n in range(13, 1, -2)])


class Network(NamedTuple):
    """A policy's shape: everything but its weights."""

    kind: int
    widths: Ints  # the inputs, the units of each hidden layer, and the outputs
    scales: Floats  # of the sums: one for each hidden layer, then one for each output
    relu: bool
    single: bool  # round actions to float32, as the task's action space does
    mean: Floats  # the inputs are (observation - mean) * gain
    gain: Floats
    low: Floats  # tanh's range maps to [low, high]; with an infinite end, a sum is only clipped
    high: Floats
    # (3, units of all layers): the scale and the bias of each one's sum, and the gain of its output
    units: Floats = np.empty((3, 0))
    clipped: bool = False  # no tanh at the end: every sum is only clipped to [low, high]


def bare_network(relu: bool, single: bool, inputs: int, low: Floats, high: Floats) -> Network:
    """Linear, on inputs as they come."""
    widths, ones = np.array([inputs, len(low)], np.int64), np.ones(inputs)
    return Network(LINEAR, widths, np.ones(len(low)), relu, single, 0 * ones, ones, low, high)


def with_layers(network: Network, kind: int, hidden: Sequence[int]) -> Network:
    """The same inputs and actions, with these hidden layers and no scaling."""
    widths = np.array([len(network.mean), *hidden, len(network.low)], np.int64)
    scales, units = np.ones(len(hidden) + widths[-1]), np.empty((3, 0))
    return network._replace(kind=kind, widths=widths, scales=scales, units=units)


@inner
def layer_size(network: Network, layer: int) -> tuple[int, int]:
    """How many weights a layer's matrix takes, and how many the bias that follows it."""
    m, n = network.widths[layer + 1], network.widths[layer]
    biased = network.kind == DENSE or layer < len(network.widths) - 2
    biased &= network.kind != SCALED and (network.kind != FACTORED or layer % 2 == 0)
    return m + n - 1 if network.kind == TOEPLITZ else m * n, m if biased else 0


@inner
def has_activation(network: Network, layer: int) -> bool:
    return layer < len(network.widths) - 2 and (network.kind != FACTORED or layer % 2 == 1)


def squashed_outputs(network: Network) -> NDArray[np.bool_]:
    """Which outputs go through a tanh."""
    if network.kind == UNBOUNDED or network.clipped:
        return np.zeros(len(network.low), np.bool_)
    return np.isfinite(network.high - network.low)


def matrix_entries(widths: Ints) -> int:
    """Of all layers, written out in full, as an engine holds them for each episode."""
    return sum(int(m) * int(n) for m, n in itertools.pairwise(widths))


def weight_count(network: Network) -> int:
    return int(sum(sum(layer_size(network, layer)) for layer in range(len(network.widths) - 1)))


@inner
def toeplitz_offset(i: int, j: int, m: int) -> int:
    """Where entry (i, j) of a Toeplitz matrix with m rows lies among the matrix's weights."""
    return i - j if i >= j else m - 1 + j - i


@inner
def _strips(rows: int) -> int:
    return (rows + STRIP - 1) // STRIP


@inner
def workspace_shapes(network: Network, count: int) -> tuple[tuple[int, int, int], tuple[int, int]]:
    """The shapes of `matrices` and `units` for `count` policies."""
    length, widest = 0, len(network.mean)
    for layer in range(len(network.widths) - 1):
        m, n = network.widths[layer + 1], network.widths[layer]
        length, widest = length + _strips(m) * (n + 1), max(widest, STRIP * _strips(m))
    return (count, length, STRIP), (2, count * widest)


@kernel
def lay_out(network: Network, weights: Floats, matrix: Floats) -> None:
    """Write a policy in the order in which `act` reads it: strips of rows, each with its bias."""
    first = line = unit = 0
    for layer in range(len(network.widths) - 1):
        m, n = network.widths[layer + 1], network.widths[layer]
        entries, biases = layer_size(network, layer)
        last = layer == len(network.widths) - 2
        for strip in range(_strips(m)):
            for k in range(STRIP):
                i = STRIP * strip + k
                scale = network.scales[layer + last * min(i, m - 1)]
                for j in range(n):
                    offset = toeplitz_offset(i, j, m) if network.kind == TOEPLITZ else i * n + j
                    matrix[line + j, k] = scale * weights[first + offset] if i < m else 0.0
                matrix[line + n, k] = scale * weights[first + entries + i] if i < biases else 0.0
                if network.kind == SCALED and i < m:
                    for j in range(n):
                        gain = network.units[2, unit - n + j] if layer else 1.0
                        matrix[line + j, k] *= network.units[0, unit + i] * gain
                    matrix[line + n, k] = network.units[1, unit + i]
            line += n + 1
        first, unit = first + entries + biases, unit + m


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
    bounded = network.kind != UNBOUNDED
    squashed = bounded and not network.clipped
    for i in range(len(network.low)):
        squashed &= math.isfinite(network.high[i] - network.low[i])
    for layer in range(len(network.widths) - 1):
        m, n = network.widths[layer + 1], network.widths[layer]
        width = STRIP * _strips(m)
        for strip in range(_strips(m)):
            for policy in range(count):
                sums = _multiply(matrices[unsigned(policy)], line, x, policy * stride, n)
                for k in range(STRIP):
                    y[unsigned(policy * width + STRIP * strip + k)] = sums[k]
            line += n + 1
        activated = has_activation(network, layer)
        if activated and network.relu:
            for i in range(unsigned(count * width)):
                y[i] = max(y[i], 0.0)
        elif activated or (squashed and layer == len(network.widths) - 2):
            for i in range(unsigned(count * width)):
                y[i] = tanh(y[i])
        x, y, stride = y, x, width
    for policy in range(count):
        for i in range(unsigned(out.shape[1])):
            action, low, high = x[unsigned(policy * stride) + i], network.low[i], network.high[i]
            if bounded and not network.clipped and math.isfinite(high - low):
                action = (low + high) / 2 + (high - low) / 2 * (
                    action if squashed else tanh(action)
                )
            if bounded:
                action = low if action < low else high if action > high else action
            out[unsigned(policy), i] = np.float32(action) if network.single else action
