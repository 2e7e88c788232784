"""Any policy as a plain list of layers, and such a list as a network that the engines play."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ttopt_nb.rl.network import (
    DENSE,
    FACTORED,
    SCALED,
    TOEPLITZ,
    Network,
    layer_size,
    toeplitz_offset,
    with_layers,
)
from ttopt_nb.support.arrays import Floats


class Candidate(NamedTuple):
    network: Network
    weights: Floats


class Layer(NamedTuple):
    """`scales * (matrix @ (gains * x)) + biases`. An activation follows all but the last."""

    matrix: Floats
    gains: Floats
    scales: Floats
    biases: Floats

    @property
    def real(self) -> Floats:
        return self.scales[:, None] * self.matrix * self.gains


def real_layer(matrix: Floats, biases: Floats) -> Layer:
    return Layer(matrix, np.ones(matrix.shape[1]), np.ones(len(matrix)), biases)


def activated(sums: Floats, relu: bool) -> Floats:
    return np.maximum(sums, 0) if relu else np.tanh(sums)


def layers_of(candidate: Candidate) -> list[Layer]:
    """The first takes `(observation - mean) * gain`. A product of two matrices becomes one."""
    (network, rest), layers, unit = candidate, list[Layer](), 0
    for index, (n, m) in enumerate(zip(network.widths[:-1], network.widths[1:], strict=True)):
        entries, count = layer_size(network, index)
        matrix, biases, rest = np.split(rest, [entries, entries + count])
        if network.kind == TOEPLITZ:
            matrix = matrix[[toeplitz_offset(i, j, m) for i, j in np.ndindex(m, n)]]
        last = index == len(network.widths) - 2
        scales, gains = (
            np.resize(network.scales[index:] if last else network.scales[index], m),
            np.ones(n),
        )
        biases = scales * biases if count else np.zeros(m)
        if network.kind == SCALED:
            gains = network.units[2, unit - n : unit] if index else gains
            (scales, biases, _), unit = network.units[:, unit : unit + m], unit + m
        layers.append(Layer(matrix.reshape(m, n), gains, scales, biases))
    if network.kind != FACTORED:
        return layers
    pairs = zip(layers[::2], layers[1::2], strict=True)
    return [real_layer(left.real @ right.real, left.real @ right.biases) for right, left in pairs]


def layers_on_float_centres(candidate: Candidate) -> tuple[Floats, list[Layer]]:
    """The inputs' centres as a C `float` holds them, and layers whose biases make up for that."""
    network, (first, *rest) = candidate.network, layers_of(candidate)
    largest = np.finfo(np.float32).max
    centres = network.mean.clip(-largest, largest).astype(np.float32).astype(np.float64)
    shift = first.real @ ((centres - network.mean) * network.gain)
    return centres, [first._replace(biases=first.biases + shift), *rest]


def has_bias(candidate: Candidate) -> bool:
    """Whether an observation of zero may give another action than the middle one."""
    centred = (candidate.network.mean * candidate.network.gain).any()
    return bool(centred or any(layer.biases.any() for layer in layers_of(candidate)))


def _shaped(network: Network, kind: int, layers: Sequence[Layer]) -> Network:
    return with_layers(network, kind, [len(layer.matrix) for layer in layers[:-1]])


def dense(network: Network, layers: Sequence[Layer]) -> Candidate:
    """With real weights. `network` gives the inputs, the activation and the actions."""
    weights = np.concatenate(
        [part for layer in layers for part in (layer.real.ravel(), layer.biases)]
    )
    return Candidate(_shaped(network, DENSE, layers), weights)


def scaled(network: Network, layers: Sequence[Layer]) -> Candidate:
    """With the matrices as its weights."""
    units = [[layer.scales, layer.biases, np.ones(len(layer.matrix))] for layer in layers]
    for own, after in zip(units, layers[1:], strict=False):
        own[2] = after.gains
    shape = _shaped(network, SCALED, layers)._replace(
        gain=network.gain * layers[0].gains, units=np.hstack(units)
    )
    return Candidate(shape, np.concatenate([layer.matrix.ravel() for layer in layers]))


def rewhitened(candidate: Candidate, network: Network) -> Candidate:
    """The same policy, with real weights, on another network's centres and gains."""
    (first, *rest), old = layers_of(candidate), candidate.network
    raw = first.real * old.gain
    matrix = np.divide(raw, network.gain, out=np.zeros_like(raw), where=network.gain != 0)
    first = real_layer(matrix, first.biases + raw @ (network.mean - old.mean))
    return dense(old._replace(mean=network.mean, gain=network.gain), [first, *rest])
