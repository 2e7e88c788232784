"""From real weights to one matrix on the levels for each layer, at no simulator step.

A layer's real matrix becomes `diag(scales) @ levels @ diag(gains)`. The fit lowers the error of the
layer's outputs in given states: it alternates changes of one or two levels in a row with least
squares for the gains and scales. Each layer also makes up for the errors of those before it.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ttopt_nb.jit import jit
from ttopt_nb.rl.layers import Candidate, Layer, activated, layers_of, scaled
from ttopt_nb.rl.network import squashed_outputs
from ttopt_nb.support.arrays import Floats

_RIDGE = 0.01  # of each input's variance: a rounded policy meets states of its own too
_LEAST_SLOPE = 0.03  # of a squared slope, so that saturated states still count
_CYCLES, _MOST_FOR_PAIRS = 8, 128
_GAIN_SPREAD = 0.35  # of the logarithm, among random starts


@jit(fastmath=True)
def _descend(row: Floats, moments: Floats, pull: Floats, step: float) -> None:
    """Raise `(row @ pull)**2 / (row @ moments @ row)`, which a fitted scale takes off the error."""
    n, moves = len(row), np.array([-step, step, -2 * step, 2 * step])
    for _ in range(8 * n):
        image = moments @ row
        along, size = row @ pull, row @ image + 1e-300
        best, chosen = along * along / size * (1 + 1e-9), (-1, 0.0, 0, 0.0)
        for pairs in range(1 + (n <= _MOST_FOR_PAIRS)):
            for j in range(n if chosen[0] < 0 else 0):
                for move in moves:
                    if abs(row[j] + move) > 1 + 1e-9:
                        continue
                    a, s = (
                        along + move * pull[j],
                        size + move * (2 * image[j] + move * moments[j, j]),
                    )
                    if a * a > best * s > 0:
                        best, chosen = a * a / s, (j, move, 0, 0.0)
                    for k in range(j * pairs):
                        for other in (-step, step):
                            b = a + other * pull[k]
                            t = s + other * (
                                2 * (image[k] + move * moments[j, k]) + other * moments[k, k]
                            )
                            if b * b > best * t > 0 and abs(row[k] + other) <= 1 + 1e-9:
                                best, chosen = b * b / t, (j, move, k, other)
        if chosen[0] < 0:
            return
        row[chosen[0]] += chosen[1]
        row[chosen[2]] += chosen[3]


def _nearest(values: Floats, levels: int) -> Floats:
    indices = np.rint((values + 1) / 2 * (levels - 1)).clip(0, levels - 1)
    return np.linspace(-1, 1, levels)[indices.astype(int)]


def _sizes(matrix: Floats, axis: int) -> Floats:
    sizes = np.sqrt(np.mean(matrix**2, axis=axis))
    return np.maximum(sizes, 1e-3 * sizes.max()) if sizes.any() else np.ones(len(sizes))


class _Fit:
    """For each row: the weighted moments of the inputs, and the real weights that fit best."""

    def __init__(
        self, wanted: Floats, weights: Floats, inputs: Floats, real: Floats, bias: bool
    ) -> None:
        shares = weights / weights.sum(axis=0)
        self._centres, self._levels = shares.T @ inputs * bias, (shares * wanted).sum(axis=0) * bias
        self._importance = weights.mean(axis=0)
        self.moments = np.empty((*real.shape, real.shape[1]))
        self.pulls = np.empty(real.shape)
        for i, (share, centre) in enumerate(zip(shares.T, self._centres, strict=True)):
            weighted = (inputs - centre).T * share
            moments = weighted @ (inputs - centre)
            ridge = _RIDGE * moments.diagonal() + 1e-6 * moments.diagonal().max() + 1e-12
            self.moments[i] = moments + np.diag(ridge)
            self.pulls[i] = weighted @ (wanted[:, i] - self._levels[i]) + ridge * real[i]
        self.real: Any = np.linalg.solve(self.moments, self.pulls[..., None])[..., 0]

    def attempt(self, levels: int, spread: float, rng: np.random.Generator) -> tuple[float, Layer]:
        """A local optimum from a random start, and its error but for a constant."""
        gains = _sizes(self.real / _sizes(self.real, 1)[:, None], 0)
        gains *= np.exp(spread * rng.standard_normal(len(gains)))
        even = self.real / gains
        reach = np.minimum(_sizes(even, 1) * (0.7 + 0.2 * levels), abs(even).max(axis=1) + 1e-300)
        matrix, former = _nearest(even / reach[:, None], levels), np.empty(0)
        for _ in range(_CYCLES):
            moments, pulls = self.moments * gains * gains[:, None], self.pulls * gains
            for row, own, pull in zip(matrix, moments, pulls, strict=True):
                _descend(row, own, pull, 2 / (levels - 1))
            matrix = _nearest(matrix, levels)
            sizes = np.einsum("ij,ijk,ik->i", matrix, moments, matrix) + 1e-300
            rows = matrix * (scales := (matrix * pulls).sum(axis=1) / sizes)[:, None]
            normal = np.einsum(
                "ij,ijk,ik->jk", rows * self._importance[:, None], self.moments, rows
            )
            damping = 1e-6 * normal.diagonal().max() + 1e-300  # an unused input keeps its gain
            pull = self._importance @ (rows * self.pulls) + damping * gains
            gains = np.linalg.solve(normal + damping * np.eye(len(gains)), pull)
            if np.array_equal(matrix, former):
                break
            former = matrix.copy()
        real = rows * gains
        errors = np.einsum("ij,ijk,ik->i", real, self.moments, real) - 2 * (real * self.pulls).sum(
            axis=1
        )
        signs = np.where(scales < 0, -1, 1)[:, None] * np.where(gains < 0, -1, 1)
        layer = Layer(
            _nearest(matrix * signs, levels),
            abs(gains),
            abs(scales),
            self._levels - (real * self._centres).sum(axis=1),
        )
        return float(self._importance @ errors), layer


def roundings(
    real: Candidate,
    states: Floats,
    levels: int,
    rng: np.random.Generator,
    tries: int,
    bias: bool = True,
) -> Iterator[Candidate]:
    """Ever other ones; each layer of each is the best of so many `tries`."""
    network, layers = real.network, layers_of(real)
    first, fits = (states - network.mean) * network.gain, dict[int, _Fit]()
    squashed = squashed_outputs(network)
    while True:
        theirs, ours, rounded = first, first, []
        for index, layer in enumerate(layers):
            sums, last = theirs @ layer.real.T + layer.biases, index == len(layers) - 1
            if index or not fits:
                slopes = (sums > 0) * 1.0 if network.relu and not last else 1 - np.tanh(sums) ** 2
                weights = np.where(squashed if last else True, slopes**2, 1.0) + _LEAST_SLOPE
                if not last:  # a unit counts as much as the next layer listens to it
                    weights *= (layers[index + 1].real ** 2).sum(axis=0) + 1e-12
                fits[index] = _Fit(sums, weights, ours, layer.real, bias)
            attempts = (fits[index].attempt(levels, _GAIN_SPREAD, rng) for _ in range(tries))
            rounded.append(min(attempts, key=lambda attempt: attempt[0])[1])
            theirs = activated(sums, network.relu)
            ours = activated(ours @ rounded[-1].real.T + rounded[-1].biases, network.relu)
        yield scaled(network, rounded)
