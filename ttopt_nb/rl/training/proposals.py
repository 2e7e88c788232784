"""Which policies to play next: the tensor-train search climbs the model's promise."""

from collections.abc import Iterator

import numpy as np

from ttopt_nb.adaptive.tuning import Tuning
from ttopt_nb.rl.training.model import ELITE, ReturnModel, distances
from ttopt_nb.runtime.options import Options, draw_seed
from ttopt_nb.runtime.run import Run
from ttopt_nb.support.jit import Floats

BATCH = 8
_RANDOM_BATCHES = 10
_SEARCHES = 2  # for each batch
# Short searches suffice while gains are easy to find, and cost less time than the episodes.
_EARLY_CALLS, _LATE_CALLS, _EARLY_BATCHES = 250, 750, 300
_BROOD = 10
_SHORTLIST = 128
# A chosen policy lowers the promise of those that behave like it, within a share of the reach.
_CROWDING, _CROWDING_REACH = 0.3, 0.25


class TensorSearcher:
    def __init__(
        self,
        model: ReturnModel,
        levels: int,
        rng: np.random.Generator,
        batch: int = BATCH,
        rank: int | None = None,
    ) -> None:
        self._model, self._levels, self._rng, self._batch = model, levels, rng, batch
        self._size, self._batches = model.episodes.weights.shape[1], 0
        bounds, tuning = [(-1, 1)] * self._size, Tuning(min_rank=2, cross_rank=1, crowd=False)
        if rank is not None:
            tuning = tuning._replace(min_rank=rank, max_rank=rank)
        self._options = Options(bounds=bounds, levels=levels, sign=-1.0, tuning=tuning)

    def ask(self) -> Floats:
        if len(self._model.estimates) < _RANDOM_BATCHES * BATCH:
            return self._rng.choice(np.linspace(-1, 1, self._levels), (self._batch, self._size))
        self._batches += 1
        calls = _EARLY_CALLS if self._batches < _EARLY_BATCHES else _LATE_CALLS
        best = np.argsort(-self._model.estimates, kind="stable")[:ELITE]
        starts = self._rng.choice(self._model.episodes.weights[best], _SEARCHES)
        met = [pair for start in starts for pair in self._climb(start, calls)]
        return self._varied_best(*map(np.concatenate, zip(*met, strict=True)))

    def _promise_of(self, weights: Floats) -> tuple[Floats, Floats]:
        return weights.copy(), self._model.promise(self._model.behaviours(weights))

    def _climb(self, start: Floats, calls: int) -> Iterator[tuple[Floats, Floats]]:
        """The weights that a search from `start` meets, and their promise."""
        run = Run(self._options.but(budget=calls, starts=start[None]), draw_seed(self._rng))
        while not run.done:
            yield (met := self._promise_of(run.pending))
            run.accept(met[1])

    def tell(self, returns: Floats) -> None:
        """The model has them already."""

    def _varied_best(self, weights: Floats, promise: Floats) -> Floats:
        shortlist = np.argsort(-promise, kind="stable")[: max(_SHORTLIST, 2 * self._batch)]
        weights, promise, chosen = weights[shortlist], promise[shortlist], []
        apart = distances(self._model.behaviours(weights)) / (_CROWDING_REACH * self._model.reach)
        for _ in range(min(self._batch, len(weights))):
            chosen.append(best := promise.argmax())
            promise -= _CROWDING * np.exp(-apart[best])
            promise[best] = -np.inf
        return weights[chosen]


class MutationSearcher(TensorSearcher):
    """A control: the same model and calls, climbed by random mutations of the best so far."""

    def _climb(self, start: Floats, calls: int) -> Iterator[tuple[Floats, Floats]]:
        grid, best = np.linspace(-1, 1, self._levels), -np.inf
        seen: set[bytes] = set()
        for _ in range(calls // _BROOD):
            shape = _BROOD, self._size
            changed = self._rng.random(shape) < 1 / self._size
            changed[np.arange(_BROOD), self._rng.integers(self._size, size=_BROOD)] = True
            shifts = changed * self._rng.integers(1, self._levels, shape)
            brood = grid[(abs(start[:, None] - grid).argmin(axis=1) + shifts) % self._levels]
            if new := {key: row for row in brood if (key := row.tobytes()) not in seen}:
                seen.update(new)
                weights, promise = self._promise_of(np.array(list(new.values())))
                yield weights, promise
                if promise.max() >= best:
                    start, best = weights[promise.argmax()], promise.max()
