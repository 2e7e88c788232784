"""The main stage of `policy="auto"`: restarts of CMA-ES compete, with real weights.

New restarts of several shapes each get a trial. Then the most promising few go on, and then one.
"""

import contextlib
import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ttopt_nb.rl.layers import Candidate, rewhitened
from ttopt_nb.rl.network import DENSE, weight_count, with_layers
from ttopt_nb.rl.rollouts.episodes import new_starts, states_in
from ttopt_nb.rl.training.budget import OutOfSteps
from ttopt_nb.rl.training.evolution import Recipe, Restart, Setting
from ttopt_nb.rl.training.genomes import RealWeights
from ttopt_nb.rl.training.turns import Snapshot, Turns
from ttopt_nb.rl.whitening import Moments, whitened

_DENSE = Recipe((8,), 0.5, 16)
_WITH_A_BONUS = (Recipe((), 0.07, 32, 48, adapts_quickly=True, speed_first=True), _DENSE)
_WHERE_EPISODES_END = (Recipe((), 0.1, 32), _DENSE)
_ELSEWHERE = (
    Recipe((), 0.1, 24, 72, adapts_quickly=True, stops_early=True),
    Recipe((), 0.7, 24),
    _DENSE,
)
_FROM_A_START = Recipe((), 0.02, 24)
_FEW_INPUTS = 24
# Shares of the steps: where the trials end, and where each later stage ends, with its restarts.
_TRIALS_END, _STAGES = 0.5, {0.71: 3, 0.84: 1}
# A trial has this many horizons or this share of the steps, whichever is more, in so many turns.
_TRIAL_HORIZONS, _TRIAL_SHARE, _TURNS = 1000, 1 / 16, 8
_FEWEST_TURNS = 3  # before a trial is given up for lagging behind
_LATER_GAIN = 0.4  # what a `speed_first` restart usually adds to its trial's gain
_HORIZONS_KEPT = 8  # at least, for the rounding
_MOST_WHITENING_EPISODES = 64


