"""How the restarts of `policy="auto"` take turns, and the snapshots by which they are compared."""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ttopt_nb.rl.layers import Candidate
from ttopt_nb.rl.rollouts.episodes import Episodes, new_starts, states_in
from ttopt_nb.rl.training.budget import OutOfSteps, play_within
from ttopt_nb.rl.training.evolution import Restart, Setting
from ttopt_nb.support.arrays import Floats, Ints
from ttopt_nb.support.race import Race

_JUDGING_SHARE, _MOST_JUDGING_STARTS = 0.04, 32
_CONFIRMING, _FEWEST_CONFIRMING = 3, 8  # more starts for a new leader: times those, and at least
_FEWEST_GENERATIONS = 20  # before equal scores mean that a restart has stalled
_STALLED, _LAGGING = 0.02, 0.5  # shares of the gain over random policies
_CLEAR_GAIN = 5  # deviations of random policies' returns


class Snapshot(NamedTuple):
    score: float
    progress: float  # on the first few starts, without the bonus for staying alive
    candidate: Candidate
    states: Floats


def _rank(snapshot: Snapshot) -> tuple[float, int]:
    return -snapshot.score, len(snapshot.candidate.weights)


class Turns:
    """`snapshots` has each restart's centre after each of its turns, with its scores."""

    def __init__(self, setting: Setting) -> None:
        self._setting, self._player, self._rng = setting, setting.player, setting.rng
        self._bonus, self._floor = setting.probe.bonus, setting.probe.random_progress
        self._clear_gain = _CLEAR_GAIN * setting.probe.random_deviation
        self._starts = self._confirming_starts = np.empty(0, np.int64)
        self._best_confirmed = self._to_confirm = -math.inf
        self.snapshots: dict[Restart, list[Snapshot]] = {}

    def play(self, candidate: Candidate, starts: Ints, limit: int) -> Episodes:
        weights = np.tile(candidate.weights, (len(starts), 1))
        return play_within(self._player, limit, weights, starts, network=candidate.network)

    def _share_starts(self, turn: int) -> None:
        if len(self._starts) > 0:
            return
        # Under a timeout the steps are an estimate, which can fall below those already made.
        horizons = max(turn, 0) // self._player.horizon
        count = min(max(int(_JUDGING_SHARE * horizons), 1), _MOST_JUDGING_STARTS)
        self._starts = new_starts(self._rng, count)
        if self._setting.is_long:
            more = min(max(_CONFIRMING * count, _FEWEST_CONFIRMING), horizons // 4)
            self._confirming_starts = new_starts(self._rng, more)

    def _confirmed(self, candidate: Candidate, returns: Floats, limit: int) -> float:
        """Its score. One that may lead plays more starts, as a few would miss a rare failure."""
        first = float(returns.mean())
        if first < self._to_confirm or len(self._confirming_starts) == 0:
            return first
        more = self.play(candidate, self._confirming_starts, limit).returns
        score = float(np.concatenate([returns, more]).mean())
        if score >= self._best_confirmed:
            self._best_confirmed, self._to_confirm = score, min(first, score)
        return score

    def judge(self, restart: Restart, turn: int, limit: int) -> None:
        """Take a snapshot, on the starts that all share."""
        self._share_starts(turn)
        candidate = restart.centre
        played = self.play(candidate, self._starts, limit)
        score = self._confirmed(candidate, played.returns, limit)
        progress = float((played.returns - self._bonus * played.steps).mean())
        snapshot = Snapshot(score, progress, candidate, states_in(played, candidate.network.mean))
        self.snapshots.setdefault(restart, []).append(snapshot)

    def take(self, restart: Restart, turn: int, limit: int) -> Iterator[None]:
        """Generations for `turn` steps, then a snapshot, even if the steps run out."""
        self._share_starts(turn)
        until = self._player.steps + turn
        judging = (len(self._starts) + len(self._confirming_starts)) * self._player.horizon
        try:
            while self._player.steps < until:
                restart.advance(limit - judging)
                yield
        except OutOfSteps:
            self.judge(restart, turn, limit)
            raise
        self.judge(restart, turn, limit)

    def ranked(self) -> list[Snapshot]:
        """Best first. Of equal scores the smaller comes first, then the later and steadier."""
        every = [each for own in self.snapshots.values() for each in own]
        return sorted(reversed(every), key=_rank)

    def ranked_by_restart(self) -> list[list[Snapshot]]:
        """The same order within each restart, and among their best."""
        groups = [sorted(reversed(own), key=_rank) for own in self.snapshots.values()]
        return sorted(reversed(groups), key=lambda group: _rank(group[0]))

    def _progress(self, restart: Restart) -> list[float]:
        return [max(each.progress, self._floor) for each in self.snapshots[restart]]

    def _recent_gain(self, restart: Restart, turns: int) -> float:
        progress = self._progress(restart)
        return max(progress) - max(progress[:-turns], default=self._floor)

    def has_stalled(self, restart: Restart, turns: int) -> bool:
        """Whether these last turns have gained nothing, or the latest scores are all alike."""
        progress = self._progress(restart)
        little = _STALLED * (max(progress) - self._floor)
        latest = [each.progress for each in self.snapshots[restart][-3:]]
        flat = len(latest) > 1 and max(latest) - min(latest) <= little
        # A policy that is paid for standing still may do so for long before it walks.
        flat = flat and self._bonus == 0 and restart.generations >= _FEWEST_GENERATIONS
        return flat or (len(progress) > turns and self._recent_gain(restart, turns) <= little)

    def _gain(self, restart: Restart, turns: int | None = None) -> float:
        """Over random policies, in its first so many turns."""
        return max(self._progress(restart)[:turns]) - self._floor

    def sets_the_pace(self, restart: Restart) -> bool:
        """Whether it stops episodes early, and has gained far more than luck explains."""
        return restart.recipe.stops_early and self._gain(restart) > self._clear_gain

    def lags_behind(self, restart: Restart) -> bool:
        """Whether it has gained far less than one that sets the pace had after as many turns."""
        turns = len(self.snapshots[restart])
        gains = [self._gain(each, turns) for each in self.snapshots if self.sets_the_pace(each)]
        return self._gain(restart, turns) < _LAGGING * max(gains, default=0.0)

    def best_score(self, restart: Restart) -> float:
        return max(each.score for each in self.snapshots[restart])

    def promise(self, restart: Restart, turns: int) -> float:
        """Its best score, and half of what its last turns have added."""
        return self.best_score(restart) + self._recent_gain(restart, turns) / 2

    def race(
        self, candidates: list[Candidate], until: int, fewest: int = 1, most_starts: int = 200
    ) -> Floats:
        """Mean returns on new starts, by successive halving; -inf for those that dropped out."""
        race, player, played = Race(len(candidates)), self._player, 0
        with contextlib.suppress(OutOfSteps):
            while (room := (until - player.steps) // player.horizon) >= len(race.alive):
                if played >= most_starts and len(race.alive) <= fewest:
                    break
                count = min(max(race.repeats(room, fewest, 1), 1), most_starts)
                starts, played = new_starts(self._rng, count), played + count
                returns = [
                    self.play(candidates[index], starts, until).returns for index in race.alive
                ]
                race.enter(-np.array(returns))
                race.halve(fewest)
        return np.where(np.isin(np.arange(len(candidates)), race.alive), -race.means, -math.inf)
