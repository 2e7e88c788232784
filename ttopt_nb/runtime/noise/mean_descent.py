"""An evolution strategy that lowers the mean of a noisy function, for when noise hides the rest.

CMA-ES sees only ranks, which follow the median, and so it ignores a rare crash or a rare prize.
This takes the natural gradient of the values themselves, as NES does (Wierstra et al., 2014).
"""

import math
from collections.abc import Callable

import numpy as np

from ttopt_nb.support.arrays import Floats

_SPREAD_MEMORY = 0.7  # a generation without a rare event must not weigh more than one with it
_RATE_CHANGE = 0.5  # of its logarithm, when two gradients in a row point the same way
_VISIBLE_ERRORS, _VISIBLE_SHARE = 3, 0.4
_FULL_SHRINK_POPULATION = 20


class MeanDescent:
    """`steps_of` turns standard normal rows into steps, and so fixes the samples' shape."""

    def __init__(
        self,
        mean: Floats,
        steps_of: Callable[[Floats], Floats],
        population: int,
        rng: np.random.Generator,
    ) -> None:
        self.mean, self._steps_of, self._rng = mean, steps_of, rng
        self.population, dimension = population, len(mean)
        self._width, self._spread = 1.0, 0.0
        self._rate, self._direction = math.sqrt(population / dimension) / 2, np.zeros(dimension)
        # Narrow samples would see noise alone. So they shrink only while their curvature stands
        # out: by some standard errors, or by a share of what a bowl without noise would show.
        standard_error, of_a_bowl = 2 / math.sqrt(dimension * population), math.sqrt(2 / dimension)
        self._visible = min(_VISIBLE_ERRORS * standard_error, _VISIBLE_SHARE * of_a_bowl)

    def ask(self) -> Floats:
        """Mirrored pairs, which keep the curvature out of the gradient."""
        half = self._rng.standard_normal((math.ceil(self.population / 2), len(self.mean)))
        self._normals = np.vstack([half, -half])[: self.population]
        return self.mean + self._width * self._steps_of(self._normals)

    def tell(self, scores: Floats) -> None:
        """A score that is not finite counts as a little worse than the worst."""
        finite = scores < math.inf
        if not finite.any():
            self._width /= 2
            return
        scores = np.where(finite, scores, scores[finite].max() + _deviation(scores[finite]))
        self._spread = max(_deviation(scores), _SPREAD_MEMORY * self._spread)
        if not 0 < self._spread < math.inf:
            return
        weights = (scores - (scores / len(scores)).sum()) / self._spread / len(scores)
        self._descend(weights @ self._normals)
        curvature = weights @ np.square(self._normals).mean(axis=1)
        trust = min(self.population / _FULL_SHRINK_POPULATION, 1)
        self._width *= math.exp(-trust * max(curvature - self._visible, 0) / 2)

    def _descend(self, gradient: Floats) -> None:
        """The rate rises while gradients agree, and falls while they turn back (Kesten's rule)."""
        length = float(np.linalg.norm(gradient))
        if length == 0:
            return
        direction = gradient / length
        self._rate *= math.exp(_RATE_CHANGE * direction @ self._direction)
        self._rate = max(min(self._rate, 1 / length), 1)  # a step is one deviation at most
        self._direction = direction
        self.mean = self.mean - self._rate * self._width * self._steps_of(gradient[None])[0]


def _deviation(scores: Floats) -> float:
    """Without overflow, since penalties may be huge."""
    largest = float(np.abs(scores).max()) or 1.0
    return largest * float(np.std(scores / largest))
