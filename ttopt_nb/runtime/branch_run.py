"""A plain run in a space of many branches, which moves only the variables in use at its start.

A run over all variables would need memory for the square of their number, and would spend nearly
all its proposals on variables that are not in use. `RepairedRun` starts these runs one after
another, each from the best point.
"""

import numpy as np

from ttopt_nb.core.grid import LABELS, Grid, points_at_shares
from ttopt_nb.runtime.options import Options
from ttopt_nb.runtime.plain_run import PlainRun
from ttopt_nb.support.arrays import Floats, Ints

MANY_BRANCH_VARIABLES = 200
_PROPOSALS_PER_LABEL, _PROPOSALS_PER_VARIABLE = 16, 200  # then other branches get new values
_WIDEST_ROUND = 64


def _part_of(grid: Grid, variables: Ints) -> Grid:
    by_variable = [name for name in Grid._fields if name != "choices"]
    return grid._replace(**{name: getattr(grid, name)[variables] for name in by_variable})


class BranchRun:
    """The other variables stand at random values. It ends once another branch is the best."""

    def __init__(self, options: Options, seed: int) -> None:
        self._space, grid = options.space, options.grid
        shares = np.random.default_rng(seed).random((1, len(grid.low)))
        anywhere = points_at_shares(grid, shares)[0]
        start = anywhere if options.starts is None else options.starts[0]
        self._in_use = self._space.in_use(start)
        self._moved = np.flatnonzero(self._in_use)
        self._around = np.where(self._in_use, start, anywhere)

        part = _part_of(grid, self._moved)
        labels = int(part.levels[part.kind == LABELS].sum())
        length = _PROPOSALS_PER_LABEL * labels + _PROPOSALS_PER_VARIABLE * len(self._moved)
        own = options.but(
            grid=part,
            budget=min(options.budget, length),
            starts=start[None, self._moved],
            polished=np.flatnonzero(np.isin(self._moved, options.polished)),
        )
        self._run = PlainRun(own, seed)
        self._width = options.batch_size or _WIDEST_ROUND
        self._best_score, self._has_left = np.inf, False

    @property
    def done(self) -> bool:
        return self._run.done or self._has_left

    @property
    def pending(self) -> Floats:
        moved = self._run.pending[: self._width]
        points = np.tile(self._around, (len(moved), 1))
        points[:, self._moved] = moved
        return points

    def accept(self, scores: Floats) -> None:
        self._note(self.pending[scores.argmin()], scores.min())
        self._run.accept(scores)

    def suggest(self, point: Floats, score: float) -> None:
        self._note(point, score)
        if self._is_in_these_branches(point):
            self._run.suggest(point[self._moved], score)

    def _is_in_these_branches(self, point: Floats) -> bool:
        return np.array_equal(self._space.in_use(point), self._in_use)

    def _note(self, point: Floats, score: float) -> None:
        if score < self._best_score:
            self._best_score, self._has_left = score, not self._is_in_these_branches(point)
