"""What played episodes say about any policy's return: a Gaussian process over behaviours.

Each candidate plays one episode. The process pools the scores of policies that behave alike, which
averages the luck of starts away without replaying anything. It only steers the search, so it works
in single precision.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas, lapack

from ttopt_nb.jit import Floats, Ints
from ttopt_nb.rl.network import Network
from ttopt_nb.rl.rollouts.episodes import Episodes, joined, played_out, some_of, states_in
from ttopt_nb.rl.training.behaviour import Behaviours, Singles

_LATEST, _BEST = 112, 48  # the episodes that are remembered; twice the first when mature
_STATES, _EPISODES_PER_STATES = 32, 192
ELITE = 16
# In units of the scores' deviation, and then of their variance.
BOLD, CAUTIOUS = 5.0, 1.5
_NOISE, _LUCK_OF_A_START = 0.15, 0.15
# Quantiles of the scores: a disaster counts as the first, and the unknown as the second.
_WORST, _PRIOR = 0.1, 0.3
_LEAST_REACH = 0.1  # of the widest so far, so that a converging search still looks around


def distances(first: Singles, second: Singles) -> Singles:
    centre = second.mean(axis=0)  # else rounding would swamp the distances of close neighbours
    first, second = first - centre, second - centre
    squares = first @ (-2 * second.T)
    squares += np.einsum("ij,ij->i", first, first)[:, None]
    squares += np.einsum("ij,ij->i", second, second)
    return np.sqrt(np.abs(squares, out=squares), out=squares)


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


class ReturnModel:
    """`episodes` are the ones remembered, oldest first, and `estimates` their policies' returns.

    The schedule sets `mature`, once the restart has found its gait, and `optimism`.
    """

    def __init__(
        self,
        network: Network,
        nothing: Episodes,
        rng: np.random.Generator,
        counts: Sequence[int] = (),
    ) -> None:
        self.episodes, self.estimates = nothing, np.empty(0)
        self._network, self._rng, self._counts = network, rng, counts
        self.mature, self.optimism = False, BOLD
        self._seen, self._renewal, self._widest = 0, 0, 1e-3

    def add(self, scored: Episodes) -> None:
        kept = np.arange(len(self.estimates)) >= len(self.estimates) - _LATEST * (1 + self.mature)
        kept[np.argsort(-self.estimates, kind="stable")[:_BEST]] = True
        self.episodes = joined([some_of(self.episodes, kept), scored])
        self.estimates = np.concatenate([self.estimates[kept], scored.returns])
        self._seen += len(scored.returns)
        # The states follow the elite, and often at first, while the elite changes fast.
        if self._seen > self._renewal:
            self._renewal = self._seen + min(self._seen, _EPISODES_PER_STATES)
            self.behaviours = Behaviours(self._network, self._elite_states(), self._counts)
            self._known = self.behaviours(self.episodes.weights)
        else:
            self._known = np.concatenate([self._known[kept], self.behaviours(scored.weights)])
        self._fit()

    def elite(self, count: int = ELITE) -> Episodes:
        """The best episodes by estimate, best first; those that were played out come first."""
        return some_of(self.episodes, self._ranking()[:count])

    @property
    def best(self) -> tuple[float, Floats]:
        """The first of the elite: its estimate and its weights."""
        first = self._ranking()[0]
        return float(self.estimates[first]), self.episodes.weights[first]

    def promise(self, behaviours: Singles) -> Singles:
        """An upper confidence bound on the returns, in deviations above the prior."""
        likeness = self._likeness(distances(behaviours, self._known))
        mean = likeness @ self._loads
        whitened = blas.strmm(1.0, self._whitener, likeness.T, lower=True, overwrite_b=True)
        doubt = np.sqrt(np.maximum(1 - np.einsum("ij,ij->j", whitened, whitened), 0))
        return mean + self.optimism * doubt

    def _likeness(self, apart: Singles) -> Singles:
        apart *= -1 / self.reach
        return np.exp(apart, out=apart)

    def _ranking(self) -> Ints:
        return np.lexsort((-self.estimates, ~played_out(self.episodes)))

    def _elite_states(self) -> Floats:
        return self._rng.choice(states_in(self.elite(), self._network.mean), _STATES)

    def _fit(self) -> None:
        scores, starts = self.episodes.returns, self.episodes.starts
        finite = scores[np.isfinite(scores)]
        worst, prior = (quantile(finite, share) if len(finite) else 0 for share in (_WORST, _PRIOR))
        scores = np.maximum(scores, worst) - prior
        deviation = scores.std() or 1.0

        apart = distances(self._known, self._known)
        median = quantile(apart[::5, 1::5], 0.5) if len(apart) > 1 else 0.0
        self._widest = max(self._widest, median)
        self.reach = max(median, _LEAST_REACH * self._widest)
        likeness = self._likeness(apart)
        self._whitener = _whitener(
            likeness + np.float32(_LUCK_OF_A_START) * (starts[:, None] == starts)
        )
        self._loads = self._whitener.T @ (self._whitener @ (scores / deviation).astype(np.float32))
        self.estimates = prior + deviation * (likeness @ self._loads).astype(np.float64)
