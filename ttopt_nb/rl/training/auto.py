"""`policy="auto"`: a probe of the task, a search with real weights, and a last stage on the levels.

This file joins those three, and knows the best policy on the levels at any moment.
"""

from collections.abc import Iterator

import numpy as np

from ttopt_nb.rl.layers import Candidate, has_bias
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.policy import is_on_levels
from ttopt_nb.rl.training.evolution import Setting
from ttopt_nb.rl.training.last_stage import LastStage
from ttopt_nb.rl.training.pace import Pace
from ttopt_nb.rl.training.probing import probe_task
from ttopt_nb.rl.training.real_search import RealSearch
from ttopt_nb.rl.training.rounding import roundings
from ttopt_nb.rl.training.turns import Snapshot

_MOST_INPUTS = 1024


class AutoTrainer:
    """With a `start`, training goes on from that policy, unless it `only_rounds` that."""

    def __init__(
        self,
        player: Player,
        levels: int,
        pace: Pace,
        rng: np.random.Generator,
        batch_size: int | None = None,
        shaping: bool = True,
        bias: bool = True,
        start: Candidate | None = None,
        only_rounds: bool = False,
    ) -> None:
        if (inputs := len(player.network.mean)) > _MOST_INPUTS:
            raise ValueError(f'policy="auto" takes up to {_MOST_INPUTS} inputs, not {inputs}')
        probe = probe_task(player, rng, shaping)
        self._setting = Setting(player, pace, rng, probe, levels, bias, batch_size)
        self._start, self._only_rounds = start, only_rounds
        self._real = RealSearch(self._setting)
        self._last: LastStage | None = None
        self._quick: tuple[Snapshot, Candidate] | None = None

    @property
    def curve(self) -> list[tuple[int, float]]:
        """(steps, score) so far."""
        return self._real.curve + (self._last.curve if self._last else [])

    @property
    def score(self) -> float:
        """The search's estimate. Until a policy on the levels has one, it is the real policy's."""
        return self._last.score if self._last and self._last.curve else self._real.score

    @property
    def leader(self) -> Snapshot | None:
        """The best policy with real weights."""
        return self._last.parent if self._last and self._last.parent else self._real.leader

    @property
    def fitted(self) -> Candidate | None:
        """The best rounding of the leader, before it was trained again."""
        return self._last.fitted if self._last else None

    @property
    def best(self) -> Candidate:
        """The best policy so far, on the levels. Before the last stage it is a quick rounding."""
        if self._last is not None and self._last.best is not None:
            return self._last.best
        setting, leader = self._setting, self._real.best_so_far()
        if leader is None:
            idle = np.full(setting.player.size, 0.0 if setting.levels % 2 else -1.0)
            return self._usable_start() or Candidate(setting.player.network, idle)
        if self._quick is None or self._quick[0] is not leader:
            rng = np.random.default_rng(0)
            made = roundings(leader.candidate, leader.states, setting.levels, rng, 1, setting.bias)
            self._quick = leader, next(made)
        return self._quick[1]

    def run(self) -> Iterator[None]:
        """Train, yielding after each generation."""
        yield from self.search()
        yield from self.finish()

    def search(self) -> Iterator[None]:
        """The stages with real weights. It may be left at any yield."""
        return self._real.run(self._start, only_judges=self._only_rounds)

    def finish(self) -> Iterator[None]:
        """Round the best real policies, train them again and choose, with the steps left."""
        # A callback may have stopped the run because it liked the policy that it saw.
        others = [self.best] if self._setting.pace.stopped else []
        real = self._real.turns.ranked_by_restart()
        if not real and (first := self._real.best_so_far()) is not None:
            real = [[first]]
        self._last = LastStage(self._setting, real)
        yield from self._last.run()
        if self._last.best is None and not others:
            others = [self.best]
        self._last.choose(self._usable_start(), others)
        yield

    def _usable_start(self) -> Candidate | None:
        """The start, if it could be the result as it is."""
        start = self._start
        if start is None or not is_on_levels(start.weights, self._setting.levels):
            return None
        return start if self._setting.bias or not has_bias(start) else None
