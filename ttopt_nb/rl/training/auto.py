"""`policy="auto"`: restarts of several shapes compete, and the winner is rounded to the levels."""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ttopt_nb.jit import Floats
from ttopt_nb.rl.network import DENSE, weight_count, with_layers
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.rollouts.episodes import Episodes
from ttopt_nb.rl.training.evolution import Candidate, Recipe, Restart
from ttopt_nb.rl.training.race import OutOfSteps, draw_starts, play_within, require_enough
from ttopt_nb.rl.training.rounding import rounded
from ttopt_nb.support.race import Race

_DENSE = Recipe((8,), 0.5, 16)
_WHERE_IT_FALLS = (Recipe((), 0.1, 32), _DENSE)
_ELSEWHERE = (Recipe((), 0.1, 24, raced=True), Recipe((), 0.7, 24), _DENSE)
_MOST_INPUTS = 1024
_PROBES, _BONUS_TAKEN = 8, 0.9
# Where the stages end, as shares of the steps, and how many restarts go on in each.
_EXPLORED, _STAGES = 0.55, {0.79: 3, 0.95: 1}
_CHOOSING = 0.4  # of the steps after those; the rest compare the sizes of the chosen policy
# A new restart gets this many horizons, or this share of the steps, in so many turns.
_TRIAL_HORIZONS, _TRIAL_SHARE, _TURNS = 1000, 1 / 14, 8
_JUDGING_SHARE, _MOST_JUDGING_STARTS = 0.04, 32
_STALLED, _AS_GOOD = 0.02, 0.005  # shares of the gain over the first probes
_FINENESS = (0, 2, 4, 8, 12)
_FINALISTS, _MOST_STATES = 12, 2000


class _Snapshot(NamedTuple):
    score: float
    progress: float  # the score without the bonus for staying alive
    real: Candidate
    states: Floats


def _states_of(played: Episodes, centre: Floats) -> Floats:
    states = np.concatenate(played.sampled_states)
    states = states[np.isfinite(states).all(axis=1)][:_MOST_STATES]
    return states if len(states) else centre[None]


