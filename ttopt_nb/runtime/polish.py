"""`polish=True`: CMA-ES over the real variables, from the best point that the search found."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ttopt_nb.core.grid import Grid, off_scale, on_scale
from ttopt_nb.core.ledger import recall
from ttopt_nb.core.queue import Queue
from ttopt_nb.runtime.cma import CmaEs, usual_population
from ttopt_nb.support.arrays import Floats, Ints

SEARCH_SHARE = 0.25  # of the budget, spent before the handover where all variables are real
_FIRST_SIGMA, _RESTART_SIGMA = 0.1, 0.2  # in box widths
_FIRST_POPULATION, _GROWTH = 2, 2  # against CMA-ES's default and the last run's
_LOST = 1e-4  # a run this narrow that still trails the best point is in a worse basin
_NARROWEST, _WIDEST = 1e-13, 1e3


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
        population = _FIRST_POPULATION * usual_population(size) * _GROWTH ** min(restart, 7)
        strategy = CmaEs(
            rng.random(size) if restart else np.resize(units_of(grid, reals, around), size),
            _RESTART_SIGMA if restart else _FIRST_SIGMA,
            math.ceil(population / width) * width,
            rng,
        )
        while True:
            points = points_at(grid, reals, around, strategy.ask())
            yield points
            scores = np.empty(len(points))
            recall(queue.memo, points, scores)
            strategy.tell(scores)
            ordered = np.sort(scores)
            flat = ordered[0] == ordered[len(ordered) * 3 // 4]
            narrowest = _LOST if ordered[0] > to_beat else _NARROWEST
            if flat or not strategy.is_sound(narrowest, _WIDEST, 1e16):
                break
