"""`polish=True`: CMA-ES over the real variables, from the best point that the search found."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ttopt_nb.adaptive.ledger import recall
from ttopt_nb.adaptive.queue import Queue
from ttopt_nb.support.jit import Floats, Ints
from ttopt_nb.tt.grid import Grid, off_scale, on_scale

SEARCH_SHARE = 0.25  # of the budget, spent before the handover where all variables are real
_FIRST_SIGMA, _RESTART_SIGMA = 0.1, 0.2  # in box widths
_FIRST_CROWD, _GROWTH = 2, 2  # of the population, against CMA-ES's default and the last run's
_LOST = 1e-4  # a run this narrow that still trails the best point is in a worse basin
_NARROWEST, _WIDEST = 1e-13, 1e3
_MOST_FOR_FULL_COVARIANCE = 200


def new_strategy(
    mean: Floats, sigma: float, rng: np.random.Generator, scalable: bool = False, **options: Any
) -> Any:
    """A `cma` strategy that prints nothing, writes nothing and draws only from `rng`.

    A `scalable` one keeps only the diagonal of a large covariance.
    """
    import cma

    quiet = {"verbose": -9, "verb_log": 0, "signals_filename": "", "seed": math.nan}
    draws = {"randn": lambda *shape: rng.standard_normal(shape)}
    # From 300 variables up, the default rule for the step draws from NumPy's global state.
    draws["AdaptSigma"] = cma.sigma_adaptation.CMAAdaptSigmaCSA
    diagonal = {"CMA_diagonal": len(mean) > _MOST_FOR_FULL_COVARIANCE} if scalable else {}
    return cma.CMAEvolutionStrategy(mean, sigma, {**quiet, **draws, **diagonal, **options})


def reflect(unit: Floats) -> Floats:
    """Fold the line into [0, 1]."""
    return np.abs(unit - 2 * np.rint(unit / 2))


def units_of(grid: Grid, moved: Ints, point: Floats) -> Floats:
    """Where the `moved` variables stand between their ends, from 0 to 1."""
    return (on_scale(grid, point) - grid.low)[moved] / (grid.high - grid.low)[moved]


def points_at(grid: Grid, moved: Ints, around: Floats, units: Floats) -> Floats:
    """Copies of a point, with the `moved` variables at each row of `units`."""
    scaled = np.tile(on_scale(grid, around), (len(units), 1))
    scaled[:, moved] = (
        grid.low[moved] + reflect(units[:, : len(moved)]) * (grid.high - grid.low)[moved]
    )
    points = np.tile(around, (len(units), 1))
    points[:, moved] = off_scale(grid, scaled)[:, moved]
    return points


def ranks_of(scores: Floats) -> Floats:
    return np.searchsorted(np.sort(scores), scores).astype(float)


def polish_batches(queue: Queue, reals: Ints, rng: np.random.Generator) -> Iterator[Floats]:
    """Yield generations for ever. When a run converges, a larger one starts anywhere (IPOP).

    The scores of a generation must be in the memo before the next is drawn. Only their order
    reaches CMA-ES, so scaling the objective changes nothing here either.
    """
    grid, ledger = queue.grid, queue.ledger
    width = int(queue.status[0]["batch_size"]) or 1  # a generation fills whole rounds
    size = max(len(reals), 2)  # `cma` needs two variables; a second that nothing reads will do
    for restart in itertools.count():
        around, to_beat = ledger.best_point.copy(), float(ledger.totals[0].best_score)
        population = _FIRST_CROWD * (4 + int(3 * math.log(size))) * _GROWTH ** min(restart, 7)
        strategy = new_strategy(
            rng.random(size) if restart else np.resize(units_of(grid, reals, around), size),
            _RESTART_SIGMA if restart else _FIRST_SIGMA,
            rng,
            popsize=-(-population // width) * width,
            scalable=True,
        )
        while True:
            samples = strategy.ask()
            points = points_at(grid, reals, around, np.array(samples))
            yield points
            scores = np.empty(len(points))
            recall(queue.memo, points, scores)
            ordered = np.sort(scores)
            strategy.tell(samples, ranks_of(scores).tolist())
            spread = strategy.stds.max()
            flat = ordered[0] == ordered[len(ordered) * 3 // 4]
            narrowest = _LOST if ordered[0] > to_beat else _NARROWEST
            if flat or not narrowest < spread < _WIDEST or strategy.condition_number > 1e16:
                break
