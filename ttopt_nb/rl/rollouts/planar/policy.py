"""`network.act` across the lanes, in single precision. One kernel serves networks of all shapes."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from ttopt_nb.jit.emitting import Array
from ttopt_nb.rl.network import (
    STRIP,
    UNBOUNDED,
    Network,
    has_activation,
    squashed_outputs,
    workspace_shapes,
)
from ttopt_nb.rl.rollouts.planar.elementary import tanh
from ttopt_nb.rl.rollouts.planar.lanes import Format, cell, clip, emitting, read, when, where
from ttopt_nb.rl.rollouts.planar.tables import (
    Index,
    add_moments,
    each,
    index_at,
    length_of,
    number_at,
    row_of,
)
from ttopt_nb.support.arrays import Floats, Ints

_PLAIN, _TANH, _RELU = range(3)


class _Layer(NamedTuple):
    """It reads units from one half of their table, and writes strips of them to the other."""

    target: Any  # the first row that it writes
    strips: Any
    source: Any  # the first row that it reads
    inputs: Any
    weights: Any  # their first row among the matrices
    activation: Any


class Plan(NamedTuple):
    """A network's shape, as `act` takes it."""

    layers: Ints  # a `_Layer` in each row
    mean: Floats
    gain: Floats
    low: Floats
    high: Floats
    squashed: Ints  # 1 for an output that goes through tanh


def plan_of(network: Network) -> Plan:
    widths, (_, (_, widest)) = network.widths.tolist(), workspace_shapes(network, 1)
    layers, weights = [], 0
    for number, (inputs, outputs) in enumerate(itertools.pairwise(widths)):
        strips = -(-outputs // STRIP)
        source, target = (widest, 0) if number % 2 else (0, widest)
        activation = _RELU if network.relu else _TANH
        if not has_activation(network, number):
            activation = _PLAIN
        layers.append(_Layer(target, strips, source, inputs, weights, activation))
        weights += strips * STRIP * (inputs + 1)
    low, high = network.low, network.high
    if network.kind == UNBOUNDED:
        low, high = np.full(len(low), -np.inf), np.full(len(high), np.inf)
    # The kernel is called by address, where nothing converts its arguments.
    mean, gain, low, high = (
        np.array(a, np.float64) for a in (network.mean, network.gain, low, high)
    )
    squashed = squashed_outputs(network).astype(np.int64)
    return Plan(np.array(layers, np.int64), mean, gain, low, high, squashed)


def _layer_at(layers: Array, number: Index) -> _Layer:
    columns = len(_Layer._fields)
    return _Layer(*(index_at(layers, number * columns + column) for column in range(columns)))


def _apply(layer: _Layer, matrices: Array, units: Array) -> None:
    target, strips, source, inputs, weights, activation = layer
    with each(strips) as strip:
        first = weights + strip * (inputs + 1) * STRIP
        biases = first + inputs * STRIP
        sums = [cell(row_of(matrices, biases + k)) for k in range(STRIP)]
        with each(inputs) as j:
            unit = read(row_of(units, source + j))
            for k, total in enumerate(sums):
                total.set(total + row_of(matrices, first + j * STRIP + k) * unit)
        with when(activation.equals(_TANH)):
            for total in sums:
                total.set(tanh(total))
        with when(activation.equals(_RELU)):
            for total in sums:
                total.set(where(total < 0.0, 0.0, total))
        for k, total in enumerate(sums):
            row_of(units, target + strip * STRIP + k).set(total)


def act(
    vectors: Format,
    builder: Any,
    observation: Array,
    sums: Array,
    squares: Array,
    matrices: Array,
    units: Array,
    action: Array,
    layers: Array,
    mean: Array,
    gain: Array,
    low: Array,
    high: Array,
    squashed: Array,
) -> None:
    """Add the observation to as many moments as there are rows for, and write the action.

    The first six arrays have a column for each lane; that of `matrices` is what `lay_out` wrote.
    The others are a `Plan`.
    """
    with emitting(builder, vectors):
        with each(length_of(sums)) as i:
            add_moments(sums, squares, i, row_of(observation, i))
        with each(length_of(mean)) as i:
            centred = row_of(observation, i) - number_at(mean, i)
            row_of(units, i).set(centred * number_at(gain, i))
        with each(length_of(layers)) as number:
            _apply(_layer_at(layers, number), matrices, units)
        outputs = _layer_at(layers, length_of(layers) + -1).target
        with each(length_of(low)) as i:
            lowest, highest = number_at(low, i), number_at(high, i)
            total = cell(row_of(units, outputs + i))
            with when(index_at(squashed, i).equals(1)):
                total.set((lowest + highest) / 2 + (highest - lowest) / 2 * tanh(total))
            row_of(action, i).set(clip(total, lowest, highest))
