"""What CMA-ES moves: a policy's real weights, or the few real numbers of one that is on levels."""

from typing import Protocol

import numpy as np

from ttopt_nb.rl.layers import Candidate, Layer, dense, layers_of, scaled
from ttopt_nb.rl.network import Network
from ttopt_nb.rl.rollouts.episodes import Episodes
from ttopt_nb.rl.whitening import Moments, whitened
from ttopt_nb.support.arrays import Floats


class Genome(Protocol):
    network: Network  # dense; it plays what `weights` gives
    first: Floats

    def weights(self, samples: Floats) -> Floats: ...

    def candidate(self, sample: Floats) -> Candidate: ...

    def take_in(self, episodes: Episodes) -> None:
        return None


class RealWeights(Genome):
    """With `seen`, all episodes from those on whiten its inputs; only with `bias` centre them."""

    def __init__(self, start: Candidate, bias: bool, seen: Episodes | None = None) -> None:
        self.network, self.first = start
        ones = [
            layer._replace(matrix=np.ones_like(layer.matrix), biases=bias + 0 * layer.biases)
            for layer in layers_of(start)
        ]
        self._free = dense(self.network, ones).weights != 0
        self._moments = None if seen is None else Moments(len(self.network.mean), bias)
        if seen is not None:
            self.take_in(seen)

    def weights(self, samples: Floats) -> Floats:
        return samples * self._free

    def candidate(self, sample: Floats) -> Candidate:
        return Candidate(self.network, self.weights(sample))

    def take_in(self, episodes: Episodes) -> None:
        if self._moments is not None:
            self.network = whitened(self.network, *self._moments.after(episodes))


class Scales(Genome):
    """The levels are held. It has logarithmic factors on gains and scales, and shifts of biases."""

    def __init__(self, start: Candidate, bias: bool) -> None:
        self._layers, self._bias = layers_of(start), bias
        self.network = dense(start.network, self._layers).network
        sizes = [len(part) for layer in self._layers for part in layer[1:]]
        self.first, self._cuts = np.zeros(sum(sizes)), np.cumsum(sizes)[:-1]

    def _moved(self, samples: Floats) -> list[Layer]:
        parts = iter(np.split(samples.clip(-30, 30), self._cuts, axis=-1))
        return [
            Layer(
                layer.matrix,
                layer.gains * np.exp(next(parts)),
                layer.scales * np.exp(next(parts)),
                layer.biases + self._bias * next(parts),
            )
            for layer in self._layers
        ]

    def weights(self, samples: Floats) -> Floats:
        parts = []
        for matrix, gains, scales, biases in self._moved(samples):
            parts += [
                (scales[:, :, None] * matrix * gains[:, None]).reshape(len(samples), -1),
                biases,
            ]
        return np.hstack(parts)

    def candidate(self, sample: Floats) -> Candidate:
        return scaled(self.network, self._moved(sample))
