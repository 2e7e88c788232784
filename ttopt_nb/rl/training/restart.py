"""One line of search on the levels, and a round in which several play their batches together.

Most episodes of a batch are dropped early, so one batch alone would leave an engine's lanes and
threads idle while its few survivors run on. What a restart does depends on no other's episodes.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ttopt_nb.rl.player import Player
from ttopt_nb.rl.rollouts.episodes import Episodes, new_starts, some_of
from ttopt_nb.rl.training.budget import play_what_fits
from ttopt_nb.rl.training.early_stopping import extrapolate_dropped, floors_for
from ttopt_nb.rl.training.surrogate import Surrogate
from ttopt_nb.support.arrays import Floats, Ints

MATURITY = 160  # horizons, the steps of a full episode; by then a restart has found its gait
# From so many horizons on, so many episodes. A settled search learns little from one small batch.
_BATCH_SIZES = {0: 16, MATURITY: 32, 4 * MATURITY: 64}


class Searcher(Protocol):
    """A maximizer of noisy returns over quantized weights."""

    def ask(self) -> Floats: ...
    def tell(self, returns: Floats) -> None: ...


SearcherMaker = Callable[[Surrogate, int, np.random.Generator], Searcher]


class LevelRestart:
    """A searcher with its own model of the returns. `steps` counts what its episodes took."""

    def __init__(
        self,
        player: Player,
        levels: int,
        rng: np.random.Generator,
        checkpoints: Ints,
        make_searcher: SearcherMaker,
        batch_size: int | None = None,
        start: Floats | None = None,
    ) -> None:
        self.steps = 0
        self._rng, self._horizon = rng, player.horizon
        self._batch_size, self._given = batch_size, start
        self._waiting = np.empty((0, player.size))  # asked for, and not yet played
        self._scores: list[Floats] = []
        nothing = player.no_episodes(checkpoints)
        self.model = Surrogate(player.network, nothing, rng, player.interface.counts)
        self._searcher = make_searcher(self.model, levels, rng)
        self._adapt()

    def _adapt(self) -> None:
        horizons = self.steps / self._horizon
        usual = max(size for since, size in _BATCH_SIZES.items() if horizons >= since)
        self.model.batch_size = self._batch_size or usual
        self.model.mature = horizons > MATURITY

    def next_batch(self) -> tuple[Floats, int]:
        """Weights, and one start for all, whose luck the model then tells from their merit."""
        if len(self._waiting) == 0:
            self._waiting, self._scores = self._searcher.ask(), []
            self._start = int(new_starts(self._rng, 1)[0])
            if self._given is not None and self.steps == 0:
                self._waiting[0] = self._given
        return self._waiting[: self.model.batch_size], self._start

    def take_in(self, played: Episodes) -> None:
        """The episodes of that batch, or of its first rows."""
        extrapolate_dropped(played, self.model)
        self.steps += int(played.steps.sum())
        self._adapt()
        self.model.add(played)
        self._scores.append(played.returns)
        self._waiting = self._waiting[len(played.returns) :]
        if len(self._waiting) == 0:
            self._searcher.tell(np.concatenate(self._scores))


def play_round(player: Player, limit: int, restarts: list[LevelRestart]) -> None:
    """The next batch of each restart, in one call of the engine."""
    batches, starts = zip(*(restart.next_batch() for restart in restarts), strict=True)
    floors = np.array([floors_for(restart.model) for restart in restarts])
    # The first rows of all batches go first, since they are the likeliest to run long.
    places = np.concatenate([np.arange(len(batch)) for batch in batches])
    order = np.argsort(places, kind="stable")
    owners = np.repeat(np.arange(len(restarts)), [len(batch) for batch in batches])[order]
    weights, checkpoints = np.vstack(batches)[order], restarts[0].model.episodes.checkpoints
    played = play_what_fits(
        player, limit, weights, np.array(starts)[owners], checkpoints, floors[owners]
    )
    for index, restart in enumerate(restarts):
        rows = np.flatnonzero(owners[: len(played.returns)] == index)
        if len(rows):
            restart.take_in(some_of(played, rows))
