"""Points for callers who cannot wait for the search's round to end: variations of the best."""

import numpy as np

from ttopt_nb.core.grid import LABELS, nearest_positions, points_at_shares
from ttopt_nb.jit import Floats
from ttopt_nb.runtime.constraints.repair import Repair
from ttopt_nb.runtime.options import Options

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
        (shares, better, worse), unordered = self._shares(points), grid.kind == LABELS
        start = shares.copy()
        if boldness == 0 and rng.random() < _COMBINED:
            shares = np.where(
                shares == worse, better, shares + rng.random() * (better - worse) * ~unordered
            )
        else:
            usable = np.flatnonzero(self._space.in_use(points[0]) & (grid.levels != 1))
            for variable in rng.choice(
                usable, rng.geometric(0.6 - 0.5 * boldness) * bool(len(usable))
            ):
                step, near = 0.5 ** (1 + _OCTAVES * rng.random()), abs(better - worse).max()
                step = near * 2 ** rng.normal() if rng.random() < _NEAR - boldness else step
                step = max(step, 1 / (grid.levels[variable] or np.inf)) * rng.choice([-1, 1])
                shares[variable] = rng.random() if unordered[variable] else shares[variable] + step
        moved = points_at_shares(grid, shares.clip(0, 1)[None])[0]
        unchanged = (shares == start) & self._space.in_use(points[0]) & (grid.levels == 0)
        return np.where(unchanged, points[0], moved)

    def draw(self, boldness: float) -> Floats | None:
        """A feasible point, or None. `boldness` goes from 0, near the best, to 1, anywhere."""
        point = points_at_shares(self._grid, self._rng.random((1, len(self._grid.low))))[0]
        if len(self._elite) >= _FEWEST_PARENTS and boldness < 1:
            varied = self._varied(boldness)
            point = np.where(self._space.in_use(self._elite[0][1]), varied, point)
        points, violations = self._repair.all_of(point[None])
        return points[0] if violations[0] == 0 else None
