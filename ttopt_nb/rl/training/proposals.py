"""Which policies to play next: mutations of the elite, by the model's upper confidence bound."""

import numpy as np

from ttopt_nb.jit import inner, jit
from ttopt_nb.rl.training.embedding import Singles
from ttopt_nb.rl.training.surrogate import ELITE, Surrogate, distances
from ttopt_nb.support.arrays import Floats, Ints, Words
from ttopt_nb.support.draws import below, uniform

_RANDOM_POLICIES = 80  # with which a restart begins
_GENERATIONS = 2  # of mutants for each batch; one more when the restart is mature
_MUTANTS, _SHORTLIST = 6, 4  # for each episode of a batch
_FEW_LEVELS = 8  # a weight with more moves by steps
_CROSSOVER, _ONE_MORE, _JITTER = 0.3, 0.5, 0.5  # probabilities
# A chosen policy lowers the promise of those that behave like it, within a share of the reach.
_CROWDING, _CROWDING_REACH, _SAME = 0.3, 0.25, 0.01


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


@jit()
def _varied_best(promise: Singles, apart: Singles, reach: float, count: int) -> Ints:
    """Take the most promising again and again, each time lowering the promise of its likes."""
    chosen, left = np.empty(count, np.int64), np.empty(len(promise))
    highest, lowest = -np.inf, np.inf
    for j in range(len(promise)):
        left[j], highest, lowest = promise[j], max(highest, promise[j]), min(lowest, promise[j])
    for i in range(count):
        best = 0
        for j in range(len(left)):
            best = j if left[j] > left[best] else best
        for j in range(len(left)):
            distance = apart[best, j] / reach
            left[j] -= highest - lowest + 1 if distance < _SAME else _CROWDING * np.exp(-distance)
        chosen[i], left[best] = best, -np.inf
    return chosen


class MutationSearcher:
    """It asks for `model.batch_size` policies at a time, with the best mean predicted first."""

    def __init__(self, model: Surrogate, levels: int, rng: np.random.Generator) -> None:
        self._model, self._rng = model, rng
        self._grid = np.linspace(-1, 1, levels)
        self._state = rng.integers(2**63, size=1, dtype=np.uint64)

    def ask(self) -> Floats:
        model, batch = self._model, self._model.batch_size
        known = model.episodes.weights
        if len(known) < _RANDOM_POLICIES:
            return self._rng.choice(self._grid, (batch, known.shape[1]))
        parents = elite = known[np.argsort(-model.estimates, kind="stable")[:ELITE]]
        width = max(batch, ELITE)
        weights, means, promise = elite[:0], np.empty(0, np.float32), np.empty(0, np.float32)
        for _ in range(_GENERATIONS + model.mature):
            mutants = _mutants(parents, elite, self._grid, _MUTANTS * width, self._state)
            new_means, new_promise = model.predict(model.embed(mutants))
            promise = np.concatenate([promise, new_promise])
            kept = np.argsort(-promise, kind="stable")[: _SHORTLIST * width]
            weights = np.concatenate([weights, mutants])[kept]
            means, promise = np.concatenate([means, new_means])[kept], promise[kept]
            parents = weights[:ELITE]
        embeddings = model.embed(weights)
        apart = distances(embeddings, embeddings)
        chosen = _varied_best(promise, apart, _CROWDING_REACH * model.reach, batch)
        return weights[chosen[np.argsort(-means[chosen], kind="stable")]]

    def tell(self, returns: Floats) -> None:
        """The model has them already."""
