"""Which policies to play next: mutations of the elite, sifted by the model's promise."""

import numpy as np

from ttopt_nb.jit import Floats, Words, inner, jit
from ttopt_nb.rl.training.model import ELITE, ReturnModel, distances
from ttopt_nb.support.draws import below, uniform

BATCH = 16
_RANDOM_POLICIES = 80  # with which a restart begins
_GENERATIONS = 2  # of mutants for each batch; one more when the restart is mature
_MUTANTS, _SHORTLIST = 6, 4  # in batches
_FEW_LEVELS = 8  # a weight with more moves by steps
_CROSSOVER, _ONE_MORE, _JITTER = 0.3, 0.5, 0.5  # probabilities
# A chosen policy lowers the promise of those that behave like it, within a share of the reach.
_CROWDING, _CROWDING_REACH, _SAME = 0.3, 0.25, 0.01
_UNSIFTED_PARENTS = 4


@inner
def _mutate_levels(child: Floats, mate: Floats, levels: int, state: Words) -> None:
    if uniform(state) < _CROSSOVER:
        for i in range(len(child)):
            child[i] = mate[i] if uniform(state) < 0.5 else child[i]
    going = True
    while going:
        i, going = below(state, len(child)), uniform(state) < _ONE_MORE
        level = int((child[i] + 1) / 2 * (levels - 1) + 0.5) + 1 + below(state, levels - 1)
        child[i] = 2 * (level % levels) / (levels - 1) - 1


@inner
def _mutate_by_steps(child: Floats, first: Floats, second: Floats, state: Words) -> None:
    """Along the difference of two good policies, a little in every weight, and far in a few."""
    along = uniform(state) if uniform(state) < _CROSSOVER else 0.0
    jitter = 0.5 ** (1 + 5 * uniform(state)) if uniform(state) < _JITTER else 0.0
    for i in range(len(child)):
        child[i] += along * (first[i] - second[i]) + jitter * (2 * uniform(state) - 1)
    going = True
    while going:
        i, going = below(state, len(child)), uniform(state) < _ONE_MORE
        child[i] += 2 * 0.5 ** (4 * uniform(state)) * (2 * uniform(state) - 1)


@jit()
def _mutants(parents: Floats, elite: Floats, grid: Floats, count: int, state: Words) -> Floats:
    """Half of them descend from the first quarter of the parents."""
    children, top = np.empty((count, parents.shape[1])), len(grid) - 1
    for child in children:
        parent = parents[int(len(parents) * uniform(state) ** 2)]
        first, second = elite[below(state, len(elite))], elite[below(state, len(elite))]
        for i in range(len(child)):
            child[i] = parent[i]
        if len(grid) <= _FEW_LEVELS:
            _mutate_levels(child, first, len(grid), state)
        else:
            _mutate_by_steps(child, first, second, state)
        for i in range(len(child)):
            child[i] = grid[min(max(int((child[i] + 1) / 2 * top + 0.5), 0), top)]
    return children


class MutationSearcher:
    """As a control, it can play mutations of the best few without their being `sifted`."""

    def __init__(
        self,
        model: ReturnModel,
        levels: int,
        rng: np.random.Generator,
        batch: int = BATCH,
        sifted: bool = True,
    ) -> None:
        self._model, self._rng, self._batch, self._sifted = model, rng, batch, sifted
        self._grid = np.linspace(-1, 1, levels)
        self._state = rng.integers(2**63, size=1, dtype=np.uint64)

    def ask(self) -> Floats:
        model, batch = self._model, self._batch
        if len(model.estimates) < _RANDOM_POLICIES:
            return self._rng.choice(self._grid, (batch, model.episodes.weights.shape[1]))
        parents = elite = model.episodes.weights[
            np.argsort(-model.estimates, kind="stable")[:ELITE]
        ]
        if not self._sifted:
            return _mutants(elite[:_UNSIFTED_PARENTS], elite, self._grid, batch, self._state)
        weights, promise = elite[:0], np.empty(0)
        for _ in range(_GENERATIONS + model.mature):
            new = _mutants(parents, elite, self._grid, _MUTANTS * max(batch, BATCH), self._state)
            promise = np.concatenate([promise, model.promise(model.behaviours(new))])
            kept = np.argsort(-promise, kind="stable")[: _SHORTLIST * max(batch, BATCH)]
            weights, promise = np.concatenate([weights, new])[kept], promise[kept]
            parents = weights[:ELITE]
        return self._varied_best(weights, promise)

    def tell(self, returns: Floats) -> None:
        """The model has them already."""

    def _varied_best(self, weights: Floats, promise: Floats) -> Floats:
        behaviours, chosen = self._model.behaviours(weights), []
        apart = distances(behaviours, behaviours) / (_CROWDING_REACH * self._model.reach)
        crowding = np.where(apart < _SAME, np.ptp(promise) + 1, _CROWDING * np.exp(-apart))
        for _ in range(self._batch):
            chosen.append(best := promise.argmax())
            promise -= crowding[best]
            promise[best] = -np.inf
        return weights[chosen]
