"""What played episodes say about any policy's return: a Gaussian process over embeddings.

Each candidate plays one episode. The process pools the scores of policies that behave alike, which
averages the luck of starts away without replaying anything. It only steers the search, so it works
in single precision.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas, lapack

from ttopt_nb.jit import jit
from ttopt_nb.rl.network import Network
from ttopt_nb.rl.rollouts.episodes import (
    Episodes,
    joined,
    played_out,
    some_of,
    states_in,
    write_back,
)
from ttopt_nb.rl.training.embedding import Embedding, Singles
from ttopt_nb.support.arrays import Floats, Ints

# It remembers so many episodes: the best ones, and the latest.
_MEMORY, _MATURE_MEMORY, _BEST = 160, 272, 48
_STATES, _EPISODES_PER_STATES = 32, 192
ELITE = 16
# In units of the scores' deviation, and then of their variance.
BOLD, CAUTIOUS = 5.0, 1.5
_NOISE, _LUCK_OF_A_START = np.float32(0.15), np.float32(0.15)
# Quantiles of the scores: a disaster counts as the first, and the unknown as the second.
_WORST, _PRIOR = 0.1, 0.3
_LEAST_REACH = 0.1  # of the widest so far, so that a converging search still looks around


@jit(fastmath=True)
def _squared_lengths(rows: Singles) -> Singles:
    lengths = np.empty(len(rows), np.float32)
    for i in range(len(rows)):
        total = np.float32(0)
        for j in range(rows.shape[1]):
            total += rows[i, j] * rows[i, j]
        lengths[i] = total
    return lengths


@jit(fastmath=True)
def _to_distances(products: Singles, first: Singles, second: Singles) -> None:
    """In place, from the rows' products and squared lengths: |a - b|^2 = a.a + b.b - 2 a.b."""
    for i in range(len(first)):
        for j in range(len(second)):
            products[i, j] = np.sqrt(abs(first[i] + second[j] - np.float32(2) * products[i, j]))


def distances(first: Singles, second: Singles) -> Singles:
    """Between the rows of both. They must lie around 0, or rounding swamps close neighbours."""
    products = first @ second.T
    _to_distances(products, _squared_lengths(first), _squared_lengths(second))
    return products


@jit()
def _covariance(likeness: Singles, starts: Ints) -> Singles:
    """Of the episodes' scores, but for their own noise. Those from one start share its luck."""
    covariance = np.empty_like(likeness)
    for i in range(len(starts)):
        for j in range(len(starts)):
            shared = _LUCK_OF_A_START if starts[i] == starts[j] else np.float32(0)
            covariance[i, j] = likeness[i, j] + shared
    return covariance


def quantile(values: Floats | Singles, share: float) -> float:
    """The nearest rank. NumPy's own is slow at this size."""
    return float(np.sort(values, axis=None)[round(share * (values.size - 1))])


def _whitener(covariance: Singles) -> Singles:
    """The inverse of a Cholesky factor, after the noise is added as often as rounding needs."""
    for _ in range(len(covariance)):
        covariance.flat[:: len(covariance) + 1] += _NOISE
        root, failed = lapack.spotrf(covariance.T, lower=True)
        if not failed:
            break
    return lapack.strtri(root, lower=True, overwrite_c=True)[0]


