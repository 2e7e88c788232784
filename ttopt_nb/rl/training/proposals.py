"""Which policies to play next: the tensor-train search climbs the model's promise."""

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
_TUNING = Tuning(min_rank=2, cross_rank=1, crowd=False)
_SHORTLIST = 128
# A chosen policy lowers the promise of those that behave like it, within a share of the reach.
_CROWDING, _CROWDING_REACH = 0.3, 0.25


class TensorSearcher:
    def __init__(self, model: ReturnModel, levels: int, rng: np.random.Generator) -> None:
        self._model, self._levels, self._rng = model, levels, rng
        self._size, self._batches = model.episodes.weights.shape[1], 0

    def ask(self) -> Floats:
        if len(self._model.estimates) < _RANDOM_BATCHES * BATCH:
            return self._rng.choice(np.linspace(-1, 1, self._levels), (BATCH, self._size))
        self._batches += 1
        met, calls = [], _EARLY_CALLS if self._batches < _EARLY_BATCHES else _LATE_CALLS
        best = np.argsort(-self._model.estimates, kind="stable")[:ELITE]
        for start in self._rng.choice(self._model.episodes.weights[best], _SEARCHES):
            bounds = [(-1, 1)] * self._size
            options = Options(
                bounds=bounds,
                budget=calls,
                levels=self._levels,
                x0=start,
                sign=-1.0,
                tuning=_TUNING,
            )
            run = Run(options, draw_seed(self._rng))
            while not run.done:
                promise = self._model.promise(self._model.behaviours(run.pending))
                met.append((run.pending.copy(), promise))
                run.accept(promise)
        return self._varied_best(*map(np.concatenate, zip(*met, strict=True)))

    def tell(self, returns: Floats) -> None:
        """The model has them already."""

    def _varied_best(self, weights: Floats, promise: Floats) -> Floats:
        shortlist = np.argsort(-promise, kind="stable")[:_SHORTLIST]
        weights, promise, chosen = weights[shortlist], promise[shortlist], []
        apart = distances(self._model.behaviours(weights)) / (_CROWDING_REACH * self._model.reach)
        for _ in range(min(BATCH, len(weights))):
            chosen.append(best := promise.argmax())
            promise -= _CROWDING * np.exp(-apart[best])
            promise[best] = -np.inf
        return weights[chosen]
