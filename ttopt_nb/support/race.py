"""Successive halving of candidates whose scores are noisy. The lower a score, the better."""

import math
from collections.abc import Callable

import numpy as np

from ttopt_nb.support.arrays import Floats


class Race:
    """`order` has all the candidates, best first, and `alive` those of them that go on."""

    def __init__(self, count: int, average: Callable[[Floats], Floats] | None = None) -> None:
        self.alive = self.order = np.arange(count)
        self.means, self.scored = np.full(count, math.inf), False
        self._scores, self._average = np.empty((count, 0)), average or (lambda rows: rows.mean(1))

    def repeats(self, room: int, fewest: int = 1, more_heats: int = 0) -> int:
        """Scores for each in the next heat, if `room` is to last until `fewest` are left."""
        heats = max(math.ceil(math.log2(len(self.alive) / fewest)), 0) + more_heats
        return room // (heats * len(self.alive))

    def enter(self, scores: Floats) -> None:
        """A heat: one row of new scores for each that is alive."""
        self._scores = np.hstack([self._scores, scores])
        self.means[self.alive], self.scored = self._average(self._scores), self._scores.size > 0
        ranking = np.argsort(self.means[self.alive], kind="stable")
        self.alive, self._scores = self.alive[ranking], self._scores[ranking]
        self.order = np.concatenate([self.alive, self.order[len(self.alive) :]])

    def keep(self, count: int) -> None:
        self.alive, self._scores = self.alive[:count], self._scores[:count]

    def halve(self, fewest: int = 1) -> None:
        self.keep(max((len(self.alive) + 1) // 2, fewest))