class Surrogate:
    """`episodes` are the ones remembered, and `estimates` their policies' returns.

    `ranking` has their indices, best first; those that were played out come before all others.
    The schedule sets `mature`, once the restart has found its gait, `optimism` and `batch_size`.
    """

    def __init__(
        self,
        network: Network,
        nothing: Episodes,
        rng: np.random.Generator,
        counts: Sequence[int] = (),
    ) -> None:
        self.episodes, self.estimates = nothing, np.empty(0)
        self.ranking = np.empty(0, np.int64)
        self.mature, self.optimism, self.batch_size = False, BOLD, ELITE
        self._network, self._rng, self._counts = network, rng, counts
        self._arrivals = np.empty(0, np.int64)  # when each of `episodes` came
        self._seen, self._renewal, self._widest = 0, 0, 1e-3

    def add(self, scored: Episodes) -> None:
        """Remember a batch, and fit the process again."""
        rows = self._make_room(scored)
        write_back(scored, self.episodes, rows)
        self.estimates[rows] = scored.returns
        self._arrivals[rows] = self._seen + np.arange(len(rows))
        self._seen += len(rows)
        if self._seen > self._renewal or len(self._known) < len(self.estimates):
            self._describe_all()
        else:
            self._known[rows] = self.embed(scored.weights)
        self._fit()
        self._rank()

    @property
    def best(self) -> tuple[float, Floats]:
        """The first of the ranking: its estimate, or -inf if all have diverged, and its weights."""
        first = self.ranking[0]
        estimate = self.estimates[first] if np.isfinite(self.episodes.returns).any() else -np.inf
        return float(estimate), self.episodes.weights[first].copy()

    def embed(self, weights: Floats) -> Singles:
        """Measured from the mean of the remembered ones."""
        embeddings = self._embedding(weights)
        embeddings -= self._centre
        return embeddings

    def predict(self, embeddings: Singles) -> tuple[Singles, Singles]:
        """The mean returns and their upper confidence bounds, in deviations above the prior."""
        likeness = self._likeness(distances(embeddings, self._known))
        means = likeness @ self._loads
        whitened = blas.strmm(1.0, self._whitener, likeness.T, lower=True, overwrite_b=True)
        doubt = np.sqrt(np.maximum(1 - _squared_lengths(whitened.T), 0))
        return means, (means + self.optimism * doubt).astype(np.float32)

    def _make_room(self, scored: Episodes) -> Ints:
        """The rows for a batch: new ones, then those of the oldest that are not among the best."""
        count, size = len(scored.returns), len(self.estimates)
        memory = max(_MATURE_MEMORY if self.mature else _MEMORY, _BEST + count)
        added = min(max(memory - size, 0), count)
        others = np.argsort(-self.estimates, kind="stable")[_BEST:]
        oldest = others[np.argsort(self._arrivals[others])[: count - added]]
        if added:
            self.episodes = joined([self.episodes, some_of(scored, slice(added))])
            self.estimates = np.concatenate([self.estimates, np.zeros(added)])
            self._arrivals = np.concatenate([self._arrivals, np.zeros(added, np.int64)])
        return np.concatenate([np.arange(size, size + added), oldest])

    def _describe_all(self) -> None:
        # The states follow the elite, and often at first, while the elite changes fast.
        if self._seen > self._renewal:
            self._renewal = self._seen + min(self._seen, _EPISODES_PER_STATES)
            self._rank()
            met = states_in(some_of(self.episodes, self.ranking[:ELITE]), self._network.mean)
            states = self._rng.choice(met, _STATES)
            self._embedding = Embedding(self._network, states, self._counts)
        self._known: Singles = self._embedding(self.episodes.weights)
        self._centre = self._known.mean(axis=0)
        self._known -= self._centre

    def _likeness(self, apart: Singles) -> Singles:
        apart *= -1 / self.reach
        return np.exp(apart, out=apart)

    def _rank(self) -> None:
        self.ranking = np.lexsort((-self.estimates, ~played_out(self.episodes)))

    def _fit(self) -> None:
        scores = self.episodes.returns
        finite = scores[np.isfinite(scores)]
        worst, prior = (quantile(finite, share) if len(finite) else 0 for share in (_WORST, _PRIOR))
        scores = np.maximum(scores, worst) - prior
        deviation = scores.std() or 1.0

        apart = distances(self._known, self._known)
        median = quantile(apart[::5, 1::5], 0.5) if len(apart) > 1 else 0.0
        self._widest = max(self._widest, median)
        self.reach = max(median, _LEAST_REACH * self._widest)
        likeness = self._likeness(apart)
        self._whitener = _whitener(_covariance(likeness, self.episodes.starts))
        self._loads = self._whitener.T @ (self._whitener @ (scores / deviation).astype(np.float32))
        self.estimates = prior + deviation * (likeness @ self._loads).astype(np.float64)
