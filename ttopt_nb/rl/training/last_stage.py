"""The last stage of `policy="auto"`, and all of `quantize`: from real weights to the levels.

It chooses a few real policies, races their roundings, trains the scales of the best ones again,
and chooses among those. Every choice is by successive halving on new starts.
"""

import contextlib
import itertools
import math
from collections.abc import Iterator

import numpy as np

from ttopt_nb.rl.layers import Candidate
from ttopt_nb.rl.rollouts.episodes import new_starts, states_in
from ttopt_nb.rl.training.budget import OutOfSteps
from ttopt_nb.rl.training.evolution import Recipe, Restart, Setting
from ttopt_nb.rl.training.genomes import Scales
from ttopt_nb.rl.training.rounding import roundings
from ttopt_nb.rl.training.turns import Snapshot, Turns

_ON_LEVELS = Recipe((), 0.1, 16)
# Where the parts end, as shares of this stage's steps; and the restarts in each part of retraining.
_CHOSEN, _ROUNDED, _RETRAINING = 0.07, 0.2, {0.45: 3, 0.9: 1}
# With fewer horizons than this, retraining would have too few generations, and the races get all.
_HORIZONS_TO_RETRAIN, _CHOSEN_IF_SHORT, _ROUNDED_IF_SHORT = 400, 0.2, 0.9
_RETRAINING_TURNS = 32
_AS_GOOD, _NEAR = 0.005, 0.1  # shares of the gain over random policies
_LAST_RACE_HORIZONS = 4  # at least
_FINALISTS, _MOST_ROUNDINGS, _MOST_ROUNDING_STARTS, _STATE_EPISODES = 12, 32, 32, 64
_FIT_WEIGHTS, _MOST_TRIES = 1500, 6  # a fit's tries, times the policy's weights, are the first


