"""What a run on a policy has simulated, and the objective that holds a black box to its budget."""

import math
import time
from typing import Any

import numpy as np

from ttopt_nb.jit import Floats, Ints
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.rollouts.episodes import Episodes, played_out
from ttopt_nb.rl.training.race import draw_starts

_STALLED = 20_000  # repeats in a row: more than two passes of the published search


class Logbook:
    """From now on it sees all that `player` plays, and keeps the best whole episode.

    With a `start`, every episode begins there. `curve` has (episodes, seconds, best, steps).
    """

    def __init__(self, player: Player, start: int | None) -> None:
        self.player, self.start, self._play = player, start, player.play
        self._started = time.perf_counter()
        self.best, self.weights = -math.inf, np.zeros(player.size)
        self.curve: list[tuple[int, float, float, int]] = []
        self.episodes = self.steps = self.asked = self.batches = 0
        vars(player)["play"] = self.play

    def play(self, weights: Floats, starts: Ints, *racing: Any) -> Episodes:
        starts = starts if self.start is None else np.full(len(starts), self.start)
        played = self._play(weights, starts, *racing)
        self.episodes, self.steps = (
            self.episodes + len(starts),
            self.steps + int(played.steps.sum()),
        )
        self.asked, self.batches = self.asked + len(starts), self.batches + 1
        returns = np.where(played_out(played), played.returns, -math.inf)
        if returns.max() > self.best:
            seconds = time.perf_counter() - self._started
            self.curve.append((self.episodes, seconds, float(returns.max()), self.steps))
        if returns.max() >= self.best:  # at a task's ceiling, the later policy is the steadier
            self.best, self.weights = float(returns.max()), weights[returns.argmax()].copy()
        return played

    def closed(self) -> "Logbook":
        self.seconds = time.perf_counter() - self._started
        return self


class EpisodeObjective:
    """Maps weights to the returns of one episode each, and to -inf once the budget is spent.

    Only simulated episodes count. From a fixed start, weights that come again are free.
    """

    def __init__(self, log: Logbook, budget: int, seed: int, ceiling: float | None) -> None:
        self._log, self._budget, self._ceiling = log, budget, ceiling
        self.size, self._rng = log.player.size, np.random.default_rng([seed, 1])
        self._known: dict[bytes, float] = {}
        self._repeats = 0

    @property
    def room(self) -> int:
        """The episodes that are left."""
        return 0 if self._log.best == self._ceiling else self._budget - self._log.episodes

    def wants_a_break(self) -> bool:
        """Whether the budget is spent, or the search has stalled and should start anew."""
        if stalled := self._repeats >= _STALLED:
            self._repeats = 0
        return stalled or not self.room

    def __call__(self, weights: Floats) -> Floats:
        log, fixed = self._log, self._log.start is not None
        keys = [row.tobytes() for row in weights] if fixed else range(len(weights))
        known: dict[Any, float] = self._known if fixed else {}
        new = {key: row for row, key in enumerate(keys) if key not in known}
        if rows := list(new.values())[: self.room]:
            played = log.play(weights[rows], draw_starts(self._rng, len(rows)))
            known.update(zip(new, played.returns.tolist(), strict=False))
        self._repeats = 0 if rows else self._repeats + len(weights)
        log.asked, log.batches = log.asked + len(weights) - len(rows), log.batches + (not rows)
        return np.array([known.get(key, -math.inf) for key in keys])
