"""`train` with a fixed shape: a search on the levels themselves, within a budget of steps.

A restart soon settles on one gait, so several begin, the best third go on after each stage, and
the last ones' leaders meet on validation starts.
"""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from ttopt_nb.rl.layers import Candidate
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.rollouts.episodes import new_starts
from ttopt_nb.rl.training.budget import OutOfSteps, play_within
from ttopt_nb.rl.training.early_stopping import checkpoints_for
from ttopt_nb.rl.training.pace import Pace
from ttopt_nb.rl.training.proposals import MutationSearcher
from ttopt_nb.rl.training.restart import MATURITY, LevelRestart, SearcherMaker, play_round
from ttopt_nb.rl.training.surrogate import CAUTIOUS
from ttopt_nb.support.arrays import Floats
from ttopt_nb.support.race import Race

_VALIDATION_SHARE = 0.06
_SELECTION_SHARE = 0.02  # of the steps that are left, to rank the restarts after a stage
_FIRST_STAGE_SHARE = 0.4
_MOST_RESTARTS, _MOST_STAGES = 128, 4
_FINALISTS, _LAST_STAGE_PARTS, _CAUTIOUS_PARTS = 96, 8, 3
# These shape the run, so they are fixed, whatever the machine's threads and lanes.
_BEGIN_TOGETHER, _PLAY_TOGETHER, _HEAT_EPISODES = 32, 16, 64
_CURVE_GROWTH = 1.05  # of the steps, from one point of the curve to the next

End = Callable[[], float]  # a count of steps, which a time limit may move while a stage runs