class LastStage:
    """It has the steps that are left when it is made. `real` has each restart's snapshots.

    `parent` is the best real policy that it chose, `fitted` the best rounding of that, and `best`
    the best policy on the levels so far, with the return `score`.
    """

    def __init__(self, setting: Setting, real: list[list[Snapshot]]) -> None:
        self._setting, self._player, self._pace = setting, setting.player, setting.pace
        self._real, self._turns, self._begun = real, Turns(setting), setting.player.steps
        self._retrains = self._room(1.0, 1) >= _HORIZONS_TO_RETRAIN
        self._chosen = _CHOSEN if self._retrains else _CHOSEN_IF_SHORT
        self._rounded = _ROUNDED if self._retrains else _ROUNDED_IF_SHORT
        self._fits: list[Candidate] = []
        self.parent: Snapshot | None = None
        self.fitted: Candidate | None = None
        self.best: Candidate | None = None
        self.score = -math.inf
        self.curve: list[tuple[int, float]] = []

    def run(self) -> Iterator[None]:
        """All but the last choice. It yields after each generation."""
        if not self._real:
            return
        with contextlib.suppress(OutOfSteps):
            parents = self._parents()
            self.parent = parents[0]
            for number, parent in enumerate(parents, 1):
                share = self._chosen + (self._rounded - self._chosen) * number / len(parents)
                kept = max(_RETRAINING.values()) - (len(parents) - 1) if number == 1 else 1
                self._fits += self._best_fits(parent, share, kept)
                self.best = self.fitted = self._fits[0]
                yield
            if self._retrains:
                yield from self._retrain()

    def choose(self, favourite: Candidate | None, others: list[Candidate]) -> None:
        """Race the best policies on the levels, and these. One must be given if `best` is None.

        Of those that are as good as any, it takes `favourite`, or the one with the most zeros.
        """
        finalists = self._finalists() + others
        if favourite is not None:
            finalists.insert(0, favourite)
        means = self._turns.race(finalists, self._until(1.0), min(3, len(finalists)), 10**9)
        chosen = 0  # if the steps were too few for a race
        if np.isfinite(means.max()):
            margin = _AS_GOOD * abs(means.max() - self._setting.probe.random_return)
            good = np.flatnonzero(means >= means.max() - margin).tolist()
            if favourite is None or 0 not in good:
                chosen = min(
                    good, key=lambda i: (np.count_nonzero(finalists[i].weights), -means[i])
                )
            self.score = float(means[chosen])
            self.curve.append((self._player.steps, self.score))
        self.best = finalists[chosen]

    def _until(self, share: float) -> int:
        """The count of steps at which a part ends."""
        steps = self._pace.steps
        if share == 1:
            return steps
        latest = steps - _LAST_RACE_HORIZONS * self._player.horizon
        return min(int(self._begun + share * (steps - self._begun)), latest)

    def _room(self, share: float, episodes: int) -> int:
        """How many candidates can have so many episodes each before a part ends; one at least."""
        left = self._until(share) - self._player.steps
        return max(left // (episodes * self._player.horizon), 1)

    def _leading_restarts(self) -> list[list[Snapshot]]:
        """The best, and others that are near it, since one policy may round far worse than another.

        The best of another shape comes second.
        """
        first, *others = self._real
        highest, size = first[0].score, len(first[0].candidate.weights)
        near = highest - _NEAR * abs(highest - self._setting.probe.random_return)
        others = [group for group in others if group[0].score >= near]
        for index, group in enumerate(others):
            if len(group[0].candidate.weights) != size:
                others.insert(0, others.pop(index))
                break
        return [first, *others][: max(_RETRAINING.values())]

    def _parents(self) -> list[Snapshot]:
        """The best real policy of each leading restart."""
        groups, parents = self._leading_restarts(), []
        for number, group in enumerate(groups, 1):
            share = self._chosen * number / len(groups)
            finalists, winner = group[: min(self._room(share, 6), _FINALISTS)], 0
            if len(finalists) > 1:
                candidates = [each.candidate for each in finalists]
                winner = int(self._turns.race(candidates, self._until(share)).argmax())
            parents.append(finalists[winner])
        return parents

    def _best_fits(self, parent: Snapshot, share: float, kept: int) -> list[Candidate]:
        fits = self._fits_of(parent, min(self._room(share, 4), _MOST_ROUNDINGS))
        kept = min(len(fits), kept)
        means = self._turns.race(fits, self._until(share), kept, _MOST_ROUNDING_STARTS)
        return [fits[index] for index in np.argsort(-means, kind="stable")[:kept]]

    def _fits_of(self, parent: Snapshot, count: int) -> list[Candidate]:
        """The later half are also fitted to the states into which the first ones stray."""
        setting, real, states = self._setting, parent.candidate, parent.states
        tries = min(max(_FIT_WEIGHTS // len(real.weights), 1), _MOST_TRIES)
        fits: list[Candidate] = []
        for half in ((count + 1) // 2, count // 2):
            episodes = min(self._room(self._rounded, 12), _STATE_EPISODES)
            if episodes > 1:
                policies = (fits or [real])[:episodes]
                shares = np.array_split(new_starts(setting.rng, episodes), len(policies))
                for policy, starts in zip(policies, shares, strict=True):
                    played = self._turns.play(policy, starts, self._pace.steps)
                    states = np.vstack([states, states_in(played, real.network.mean)])
            made = roundings(real, states, setting.levels, setting.rng, tries, setting.bias)
            fits += itertools.islice(made, half)
        return fits

    def _retrain(self) -> Iterator[None]:
        setting, turns, end = self._setting, self._turns, max(_RETRAINING)
        restarts = [Restart(setting, _ON_LEVELS, Scales(fit, setting.bias)) for fit in self._fits]
        turn = (self._pace.steps - self._begun) // _RETRAINING_TURNS
        for restart in restarts:
            turns.judge(restart, turn, self._until(end))
        for part, (share, count) in enumerate(_RETRAINING.items()):
            if part > 0:  # in the first, every parent has its chance
                restarts = sorted(restarts, key=turns.best_score, reverse=True)[:count]
            while self._player.steps < self._until(share):
                for restart in restarts:
                    if turns.has_stalled(restart, 3):
                        restart.seek_hard_starts()
                    yield from turns.take(restart, turn, self._until(end))
                    leader = turns.ranked()[0]
                    self.score, self.best = leader.score, leader.candidate
                    self.curve.append((self._player.steps, self.score))

    def _finalists(self) -> list[Candidate]:
        """The best, the smallest and the next best, as far as the steps suffice to race them."""
        ranked = [each.candidate for each in self._turns.ranked()] or self._fits
        if not ranked:
            return []
        best, *others = ranked
        smallest = min(ranked, key=lambda one: len(one.weights))
        others.sort(key=lambda one: one is not smallest)
        return [best, *others][: min(self._room(1.0, 6), _FINALISTS)]