class AutoTrainer:
    def __init__(
        self,
        player: Player,
        levels: int,
        steps: int,
        rng: np.random.Generator,
        batch_size: int | None = None,
        shaping: bool = True,
    ) -> None:
        require_enough(steps, player.horizon)
        if (inputs := len(player.network.mean)) > _MOST_INPUTS:
            raise ValueError(f'policy="auto" takes up to {_MOST_INPUTS} inputs, not {inputs}')
        self._player, self._levels, self._steps, self._rng = player, levels, steps, rng
        self._batch_size, self._shaping = batch_size, shaping
        self._turn = int(min(max(_TRIAL_HORIZONS * player.horizon, _TRIAL_SHARE * steps), steps))
        self._turn //= _TURNS
        count = int(_JUDGING_SHARE * self._turn / player.horizon)
        self._starts = draw_starts(rng, min(max(count, 1), _MOST_JUDGING_STARTS))
        self._limit = steps - max(int((1 - max(_STAGES)) * steps), 6 * player.horizon)
        self._snapshots: dict[Restart, list[_Snapshot]] = {}
        self._final: Candidate | None = None
        self.leader: _Snapshot | None = None
        self.score = -math.inf
        self.curve: list[tuple[int, float]] = []

    @property
    def best(self) -> Candidate:
        """The best policy so far, on the levels."""
        if self._final is not None:
            return self._final
        if self.leader is None:
            return Candidate(self._player.network, np.full(self._player.size, -1.0))
        return rounded(self.leader.real, self.leader.states, self._levels, _FINENESS[-2], False)

    def _play(self, candidate: Candidate, starts: np.ndarray, limit: int) -> Episodes:
        weights = np.tile(candidate.weights, (len(starts), 1))
        return play_within(self._player, limit, weights, starts, network=candidate.network)

    def _probe(self) -> list[Recipe]:
        """Short episodes of small random policies show what kind of task this is."""
        player, rng = self._player, self._rng
        network = with_layers(player.network, DENSE, ())
        weights = rng.normal(0, 0.1, (_PROBES, weight_count(network)))
        cut = np.array([1, max(player.horizon // 4, 2)]), np.array([-np.inf, np.inf])
        self._first = first = player.play(weights, draw_starts(rng, _PROBES), *cut, network)
        sound = np.isfinite(first.returns)
        pace = float(np.median((first.returns / first.steps)[sound])) if sound.any() else 0.0
        # Where episodes can end, a reward from the first step on pays for standing still.
        falls = not first.dropped.all()
        at_rest = first.trace[:, 0]
        paid = falls and self._shaping and (at_rest > 0).all()
        self._bonus = _BONUS_TAKEN * float(np.median(at_rest)) if paid else 0.0
        length = first.steps.mean() if falls else player.horizon
        self._floor, self._progress_floor = pace * length, (pace - self._bonus) * length
        most = max(self._steps // (8 * player.horizon), 4)
        return [
            recipe._replace(population=min(max(self._batch_size or recipe.population, 4), most))
            for recipe in (_WHERE_IT_FALLS if falls else _ELSEWHERE)
        ]

    def _take_turn(self, restart: Restart) -> Iterator[None]:
        """Generations, then a snapshot that is judged on the starts that all share."""
        player, judging = self._player, len(self._starts) * self._player.horizon
        until = player.steps + self._turn
        try:
            while player.steps < until:
                restart.advance(self._limit - judging)
                yield
        finally:  # out of steps too, but not at Ctrl-C
            if self._limit - judging - player.steps < player.horizon or player.steps >= until:
                self._judge(restart)

    def _judge(self, restart: Restart) -> None:
        real = restart.centre
        played = self._play(real, self._starts, self._limit)
        score = float(played.returns.mean())
        progress = score - self._bonus * float(played.steps.mean())
        snapshot = _Snapshot(score, progress, real, _states_of(played, real.network.mean))
        self._snapshots[restart].append(snapshot)
        if score >= self.score:
            self.score, self.leader = score, snapshot
        self.curve.append((self._player.steps, self.score))

    def _recent_gain(self, restart: Restart, turns: int) -> float:
        progress = [max(each.progress, self._progress_floor) for each in self._snapshots[restart]]
        return max(progress) - max(progress[:-turns], default=self._progress_floor)

    def _has_stalled(self, restart: Restart, turns: int) -> bool:
        """Whether these last turns have gained nothing, or the latest scores are all alike."""
        progress = [max(each.progress, self._progress_floor) for each in self._snapshots[restart]]
        little = _STALLED * (max(progress) - self._progress_floor)
        flat = len(progress) > 1 and max(progress[-3:]) - min(progress[-3:]) <= little
        # A policy that is paid for standing still may do so for long before it walks.
        flat &= self._bonus == 0
        return flat or (len(progress) > turns and self._recent_gain(restart, turns) <= little)

    def _promise(self, restart: Restart) -> float:
        """Its best score, and half of what its last turns have added."""
        own = self._snapshots[restart]
        return max(each.score for each in own) + self._recent_gain(restart, _TURNS // 2) / 2

    def _next_recipe(self, recipes: list[Recipe]) -> Recipe:
        """Each once; then the most promising, with credit for a shape that has had few tries."""
        used = [restart.recipe for restart in self._snapshots]
        if untried := [recipe for recipe in recipes if recipe not in used]:
            return untried[0]
        shapes, gain = [recipe.hidden for recipe in used], max(self.score - self._floor, 0.0)
        return max(
            self._snapshots,
            key=lambda one: self._promise(one) + gain / shapes.count(one.recipe.hidden) ** 0.5,
        ).recipe

    def _explore(self, recipes: list[Recipe]) -> Iterator[None]:
        while self._player.steps < _EXPLORED * self._steps:
            recipe = self._next_recipe(recipes)
            restart = Restart(self._player, recipe, self._first, self._bonus, self._rng)
            self._snapshots[restart] = []
            for _ in range(_TURNS):
                yield from self._take_turn(restart)
                if self._has_stalled(restart, _TURNS // 2):
                    break

    def _exploit(self, count: int, end: float) -> Iterator[None]:
        restarts = sorted(self._snapshots, key=self._promise, reverse=True)[:count]
        while self._player.steps < end:
            for restart in restarts:
                if self._has_stalled(restart, 2):
                    restart.steady()
                yield from self._take_turn(restart)

    def _race(self, candidates: list[Candidate], until: int, fewest: int) -> Floats:
        """Mean returns on new starts, by successive halving; -inf for those that dropped out."""
        race = Race(len(candidates))
        with contextlib.suppress(OutOfSteps):
            while (room := (until - self._player.steps) // self._player.horizon) >= len(race.alive):
                starts = draw_starts(self._rng, max(race.repeats(room, fewest, 1), 1))
                played = [self._play(candidates[index], starts, until) for index in race.alive]
                race.enter(-np.array([each.returns for each in played]))
                race.halve(fewest)
        return np.where(np.isin(np.arange(len(candidates)), race.alive), -race.means, -math.inf)

    def _finish(self) -> None:
        """Choose a real policy, round it at several sizes, and take the smallest good one."""
        player, every = self._player, [each for own in self._snapshots.values() for each in own]
        until = player.steps + int(_CHOOSING * (self._steps - player.steps))
        room = max((until - player.steps) // (6 * player.horizon), 1)
        # Of equal scores the smaller comes first, and then the later, which is the steadier.
        every = sorted(every[::-1], key=lambda each: (-each.score, len(each.real.weights)))
        finalists = every[: min(room, _FINALISTS)]
        self.leader = finalists[0]
        if len(finalists) > 1:
            self.leader = finalists[
                self._race([each.real for each in finalists], until, 1).argmax()
            ]
        real, states = self.leader.real, self.leader.states
        sizes = _FINENESS[-((self._steps - player.steps) // player.horizon) :]
        rounds = [rounded(real, states, self._levels, size) for size in sizes]
        means = self._race(rounds, self._steps, len(rounds))
        allowed = _AS_GOOD * abs(means.max() - self._floor) if np.isfinite(means.max()) else 0.0
        chosen = int(np.argmax(means >= means.max() - allowed))
        self._final, self.fineness = rounds[chosen], sizes[chosen]
        self.score = float(means[chosen])

    def run(self) -> Iterator[None]:
        """Train, yielding after each generation."""
        with contextlib.suppress(OutOfSteps):
            yield from self._explore(self._probe())
            for share, count in _STAGES.items():
                yield from self._exploit(count, share * self._steps)
        self._finish()
        yield
