"""`policy="auto"`: restarts of several shapes compete; the winner is rounded and trained again."""

import contextlib
import itertools
import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ttopt_nb.rl.layers import Candidate, has_bias, rewhitened
from ttopt_nb.rl.network import DENSE, weight_count, with_layers
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.policy import is_on_levels
from ttopt_nb.rl.rollouts.episodes import new_starts, states_in
from ttopt_nb.rl.training.budget import OutOfSteps
from ttopt_nb.rl.training.evolution import Recipe, Restart
from ttopt_nb.rl.training.genomes import RealWeights, Scales
from ttopt_nb.rl.training.pace import Pace
from ttopt_nb.rl.training.rounding import roundings
from ttopt_nb.rl.training.turns import Snapshot, Turns
from ttopt_nb.rl.whitening import Moments, whitened

_DENSE = Recipe((8,), 0.5, 16)
_WHERE_IT_FALLS = (Recipe((), 0.1, 32), _DENSE)
_ELSEWHERE = (Recipe((), 0.1, 24, raced=True), Recipe((), 0.7, 24), _DENSE)
_FROM_A_START, _ON_LEVELS = Recipe((), 0.02, 24), Recipe((), 0.1, 16)
_FEW_INPUTS, _MOST_INPUTS = 24, 1024
_PROBES, _BONUS_TAKEN = 8, 0.9
# Where the stages with real weights end, as shares of the steps, and the restarts in each.
_EXPLORED, _STAGES = 0.5, {0.71: 3, 0.84: 1}
# The same for the steps after those: to choose a real policy, to race its roundings, to train them.
_CHOSEN, _ROUNDED, _RETRAINING = 0.07, 0.2, {0.45: 3, 0.9: 1}
# A new restart gets this many horizons, or this share of the steps, in so many turns.
_TRIAL_HORIZONS, _TRIAL_SHARE, _TURNS = 1000, 1 / 16, 8
_AS_GOOD, _NEAR = 0.005, 0.1  # shares of the gain over the first probes
_LAST_RACE_HORIZONS = 4  # at least
_FINALISTS, _MOST_ROUNDINGS, _STATE_EPISODES = 12, 32, 64
_FIT_WEIGHTS = 1500  # times the tries of a fit, at most 6