class Trainer:
    """The schedule, racing and validation. Baselines run through it with another searcher.

    `weights` always holds the best policy so far, and `score` the search's estimate of its return.
    """

    def __init__(
        self,
        player: Player,
        levels: int,
        steps: int | Pace,
        rng: np.random.Generator,
        searcher: SearcherMaker = MutationSearcher,
        most_restarts: int = _MOST_RESTARTS,
        batch_size: int | None = None,
        start: Floats | None = None,
    ) -> None:
        self._player, self._rng, self._most_restarts = player, rng, most_restarts
        self._pace = steps if isinstance(steps, Pace) else Pace(player, steps)
        checkpoints = checkpoints_for(player.horizon)
        self._new_restart = functools.partial(
            LevelRestart, player, levels, rng, checkpoints, searcher, batch_size, start
        )
        self._restarts: list[LevelRestart] = []
        self._given = [] if start is None else [start]
        self._earlier_leaders: list[Floats] = []
        self.weights = np.full(player.size, -1.0) if start is None else start
        self.score = -math.inf
        self.curve: list[tuple[int, float]] = []

    @property
    def best(self) -> Candidate:
        return Candidate(self._player.network, self.weights)

    def run(self) -> Iterator[None]:
        """Train, yielding after each round of episodes."""
        yield from self.search()
        yield from self.finish()

    def search(self) -> Iterator[None]:
        """All but the last validation. It may be left at any yield."""
        with contextlib.suppress(OutOfSteps):
            yield from self._begin_restarts()
            counts = [len(self._restarts)]
            while counts[-1] > 1 and len(counts) < _MOST_STAGES:
                counts.append(round(counts[-1] / 3))
            shares = np.linspace(_FIRST_STAGE_SHARE, 1, len(counts))
            for stage in range(1, len(counts)):
                yield from self._keep_best(counts[stage])
                if stage < len(counts) - 1:
                    yield from self._play(self._restarts, self._end_at(shares[stage]))
            yield from self._play_last_stage(shares[-2] if len(counts) > 1 else 0.0)

    def finish(self) -> Iterator[None]:
        """Choose among the leaders, with the steps that are left."""
        leaders = [*self._given, self.weights, *self._leaders(8), *self._earlier_leaders]
        finalists = list({weights.tobytes(): weights for weights in leaders}.values())
        room = (self._pace.steps - self._player.steps) // (4 * self._player.horizon)
        count = max(min(_FINALISTS, room), 1 + len(self._given))
        self.weights = finalists[0]
        yield from self._validate(Race(len(finalists[:count])), finalists, lambda: self._pace.steps)
        self.curve.append((self._player.steps, self.score))
        yield

    def _limit(self) -> int:
        """Where the search ends, and the last validation begins."""
        steps = self._pace.steps
        return steps - max(int(_VALIDATION_SHARE * steps), 4 * self._player.horizon)

    def _end_at(self, share: float) -> End:
        return lambda: share * self._limit()

    def _begin_restarts(self) -> Iterator[None]:
        """The first stage: as many restarts as can each reach maturity in it."""
        end, each = self._end_at(_FIRST_STAGE_SHARE), MATURITY * self._player.horizon
        if self._pace.is_timed:  # one alone shows how many steps the time allows
            self._restarts.append(self._new_restart())
            yield from self._play(self._restarts, lambda: min(each, end()))
        while True:
            begun = self._player.steps
            wanted = min(round((end() - begun) / each), self._most_restarts - len(self._restarts))
            if wanted < 1 and self._restarts:
                return
            if wanted <= 1 and not self._restarts:  # its only stage is the last
                self._restarts.append(self._new_restart())
                return
            group = [self._new_restart() for _ in range(min(wanted, _BEGIN_TOGETHER))]
            self._restarts += group
            yield from self._play(group, _part_way(begun, end, len(group) / wanted))

    def _play_last_stage(self, first_share: float) -> Iterator[None]:
        shares = np.linspace(first_share, 1, _LAST_STAGE_PARTS + 1)[1:]
        for part, share in enumerate(shares):
            if part == _LAST_STAGE_PARTS - _CAUTIOUS_PARTS:  # too few steps are left for a new gait
                for restart in self._restarts:
                    restart.model.optimism = CAUTIOUS
            self._earlier_leaders[:0] = self._leaders(2)
            yield from self._play(self._restarts, self._end_at(share))

    def _play(self, restarts: list[LevelRestart], end: End) -> Iterator[None]:
        """Share the steps up to `end` evenly among these restarts."""
        begun, before = self._player.steps, {restart: restart.steps for restart in restarts}

        def spent(restart: LevelRestart) -> int:
            return restart.steps - before[restart]

        while self._player.steps < end():
            quota = (end() - begun) / len(restarts)
            due = [restart for restart in sorted(restarts, key=spent) if spent(restart) < quota]
            if not due:
                return
            play_round(self._player, self._limit(), due[:_PLAY_TOGETHER])
            self.score, self.weights = self._ranked()[0].model.best
            if not self.curve or self._player.steps > _CURVE_GROWTH * self.curve[-1][0]:
                self.curve.append((self._player.steps, self.score))
            yield

    def _ranked(self) -> list[LevelRestart]:
        """The restarts that have played, by the estimates of their best policies."""
        begun = [restart for restart in self._restarts if len(restart.model.ranking)]
        return sorted(begun, key=lambda restart: -restart.model.best[0])

    def _leaders(self, count: int) -> list[Floats]:
        """So many of each restart, the first of all before any second."""
        models = [restart.model for restart in self._ranked()]
        best = [model.episodes.weights[model.ranking[:count]] for model in models]
        return [each for rank in itertools.zip_longest(*best) for each in rank if each is not None]

    def _keep_best(self, count: int) -> Iterator[None]:
        # Where the steps do not suffice for one start each, the estimates decide.
        ranked = self._ranked()[: 2 * count] or self._restarts
        if len(ranked) > count and ranked[0].steps:
            end = _part_way(self._player.steps, self._limit, _SELECTION_SHARE)
            race = Race(len(ranked))
            yield from self._validate(race, [restart.model.best[1] for restart in ranked], end)
            ranked = [ranked[index] for index in race.order]
        self._restarts = ranked[:count]

    def _validate(self, race: Race, candidates: list[Floats], end: End) -> Iterator[None]:
        """Successive halving on new starts, of the first candidates: as many as `race` has."""
        player, begun, count = self._player, self._player.steps, len(race.alive)
        stages, stage = max((count - 1).bit_length(), 1), 0
        with contextlib.suppress(OutOfSteps):
            while player.steps < (until := int(end())):
                weights = np.array([candidates[index] for index in race.alive])
                stage_end = begun + (stage + 1) * (until - begun) // stages
                episodes = min((stage_end - player.steps) // player.horizon, _HEAT_EPISODES)
                starts = new_starts(self._rng, max(episodes // len(weights), 1))
                played = play_within(
                    player, until, weights.repeat(len(starts), 0), np.tile(starts, len(weights))
                )
                race.enter(-played.returns.reshape(len(weights), len(starts)))
                self.weights, self.score = candidates[race.order[0]], -race.means[race.order[0]]
                stage = stages * (player.steps - begun) // (until - begun)
                race.keep(max(count >> stage, 2))
                yield


def _part_way(begun: int, end: End, share: float) -> End:
    return lambda: begun + share * (end() - begun)
