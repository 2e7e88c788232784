"""SOO, dSOO and LOGO, which split the cube into ever smaller cells, and random search."""

import heapq
import math

import numpy as np

from experiments.common.baselines.cube import UnitCube
from experiments.common.problem import Problem
from ttopt_nb.support.arrays import Floats

_LOGO_WIDTHS = (3, 4, 5, 6, 8, 30)
_MOST_SPLITS = 33  # of one axis: 3^-33 is the resolution of float64


class _Tree:
    """The leaves at each depth, best first. A leaf is (value, number, centre, axes to split)."""

    def __init__(self, problem: Problem, rng: np.random.Generator | None) -> None:
        cube = UnitCube(problem)
        self._cube, self._rng = cube, rng
        centre = np.full(cube.dimension, 0.5)
        self.leaves: list[list[tuple[float, int, Floats, tuple[int, ...]]]]
        self.leaves = [[] for _ in range(_MOST_SPLITS * cube.dimension + 1)]
        self.leaves[0].append((cube(centre), 0, centre, ()))
        self.splits = self.deepest = 0

    def split(self, depth: int) -> None:
        """Cut the best leaf of a depth in three, along one of its longest axes."""
        dimension = self._cube.dimension
        value, _, centre, axes = heapq.heappop(self.leaves[depth])
        axes = axes or tuple(range(dimension))
        pick = 0 if self._rng is None else int(self._rng.random() * len(axes))
        sides = np.array([centre, centre])
        sides[:, axes[pick]] += np.array([-1, 1]) * 3.0 ** -(depth // dimension + 1)
        left, right = self._cube(sides).tolist()
        self.splits, self.deepest = self.splits + 1, max(self.deepest, depth + 1)
        rest = axes[:pick] + axes[pick + 1 :]
        for child, (score, point) in enumerate(
            [(value, centre), (left, sides[0]), (right, sides[1])]
        ):
            heapq.heappush(self.leaves[depth + 1], (score, 3 * self.splits + child, point, rest))

    def sweep(self, width: int) -> None:
        """In each group of `width` depths, split the best leaf if it beats all shallower picks."""
        limit = min(int(width * math.sqrt(self.splits + 1)), len(self.leaves) - 2)
        best, first = math.inf, 0
        while first <= min(self.deepest, limit) or (best == math.inf and first <= self.deepest):
            group = range(first, min(first + width, len(self.leaves) - 1))
            tops = [(self.leaves[depth][0][0], depth) for depth in group if self.leaves[depth]]
            if tops and min(tops)[0] < best:
                best, depth = min(tops)
                self.split(depth)
            first += width


def soo(problem: Problem, rng: np.random.Generator | None) -> None:
    tree = _Tree(problem, rng)
    while True:
        tree.sweep(1)


def dsoo(problem: Problem, rng: np.random.Generator) -> None:
    soo(problem, None)


def logo(problem: Problem, rng: np.random.Generator) -> None:
    """Wider groups, hence a more local search, after a sweep that gains; else narrower ones."""
    tree, stage = _Tree(problem, rng), 0
    while True:
        before = problem.best
        tree.sweep(_LOGO_WIDTHS[stage])
        stage = (
            min(stage + 1, len(_LOGO_WIDTHS) - 1) if problem.best < before else max(stage - 1, 0)
        )


def random_search(problem: Problem, rng: np.random.Generator) -> None:
    UnitCube(problem)(rng.random((1000, len(problem.bounds))))
