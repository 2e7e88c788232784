"""A player that notes what a run on a policy has simulated."""

import math
import time
from typing import Any

import numpy as np

from ttopt_nb.rl.player import Player
from ttopt_nb.rl.rollouts.episodes import Episodes, played_out
from ttopt_nb.support.arrays import Floats, Ints


class Logbook:
    """The work of one run so far, and its best whole episode.

    `curve` has (episodes, seconds, best return, steps) after each gain.
    """

    def __init__(self, size: int) -> None:
        self.best, self.weights = -math.inf, np.zeros(size)
        self.curve: list[tuple[int, float, float, int]] = []
        self.episodes = self.steps = self.batches = 0
        self._started = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def enter(self, played: Episodes) -> None:
        self.episodes += len(played.starts)
        self.steps += int(played.steps.sum())
        self.batches += 1
        returns = np.where(played_out(played), played.returns, -math.inf)
        if returns.max() > self.best:
            self.curve.append((self.episodes, self.seconds, float(returns.max()), self.steps))
        if returns.max() >= self.best:  # at a task's ceiling, the later policy is the steadier
            self.best = float(returns.max())
            self.weights = played.weights[returns.argmax()].copy()


class LoggedPlayer(Player):
    """After `begin_run`, its `log` sees all that it plays."""

    def begin_run(self, fixed_start: int | None) -> None:
        """With a `fixed_start`, every episode begins there."""
        self.log, self._fixed_start = Logbook(self.size), fixed_start

    def play(self, weights: Floats, starts: Ints, *racing: Any, **options: Any) -> Episodes:
        if self._fixed_start is not None:
            starts = np.full(len(starts), self._fixed_start)
        played = super().play(weights, starts, *racing, **options)
        self.log.enter(played)
        return played
