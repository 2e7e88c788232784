"""`train` with a fixed shape: a search on the levels themselves, within a budget of steps.

A *restart* is one line of search, with its own model of the returns. A restart soon settles on one
gait, so several begin, the best third go on after each stage, and the last ones' leaders meet on
validation starts.
"""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from ttopt_nb.jit import Floats
from ttopt_nb.rl.layers import Candidate
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.rollouts.episodes import new_episodes
from ttopt_nb.rl.training.model import CAUTIOUS, ReturnModel
from ttopt_nb.rl.training.proposals import BATCH, MutationSearcher
from ttopt_nb.rl.training.race import (
    OutOfSteps,
    checkpoints_for,
    draw_starts,
    play_within,
    race,
    require_enough,
)
from ttopt_nb.support.race import Race

_VALIDATION_SHARE = 0.06
_SELECTION_SHARE = 0.02  # of the steps that are left, to rank the restarts after a stage
_FIRST_STAGE_SHARE = 0.4
# Lengths in horizons, the steps of a full episode.
_FIRST_STAGE = 160
_MOST_RESTARTS, _MOST_STAGES = 128, 4
_FINALISTS, _LAST_STAGE_PARTS, _CAUTIOUS_PARTS = 96, 8, 3


class Searcher(Protocol):
    """A maximizer of noisy returns over quantized weights."""

    def ask(self) -> Floats: ...
    def tell(self, returns: Floats) -> None: ...


SearcherMaker = Callable[[ReturnModel, int, np.random.Generator], Searcher]


class Trainer:
    """The schedule, racing and validation. Baselines run through it with another searcher."""

    def __init__(
        self,
        player: Player,
        levels: int,
        steps: int,
        rng: np.random.Generator,
        searcher: SearcherMaker | None = None,
        most_restarts: int = _MOST_RESTARTS,
        batch_size: int | None = None,
        start: Floats | None = None,
    ) -> None:
        require_enough(steps, player.horizon)
        horizon, self._batch = player.horizon, batch_size or BATCH
        searcher = searcher or functools.partial(MutationSearcher, batch=self._batch)
        self._player, self._steps, self._rng = player, steps, rng
        self._limit = steps - max(int(_VALIDATION_SHARE * steps), 4 * horizon)
        count = round(_FIRST_STAGE_SHARE * self._limit / (_FIRST_STAGE * horizon))
        nothing = new_episodes(
            np.empty((0, player.size)),
            np.empty(0, np.int64),
            len(player.network.mean),
            horizon,
            checkpoints_for(horizon),
        )
        self._restarts, self._given = {}, [] if start is None else [start]
        for _ in range(min(max(count, 1), most_restarts)):
            model = ReturnModel(player.network, nothing, rng, player.interface.counts)
            self._restarts[model] = self._search(model, searcher(model, levels, rng))
        self.weights, self.score = np.full(player.size, -1.0) if start is None else start, -math.inf
        self.curve: list[tuple[int, float]] = []

    def _search(self, model: ReturnModel, searcher: Searcher) -> Iterator[None]:
        """A restart, which yields after each batch of episodes."""
        spent = 0
        while True:
            # Its candidates share a start, whose luck the model then tells from their merit.
            asked, scores, start = searcher.ask(), [], draw_starts(self._rng, 1)
            if self._given and not spent:
                asked[0] = self._given[0]
            for first in range(0, len(asked), self._batch):
                weights = asked[first : first + self._batch]
                scored = race(self._player, self._limit, model, weights, start.repeat(len(weights)))
                spent += int(scored.steps.sum())
                model.mature = spent > _FIRST_STAGE * self._player.horizon
                model.add(scored)
                scores.append(scored.returns)
                yield
            searcher.tell(np.concatenate(scores))

    def _validate(self, candidates: list[Floats], until: int) -> list[int]:
        """Successive halving on new starts. Returns the candidates' indices, best first."""
        heats, begun = Race(len(candidates)), self._player.steps
        stages = max((len(candidates) - 1).bit_length(), 1)
        with contextlib.suppress(OutOfSteps):
            while self._player.steps < until:
                weights = np.array(candidates)[heats.alive]
                starts = draw_starts(self._rng, 1).repeat(len(weights))
                heats.enter(-play_within(self._player, until, weights, starts).returns[:, None])
                self.weights, self.score = candidates[heats.order[0]], -heats.means[heats.order[0]]
                stage = stages * (self._player.steps - begun) // (until - begun)
                heats.keep(max(len(candidates) >> stage, 2))
        return heats.order.tolist()

    def _play_stage(self, end: int) -> Iterator[None]:
        """Share the steps up to `end` among the restarts."""
        player, finished = self._player, (-math.inf, self.weights)
        for index, (model, batches) in enumerate(self._restarts.items()):
            until = player.steps + (end - player.steps) // (len(self._restarts) - index)
            best = finished
            while player.steps < until:
                next(batches)
                own = model.best
                self.score, self.weights = best = max(finished, own, key=lambda pair: pair[0])
                yield
            finished = best
            self.curve.append((player.steps, self.score))

    def _keep_best(self, count: int) -> None:
        # Where the steps do not suffice for one start each, the estimates decide.
        ranked = sorted(self._restarts, key=lambda model: -model.best[0])[: 2 * count]
        spent = self._player.steps
        until = spent + int(_SELECTION_SHARE * (self._limit - spent))
        order = self._validate([model.best[1] for model in ranked], until)
        self._restarts = {ranked[index]: self._restarts[ranked[index]] for index in order[:count]}

    def _leaders(self, count: int) -> list[Floats]:
        """So many of each restart, the first of all before any second."""
        begun = [model for model in self._restarts if len(model.estimates)]
        restarts = sorted(begun, key=lambda model: -model.best[0])
        ranks = itertools.zip_longest(*(model.elite(count).weights for model in restarts))
        return [weights for rank in ranks for weights in rank if weights is not None]

    def run(self) -> Iterator[None]:
        """Train, yielding after each batch. `weights` always holds the best policy so far."""
        counts = [len(self._restarts)]
        while counts[-1] > 1 and len(counts) < _MOST_STAGES:
            counts.append(round(counts[-1] / 3))
        ends = np.linspace(_FIRST_STAGE_SHARE * self._limit, self._limit, len(counts))
        leaders: list[Floats] = []
        with contextlib.suppress(OutOfSteps):
            for end, count in zip(ends, counts[1:], strict=False):
                yield from self._play_stage(int(end))
                self._keep_best(count)
            ends = np.linspace(self._player.steps, self._limit, _LAST_STAGE_PARTS + 1)[1:]
            for end in ends:
                if end == ends[-_CAUTIOUS_PARTS]:  # too few steps are left for a new gait
                    for model in self._restarts:
                        model.optimism = CAUTIOUS
                leaders[:0] = self._leaders(2)
                yield from self._play_stage(int(end))
        leaders[:0] = self._given + self._leaders(8)
        finalists = list({weights.tobytes(): weights for weights in leaders}.values())
        room = (self._steps - self._player.steps) // (4 * self._player.horizon)
        self._validate(finalists[: max(min(_FINALISTS, room), 1 + len(self._given))], self._steps)
        self.curve.append((self._player.steps, self.score))
        yield

    @property
    def best(self) -> Candidate:
        return Candidate(self._player.network, self.weights)
