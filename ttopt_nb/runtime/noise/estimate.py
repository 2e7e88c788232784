"""The point that a noisy run reports, and its value from calls that chose nothing."""

import math

import numpy as np

from ttopt_nb.support.arrays import Floats


def mean_of(scores: Floats) -> Floats:
    """By row, of those that are finite. A point that fails more often than not ranks worst."""
    finite = np.isfinite(scores)
    counts = finite.sum(axis=-1)
    means = (np.where(finite, scores, 0.0) / np.maximum(counts, 1)[..., None]).sum(axis=-1)
    return np.where(2 * counts >= max(scores.shape[-1], 1), means, math.inf)


class Estimate:
    def __init__(self, point: Floats, scores: list[float]) -> None:
        self.point, self.scores = point.copy(), scores

    @property
    def mean(self) -> float:
        return float(mean_of(np.array(self.scores)))

    @property
    def error(self) -> float:
        """The standard error of `mean`."""
        finite = [score for score in self.scores if score < math.inf]
        if len(finite) < 2:
            return math.nan
        return float(np.std(finite, ddof=1) / math.sqrt(len(finite)))
