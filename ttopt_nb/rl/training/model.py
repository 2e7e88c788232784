"""What played episodes say about any policy's return: a Gaussian process over behaviours.

Each candidate plays one episode from a start of its own. The process pools the scores of policies
that behave alike, which averages the luck of starts away without replaying anything.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from ttopt_nb.rl.network import Network
from ttopt_nb.rl.rollouts.episodes import Episodes, joined, played_out, some_of
from ttopt_nb.rl.training.behaviour import Behaviours, Singles
from ttopt_nb.support.jit import Floats, jit

_LATEST, _BEST = 192, 64  # the episodes that are remembered
_STATES, _BATCHES_PER_STATES = 48, 24
ELITE = 16
# In units of the scores' deviation and variance.
_OPTIMISM, _NOISE = 4.0, 0.15
# Quantiles of the scores: a disaster counts as the first, and the unknown as the second.
_WORST, _PRIOR = 0.1, 0.3
_LEAST_REACH = 0.1  # of the widest so far, so that a converging search still looks around


def distances(behaviours: Singles) -> Floats:
    rows = behaviours.astype(np.float64)
    products = rows @ rows.T
    squares = products.diagonal()
    return np.sqrt(np.maximum(squares[:, None] + squares - 2 * products, 0))


@jit(fastmath=True)
def _upper_bounds(
    asked: Singles, known: Singles, reach: float, loads: Singles, whitener: Singles, optimism: float
) -> Floats:
    bounds, likeness = np.empty(len(asked)), np.empty(len(known), np.float32)
    for row in range(len(asked)):
        mean, explained = 0.0, 0.0
        for i in range(len(known)):
            total = np.float32(0)
            for j in range(asked.shape[1]):
                total += (asked[row, j] - known[i, j]) * (asked[row, j] - known[i, j])
            likeness[i] = math.exp(-math.sqrt(total) / np.float32(reach))
            mean += likeness[i] * loads[i]
        for i in range(len(known)):
            total = np.float32(0)
            for j in range(i + 1):
                total += whitener[i, j] * likeness[j]
            explained += float(total * total)
        bounds[row] = mean + optimism * math.sqrt(max(1 - explained, 0.0))
    return bounds


class ReturnModel:
    """`episodes` are the ones remembered, oldest first, and `estimates` their policies' returns."""

    def __init__(
        self,
        network: Network,
        nothing: Episodes,
        rng: np.random.Generator,
        counts: Sequence[int] = (),
    ) -> None:
        self.episodes, self.estimates = nothing, np.empty(0)
        self._network, self._rng, self._counts = network, rng, counts
        self._batches, self._widest = 0, 1e-3

    def add(self, scored: Episodes) -> None:
        kept = np.arange(len(self.estimates)) >= len(self.estimates) - _LATEST
        kept[np.argsort(-self.estimates, kind="stable")[:_BEST]] = True
        self.episodes = joined([some_of(self.episodes, kept), scored])
        self.estimates = np.concatenate([self.estimates[kept], scored.returns])
        # The states follow the elite, and often at first, while the elite changes fast.
        if self._batches % _BATCHES_PER_STATES == 0 or self._batches in (2, 6, 12):
            self.behaviours = Behaviours(self._network, self._elite_states(), self._counts)
        self._batches += 1
        self._fit()

    def elite(self, count: int = ELITE) -> Episodes:
        """The best episodes by estimate, best first; those that were played out come first."""
        return some_of(self.episodes, self._ranking()[:count])

    @property
    def best_estimate(self) -> float:
        return float(self.estimates[self._ranking()[0]])

    def promise(self, behaviours: Singles) -> Floats:
        """An upper confidence bound on the returns, in deviations above the prior."""
        return _upper_bounds(
            behaviours, self._known, self.reach, self._loads, self._whitener, _OPTIMISM
        )

    def _ranking(self) -> np.ndarray:
        return np.lexsort((-self.estimates, ~played_out(self.episodes)))

    def _elite_states(self) -> Floats:
        states = np.concatenate(self.elite().glimpses)
        states = states[np.isfinite(states).all(axis=1)]
        return self._rng.choice(states, _STATES) if len(states) else self._network.mean[None]

    def _fit(self) -> None:
        scores = self.episodes.returns
        finite = scores[np.isfinite(scores)]
        worst, prior = np.quantile(finite, [_WORST, _PRIOR]) if len(finite) else (0.0, 0.0)
        scores = np.maximum(scores, worst) - prior
        deviation = scores.std() or 1.0

        self._known = self.behaviours(self.episodes.weights)
        apart = distances(self._known)
        median = float(np.median(apart[::3, 1::3])) if len(apart) > 1 else 0.0
        self._widest = max(self._widest, median)
        self.reach = max(median, _LEAST_REACH * self._widest)
        covariance = np.exp(apart / -self.reach) + _NOISE * np.eye(len(apart))
        whitener = lapack.dtrtri(np.linalg.cholesky(covariance), lower=True)[0]
        loads = whitener.T @ (whitener @ scores)
        self.estimates = prior + scores - _NOISE * loads
        self._loads = (loads / deviation).astype(np.float32)
        self._whitener = np.array(whitener, np.float32, order="C")