class RealSearch:
    """`leader` is the best snapshot so far, `score` its return, and `curve` has both in time."""

    def __init__(self, setting: Setting) -> None:
        self._setting, self._player, self._pace = setting, setting.player, setting.pace
        self.turns = Turns(setting)
        self._running: Restart | None = None
        self._given_up: set[Restart] = set()
        self.leader: Snapshot | None = None
        self.score = -math.inf
        self.curve: list[tuple[int, float]] = []

    def run(self, start: Candidate | None = None, only_judges: bool = False) -> Iterator[None]:
        """From `start`, if one is given. It yields after each generation, and may be left there."""
        with contextlib.suppress(OutOfSteps):
            if start is None:
                yield from self._run_trials()
            else:
                self._take_up(start)
                yield
            if only_judges:
                return
            if self._has_a_clear_winner():
                yield from self._go_on(1, max(_STAGES))
            for share, count in _STAGES.items():
                yield from self._go_on(count, share)

    def best_so_far(self) -> Snapshot | None:
        """The leader; or the centre, during the first turn, which in a long run takes minutes."""
        if self.leader is not None or self._running is None or self._running.latest is None:
            return self.leader
        centre = self._running.centre
        states = states_in(self._running.latest, centre.network.mean)
        return Snapshot(self.score, self.score, centre, states)

    def _recipes(self) -> list[Recipe]:
        probe = self._setting.probe
        recipes: tuple[Recipe, ...] = _ELSEWHERE
        if probe.can_end:
            recipes = _WITH_A_BONUS if probe.bonus else _WHERE_EPISODES_END
        # An action sums the steps of all its inputs, and with wild actions every episode is a fall.
        narrowing = min(_FEW_INPUTS / len(self._player.network.mean), 1.0)
        fitted = []
        for recipe in recipes:
            population = recipe.population
            if self._setting.is_long and recipe.long_population:
                population = recipe.long_population
            fitted.append(recipe._replace(sigma=narrowing * recipe.sigma, population=population))
        return fitted

    def _trial_steps(self) -> int:
        steps = self._pace.steps
        wanted = max(_TRIAL_HORIZONS * self._player.horizon, _TRIAL_SHARE * steps)
        return int(min(wanted, max(_STAGES) * steps))

    def _run_trials(self) -> Iterator[None]:
        setting, recipes = self._setting, self._recipes()
        while self._player.steps < _TRIALS_END * self._pace.steps:
            if self._has_a_clear_winner():
                return
            recipe = self._next_recipe(recipes)
            shape = with_layers(self._player.network, DENSE, recipe.hidden)
            weights = np.zeros(weight_count(shape))
            if recipe.hidden:  # at zero, a hidden layer would give the search no slope
                weights = setting.rng.normal(0, recipe.sigma, len(weights))
            genome = RealWeights(Candidate(shape, weights), setting.bias, setting.probe.episodes)
            restart = Restart(setting, recipe, genome)
            for turn in range(1, _TURNS + 1):
                yield from self._take_turn(restart)
                if self.turns.has_stalled(restart, _TURNS // 2):
                    break
                if _FEWEST_TURNS <= turn < _TURNS and self.turns.lags_behind(restart):
                    self._given_up.add(restart)
                    break

    def _has_a_clear_winner(self) -> bool:
        """Whether a restart that stops early leads and still gains, after two trials of its kind.

        That kind has generations enough to go on gaining, so steps serve it better than new trials.
        """
        quick = [restart for restart in self.turns.snapshots if restart.recipe.stops_early]
        if len(quick) < 2:
            return False
        leader = max(self.turns.snapshots, key=self._promise)
        return self.turns.sets_the_pace(leader) and not self.turns.has_stalled(leader, _TURNS // 2)

    def _next_recipe(self, recipes: list[Recipe]) -> Recipe:
        """Each once; then by an upper confidence bound, which favours a shape with few trials."""
        used = [restart.recipe for restart in self.turns.snapshots]
        if untried := [recipe for recipe in recipes if recipe not in used]:
            return untried[0]
        turns = Counter[tuple[int, ...]]()
        for restart, own in self.turns.snapshots.items():
            turns[restart.recipe.hidden] += _TURNS if restart in self._given_up else len(own)
        floor = self._setting.probe.random_return
        gain = max(self.score - floor, 0.0)

        def bound(restart: Restart) -> float:
            doubt = math.sqrt(_TURNS / turns[restart.recipe.hidden])
            return max(self._promise(restart), floor) + gain * doubt

        return max(self.turns.snapshots, key=bound).recipe

    def _promise(self, restart: Restart) -> float:
        promise = self.turns.promise(restart, _TURNS // 2)
        if restart.recipe.speed_first and len(self.turns.snapshots[restart]) <= _TURNS:
            promise += _LATER_GAIN * max(promise - self._setting.probe.random_return, 0.0)
        return promise

    def _go_on(self, count: int, share: float) -> Iterator[None]:
        """The most promising restarts take turns, up to this share of the steps."""
        restarts = sorted(self.turns.snapshots, key=self._promise, reverse=True)[:count]
        while self._player.steps < share * self._pace.steps:
            for restart in restarts:
                waits = restart.recipe.speed_first and len(restarts) > 1
                if not waits and self.turns.has_stalled(restart, 2):
                    restart.seek_hard_starts()
                yield from self._take_turn(restart)

    def _take_turn(self, restart: Restart) -> Iterator[None]:
        steps, trial = self._pace.steps, self._trial_steps()
        limit = min(int(max(_STAGES) * steps), steps - _HORIZONS_KEPT * self._player.horizon)
        self._running = restart
        try:
            for _ in self.turns.take(restart, trial // _TURNS, limit):
                if self.leader is None and restart.latest is not None:
                    self.score = float(np.median(restart.latest.returns))
                yield
        except OutOfSteps:
            self._note_the_leader()
            raise
        self._note_the_leader()

    def _note_the_leader(self) -> None:
        if ranked := self.turns.ranked():
            self.leader, self.score = ranked[0], ranked[0].score
            self.curve.append((self._player.steps, self.score))

    def _take_up(self, start: Candidate) -> None:
        """Make it the only restart, on inputs that are whitened by its own episodes."""
        setting, steps = self._setting, self._pace.steps
        count = min(max(steps // (100 * self._player.horizon), 1), _MOST_WHITENING_EPISODES)
        played = self.turns.play(start, new_starts(setting.rng, count), steps)
        mean, deviation = Moments(len(start.network.mean), setting.bias).after(played)
        genome = RealWeights(
            rewhitened(start, whitened(start.network, mean, deviation)), setting.bias
        )
        restart = Restart(setting, _FROM_A_START, genome)
        self.turns.judge(restart, int(_TRIAL_SHARE * steps) // _TURNS, steps)
        self.leader, self.score = self.turns.ranked()[0], float(played.returns.mean())
        self.curve.append((self._player.steps, self.score))
