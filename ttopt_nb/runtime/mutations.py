"""Points for callers who cannot wait for the search's round to end: variations of the best."""

from typing import Any

import numpy as np

from ttopt_nb.core.grid import LABELS, nearest_positions, points_at_shares
from ttopt_nb.runtime.constraints.repair import Repair
from ttopt_nb.runtime.options import Options
from ttopt_nb.support.arrays import Floats

_ELITE, _FEWEST_PARENTS = 16, 4
_COMBINED, _NEAR, _OCTAVES = 0.5, 0.5, 8


class Mutations:
    def __init__(self, options: Options, seed: int) -> None:
        self._space, self._grid = options.space, options.grid
        self._rng = np.random.default_rng([seed, 1])
        self._repair = Repair(options.feasible, options.space, self._rng)
        self._elite: list[tuple[float, Floats]] = []

    def note(self, point: Floats, score: float) -> None:
        if score < (self._elite[-1][0] if len(self._elite) == _ELITE else np.inf):
            self._elite = sorted([(score, point), *self._elite], key=lambda pair: pair[0])[:_ELITE]

    def _shares(self, points: Floats) -> Floats:
        grid, positions = self._grid, nearest_positions(self._grid, points)
        between = (positions - grid.low) / np.where(grid.high > grid.low, grid.high - grid.low, 1)
        return np.where(grid.levels > 0, (positions + 0.5) / np.maximum(grid.levels, 1), between)

    def _varied(self, boldness: float) -> Floats:
        """The best point with the difference of two good ones, or with a few variables moved."""
        rng, grid = self._rng, self._grid
        ranks = np.sort(rng.choice(len(self._elite), 2, replace=False))
        points = np.array([self._elite[rank][1] for rank in (0, *ranks)])
        best, better, worse = self._shares(points)
        in_use = self._space.in_use(points[0])
        if boldness == 0 and rng.random() < _COMBINED:
            steps = np.where(grid.kind == LABELS, 0.0, rng.random() * (better - worse))
            shares = np.where(best == worse, better, best + steps)
        else:
            shares = self._with_a_few_moved(best, in_use, abs(better - worse).max(), boldness)
        moved = points_at_shares(grid, shares.clip(0, 1)[None])[0]
        unchanged = (shares == best) & in_use & (grid.levels == 0)  # they keep their last digits
        return np.where(unchanged, points[0], moved)

    def _with_a_few_moved(self, best: Floats, in_use: Any, near: float, boldness: float) -> Floats:
        """Each step is of any length, or about `near`: the distance between two good points."""
        rng, grid, shares = self._rng, self._grid, best.copy()
        movable = np.flatnonzero(in_use & (grid.levels != 1))
        count = rng.geometric(0.6 - 0.5 * boldness)
        for variable in rng.choice(movable, count if len(movable) else 0):
            length = 0.5 ** (1 + _OCTAVES * rng.random())
            if rng.random() < _NEAR - boldness:
                length = near * 2 ** rng.normal()
            if grid.levels[variable] > 0:
                length = max(length, 1 / grid.levels[variable])
            step = length * rng.choice([-1, 1])
            if grid.kind[variable] == LABELS:
                shares[variable] = rng.random()
            else:
                shares[variable] += step
        return shares

    def draw(self, boldness: float) -> Floats | None:
        """A feasible point, or None. `boldness` goes from 0, near the best, to 1, anywhere."""
        point = points_at_shares(self._grid, self._rng.random((1, len(self._grid.low))))[0]
        if len(self._elite) >= _FEWEST_PARENTS and boldness < 1:
            varied = self._varied(boldness)
            point = np.where(self._space.in_use(self._elite[0][1]), varied, point)
        points, violations = self._repair.all_of(point[None])
        return points[0] if violations[0] == 0 else None
