"""`train` with a fixed shape: a search on the levels themselves, within a budget of steps.

A *lineage* is one line of search, with its own model of the returns. A lineage soon settles on one
gait, so several begin, the best third go on after each stage, and the last one's leaders meet on
validation starts.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from ttopt_nb.rl.network import Network
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.rollouts.episodes import new_episodes
from ttopt_nb.rl.training.model import ReturnModel
from ttopt_nb.rl.training.proposals import BATCH, TensorSearcher
from ttopt_nb.rl.training.race import (
    OutOfSteps,
    checkpoints_for,
    draw_starts,
    play_within,
    race,
    require_enough,
)
from ttopt_nb.support.jit import Floats

_VALIDATION_SHARE = 0.06
_SELECTION_SHARE = 0.02  # of the steps that are left, to rank the lineages after a stage
_FIRST_STAGE_SHARE = 0.5
# Lengths in horizons, the steps of a full episode.
_FIRST_STAGE = 160
_MOST_LINEAGES = 128
_FINALISTS, _LAST_STAGE_PARTS = 24, 8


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
        most_lineages: int = _MOST_LINEAGES,
        batch_size: int | None = None,
    ) -> None:
        require_enough(steps, player.horizon)
        horizon, self._batch = player.horizon, batch_size or BATCH
        searcher = searcher or functools.partial(TensorSearcher, batch=self._batch)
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
        self._lineages = {}
        for _ in range(min(max(count, 1), most_lineages)):
            model = ReturnModel(player.network, nothing, rng, player.interface.counts)
            self._lineages[model] = self._search(model, searcher(model, levels, rng))
        self.weights, self.score = np.full(player.size, -1.0), -math.inf
        self.curve: list[tuple[int, float]] = []

    def _search(self, model: ReturnModel, searcher: Searcher) -> Iterator[None]:
        """A lineage, which yields after each batch of episodes."""
        while True:
            asked, scores = searcher.ask(), []
            for first in range(0, len(asked), self._batch):
                weights = asked[first : first + self._batch]
                starts = draw_starts(self._rng, len(weights))
                scored = race(self._player, self._limit, model, weights, starts)
                model.add(scored)
                scores.append(scored.returns)
                yield
            searcher.tell(np.concatenate(scores))

    def _validate(self, candidates: list[Floats], until: int) -> list[int]:
        """Successive halving on new starts. Returns the candidates' indices, best first."""
        order, totals, played = list(range(len(candidates))), np.zeros(len(candidates)), 0
        alive, begun = len(order), self._player.steps
        stages = max((alive - 1).bit_length(), 1)
        with contextlib.suppress(OutOfSteps):
            while self._player.steps < until:
                weights = np.array(candidates)[order[:alive]]
                starts = draw_starts(self._rng, 1).repeat(alive)
                totals[order[:alive]] += play_within(self._player, until, weights, starts).returns
                order[:alive] = sorted(order[:alive], key=lambda index: -totals[index])
                played += 1
                self.weights, self.score = candidates[order[0]], totals[order[0]] / played
                stage = stages * (self._player.steps - begun) // (until - begun)
                alive = min(alive, max(len(order) >> stage, 2))
        return order

    def _play_stage(self, end: int) -> Iterator[None]:
        """Share the steps up to `end` among the lineages."""
        player, finished = self._player, (-math.inf, self.weights)
        for index, (model, batches) in enumerate(self._lineages.items()):
            until = player.steps + (end - player.steps) // (len(self._lineages) - index)
            best = finished
            while player.steps < until:
                next(batches)
                own = model.best_estimate, model.elite(1).weights[0]
                self.score, self.weights = best = max(finished, own, key=lambda pair: pair[0])
                yield
            finished = best
            self.curve.append((player.steps, self.score))

    def _keep_best(self, count: int) -> None:
        # Where the steps do not suffice for one start each, the estimates decide.
        ranked = sorted(self._lineages, key=lambda model: -model.best_estimate)[: 2 * count]
        spent = self._player.steps
        until = spent + int(_SELECTION_SHARE * (self._limit - spent))
        order = self._validate([model.elite(1).weights[0] for model in ranked], until)
        self._lineages = {ranked[index]: self._lineages[ranked[index]] for index in order[:count]}

    def run(self) -> Iterator[None]:
        """Train, yielding after each batch. `weights` always holds the best policy so far."""
        counts = [len(self._lineages)]
        while counts[-1] > 1:
            counts.append(round(counts[-1] / 3))
        ends = np.linspace(_FIRST_STAGE_SHARE * self._limit, self._limit, len(counts))
        leaders: list[Floats] = []
        with contextlib.suppress(OutOfSteps):
            for end, count in zip(ends, counts[1:], strict=False):
                yield from self._play_stage(int(end))
                self._keep_best(count)
            (model,) = self._lineages
            for end in np.linspace(self._player.steps, self._limit, _LAST_STAGE_PARTS + 1)[1:]:
                leaders[:0] = model.elite(2).weights
                yield from self._play_stage(int(end))
        leaders[:0] = max(self._lineages, key=lambda model: model.best_estimate).elite(8).weights
        finalists = list({weights.tobytes(): weights for weights in leaders}.values())
        room = (self._steps - self._player.steps) // (4 * self._player.horizon)
        self._validate(finalists[: max(min(_FINALISTS, room), 1)], self._steps)
        yield

    @property
    def best(self) -> tuple[Network, Floats]:
        return self._player.network, self.weights