class AutoTrainer:
    """With a `start`, training goes on from that policy, unless it `only_rounds` that.

    `score` is the search's estimate, and before the last stage that of real weights.
    """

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
        self._player, self._levels, self._pace, self._rng = player, levels, pace, rng
        self._batch_size, self._shaping, self._bias = batch_size, shaping, bias
        self._start, self._only_rounds = start, only_rounds
        self._running: Restart | None = None
        self._final: Candidate | None = None
        self._shown: tuple[Snapshot, Candidate] | None = None
        self.leader: Snapshot | None = None  # the best with real weights
        self.fitted: Candidate | None = None  # the best of its roundings, before they train again
        self.score = -math.inf
        self.curve: list[tuple[int, float]] = []

    @property
    def best(self) -> Candidate:
        """The best policy so far, on the levels. Before the last stage it is a quick rounding."""
        if self._final is not None:
            return self._final
        if (leader := self.leader or self._glance()) is None:
            if start := self._usable_start():
                return start[0]
            return Candidate(self._player.network, np.full(self._player.size, -1.0 * self._bias))
        if self._shown is None or self._shown[0] is not leader:
            rng = np.random.default_rng(0)
            made = roundings(leader.candidate, leader.states, self._levels, rng, 1, self._bias)
            self._shown = leader, next(made)
        return self._shown[1]

    def _glance(self) -> Snapshot | None:
        """A long run's first turn may take minutes. Until then, the latest generation counts."""
        if self._running is None or (played := self._running.latest) is None:
            return None
        centre = self._running.centre
        return Snapshot(self.score, self.score, centre, states_in(played, centre.network.mean))

    def _recipe(self, recipe: Recipe) -> Recipe:
        most = max(self._pace.steps // (8 * self._player.horizon), 4)
        # Raced episodes are cheap, and a long run has generations to spare.
        roomy = recipe.raced and self._pace.steps >= 2 * _TRIAL_HORIZONS * self._player.horizon
        wanted = self._batch_size or recipe.population * (2 if roomy else 1)
        return recipe._replace(population=min(max(wanted, 4), most))

    def _probe(self) -> list[Recipe]:
        """Short episodes of small random policies show what kind of task this is."""
        player, rng = self._player, self._rng
        network = with_layers(player.network, DENSE, ())
        weights = rng.normal(0, 0.1, (_PROBES, weight_count(network)))
        cut = np.array([1, max(player.horizon // 4, 2)]), np.array([-np.inf, np.inf])
        self._first = first = player.play(weights, new_starts(rng, _PROBES), *cut, network)
        sound = np.isfinite(first.returns)
        pace = float(np.median((first.returns / first.steps)[sound])) if sound.any() else 0.0
        # Where episodes can end, a reward from the first step on pays for standing still.
        falls = not first.dropped.all()
        at_rest = first.trace[:, 0]
        paid = falls and self._shaping and (at_rest > 0).all()
        bonus = _BONUS_TAKEN * float(np.median(at_rest)) if paid else 0.0
        length = first.steps.mean() if falls else player.horizon
        self._floor = pace * length
        self._real = Turns(player, rng, bonus, (pace - bonus) * length)
        self._rounded = Turns(player, rng, bonus, (pace - bonus) * length)
        # An action sums the steps of all its inputs, and with wild actions every episode is a fall.
        narrowing = min(_FEW_INPUTS / len(network.mean), 1.0)
        return [
            self._recipe(recipe._replace(sigma=narrowing * recipe.sigma))
            for recipe in (_WHERE_IT_FALLS if falls else _ELSEWHERE)
        ]

    def _real_turn(self, restart: Restart) -> Iterator[None]:
        steps, horizon = self._pace.steps, self._player.horizon
        turn = int(min(max(_TRIAL_HORIZONS * horizon, _TRIAL_SHARE * steps), max(_STAGES) * steps))
        limit = min(int(max(_STAGES) * steps), steps - 8 * horizon)
        self._running = restart
        try:
            for _ in self._real.take(restart, turn // _TURNS, limit):
                if self.leader is None and restart.latest is not None:
                    self.score = float(np.median(restart.latest.returns))
                yield
        except OutOfSteps:
            self._note_the_leader()
            raise
        self._note_the_leader()

    def _note_the_leader(self) -> None:
        if ranked := self._real.ranked():
            self.leader, self.score = ranked[0], ranked[0].score
            self.curve.append((self._player.steps, self.score))

    def _promise(self, restart: Restart) -> float:
        return self._real.promise(restart, _TURNS // 2)

    def _next_recipe(self, recipes: list[Recipe]) -> Recipe:
        """Each once; then the most promising, with credit for a shape that has had few turns."""
        used = [restart.recipe for restart in self._real.snapshots]
        if untried := [recipe for recipe in recipes if recipe not in used]:
            return untried[0]
        trials, gain = Counter[tuple[int, ...]](), max(self.score - self._floor, 0.0)
        for restart, own in self._real.snapshots.items():
            trials[restart.recipe.hidden] += len(own)
        return max(
            self._real.snapshots,
            key=lambda one: (
                max(self._promise(one), self._floor)
                + gain * (_TURNS / trials[one.recipe.hidden]) ** 0.5
            ),
        ).recipe

    def _explore(self, recipes: list[Recipe]) -> Iterator[None]:
        while self._player.steps < _EXPLORED * self._pace.steps:
            recipe = self._next_recipe(recipes)
            shape = with_layers(self._player.network, DENSE, recipe.hidden)
            # At zero, a hidden layer would give the search no slope.
            weights = self._rng.normal(0, recipe.sigma * bool(recipe.hidden), weight_count(shape))
            genome = RealWeights(Candidate(shape, weights), self._bias, self._first)
            restart = Restart(self._player, recipe, genome, self._real.bonus, self._rng)
            for _ in range(_TURNS):
                yield from self._real_turn(restart)
                if self._real.has_stalled(restart, _TURNS // 2):
                    break

    def _exploit(self, count: int, share: float) -> Iterator[None]:
        restarts = sorted(self._real.snapshots, key=self._promise, reverse=True)[:count]
        while self._player.steps < share * self._pace.steps:
            for restart in restarts:
                if self._real.has_stalled(restart, 2):
                    restart.steady()
                yield from self._real_turn(restart)

    def _take_up(self, start: Candidate) -> None:
        """On inputs that are whitened by its own episodes."""
        steps, horizon = self._pace.steps, self._player.horizon
        starts = new_starts(self._rng, min(max(steps // (100 * horizon), 1), _STATE_EPISODES))
        played = self._real.play(start, starts, steps)
        network = whitened(
            start.network, *Moments(len(start.network.mean), self._bias).after(played)
        )
        genome = RealWeights(rewhitened(start, network), self._bias)
        restart = Restart(
            self._player, self._recipe(_FROM_A_START), genome, self._real.bonus, self._rng
        )
        self._real.judge(restart, int(_TRIAL_SHARE * steps) // _TURNS, steps)
        self.leader = self._real.ranked()[0]
        self.score = float(played.returns.mean())
        self.curve.append((self._player.steps, self.score))

    def _until(self, share: float) -> int:
        """Where a part of the last stage ends."""
        steps = self._pace.steps
        if share == 1:
            return steps
        latest = steps - _LAST_RACE_HORIZONS * self._player.horizon
        return min(int(self._handover + share * (steps - self._handover)), latest)

    def _room(self, share: float, each: int) -> int:
        """How many candidates can have `each` episodes before a stage ends."""
        return max((self._until(share) - self._player.steps) // (each * self._player.horizon), 1)

    def _parents(self, leader: Snapshot) -> list[Snapshot]:
        """The best real policy, and the best of each other shape if it is near."""
        ranked, parents = self._real.ranked() or [leader], []
        shapes = {len(each.candidate.weights): None for each in ranked}
        close = ranked[0].score - _NEAR * abs(ranked[0].score - self._floor)
        groups = [
            [each for each in ranked if len(each.candidate.weights) == size] for size in shapes
        ]
        groups = [group for group in groups if group[0].score >= close] or groups[:1]
        for number, group in enumerate(groups, 1):
            share = _CHOSEN * number / len(groups)
            finalists = group[: min(self._room(share, 6), _FINALISTS)]
            candidates = [each.candidate for each in finalists]
            means = (
                self._real.race(candidates, self._until(share)) if finalists[1:] else np.zeros(1)
            )
            parents.append(finalists[means.argmax()])
        self.leader = parents[0]
        return parents

    def _fits_of(self, parent: Snapshot, count: int) -> list[Candidate]:
        """The later half are also fitted to the states into which the first ones stray."""
        real, states, fits = parent.candidate, parent.states, list[Candidate]()
        tries = min(max(_FIT_WEIGHTS // len(real.weights), 1), 6)
        for half in ((count + 1) // 2, count // 2):
            players = fits or [real]
            if (episodes := min(self._room(_ROUNDED, 12), _STATE_EPISODES)) > 1:
                starts = np.array_split(new_starts(self._rng, episodes), len(players))
                played = [
                    self._real.play(own, seeds, self._pace.steps)
                    for own, seeds in zip(players, starts, strict=True)
                    if len(seeds)
                ]
                states = np.vstack([states, *(states_in(own, real.network.mean) for own in played)])
            made = roundings(real, states, self._levels, self._rng, tries, self._bias)
            fits += itertools.islice(made, half)
        return fits

    def _round(self, leader: Snapshot) -> Iterator[None]:
        parents, turns, restarts = self._parents(leader), self._rounded, []
        for number, parent in enumerate(parents, 1):
            share = _CHOSEN + (_ROUNDED - _CHOSEN) * number / len(parents)
            fits = self._fits_of(parent, min(self._room(share, 4), _MOST_ROUNDINGS))
            kept = min(len(fits), max(_RETRAINING.values()) if number == 1 else 1)
            means = turns.race(fits, self._until(share), kept, 32)
            if number == 1:
                self._final = self.fitted = fits[means.argmax()]
            for index in np.argsort(-means, kind="stable")[:kept]:
                genome = Scales(fits[index], self._bias)
                restarts.append(
                    Restart(self._player, self._recipe(_ON_LEVELS), genome, turns.bonus, self._rng)
                )
            yield
        turn = (self._pace.steps - self._handover) // (4 * _TURNS)
        for restart in restarts:
            turns.judge(restart, turn, self._until(max(_RETRAINING)))
        for share, count in _RETRAINING.items():
            if count < max(_RETRAINING.values()):
                restarts = sorted(restarts, key=turns.best_score, reverse=True)[:count]
            while self._player.steps < self._until(share):
                for restart in restarts:
                    if turns.has_stalled(restart, 3):
                        restart.steady()
                    yield from turns.take(restart, turn, self._until(max(_RETRAINING)))
                    self.score, _, self._final, _ = turns.ranked()[0]
                    self.curve.append((self._player.steps, self.score))

    def _usable_start(self) -> list[Candidate]:
        """The start, if it could be the result as it is."""
        start = self._start
        if start is None or not is_on_levels(start.weights, self._levels):
            return []
        return [start] if self._bias or not has_bias(start) else []

    def _best_rounded(self) -> list[Candidate]:
        """The best, the smallest and the next best, as far as the steps suffice to race them."""
        ranked = [each.candidate for each in self._rounded.ranked()] or [self.best]
        best, *others = ranked
        smallest = min(ranked, key=lambda one: len(one.weights))
        others.sort(key=lambda one: one is not smallest)
        return [best, *others][: min(self._room(1.0, 6), _FINALISTS)]

    def _choose(self, shown: list[Candidate]) -> None:
        """Of those that are as good as any: the start, or the one with the most weights at 0."""
        start = self._usable_start()
        finalists = start + self._best_rounded() + shown
        means = self._rounded.race(finalists, self._until(1.0), min(3, len(finalists)), 10**9)
        chosen = 0  # if the steps were too few for a race
        if np.isfinite(means.max()):
            good = np.flatnonzero(means >= means.max() - _AS_GOOD * abs(means.max() - self._floor))
            if not (start and 0 in good):
                chosen = min(
                    good, key=lambda i: (np.count_nonzero(finalists[i].weights), -means[i])
                )
            self.score = float(means[chosen])
        self._final = finalists[chosen]
        self.curve.append((self._player.steps, self.score))

    def run(self) -> Iterator[None]:
        """Train, yielding after each generation."""
        yield from self.search()
        yield from self.finish()

    def search(self) -> Iterator[None]:
        """The stages with real weights. It may be left at any yield."""
        recipes = self._probe()
        with contextlib.suppress(OutOfSteps):
            if self._start is None:
                yield from self._explore(recipes)
            else:
                self._take_up(self._start)
                yield
            if not self._only_rounds:
                for share, count in _STAGES.items():
                    yield from self._exploit(count, share)

    def finish(self) -> Iterator[None]:
        """Round the best real policies, train them again and choose, with the steps left."""
        # A callback may have stopped the run because it liked the policy that it saw.
        shown = [self.best] if self._pace.stopped else []
        self._handover = self._player.steps
        self.leader = self.leader or self._glance()
        with contextlib.suppress(OutOfSteps):
            if self.leader is not None:
                yield from self._round(self.leader)
        self._choose(shown)
        yield
