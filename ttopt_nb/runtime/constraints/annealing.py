"""Simulated annealing over the feasible points of a grid. `RepairedRun` gives it its turns.

It draws moves until one is feasible, and draws each kind of move as often as that kind has lately
gained for its cost. As in the climbs of the default search, a move's *loss* is the share of the
recent scores that lie between its own and the current one, so only the order of the values counts.
"""

import bisect
import math
from collections import deque

import numpy as np

from ttopt_nb.core.grid import nearest_positions, to_values
from ttopt_nb.core.ledger import recall
from ttopt_nb.core.memo import Memo
from ttopt_nb.runtime.constraints.moves import KINDS, draw_neighbours, new_moves
from ttopt_nb.runtime.constraints.repair import Repair
from ttopt_nb.runtime.options import Options
from ttopt_nb.support.arrays import Floats, Ints

_HOT, _COLD = 0.07, 0.015  # a long cooling's first and last temperature
_LONG_COOLING = 20  # calls for each variable; a shorter one is colder in proportion
_RECENT = 64  # scores
_MOST_MISSES = 300  # in a row: moves that are infeasible or known
_MOST_DRAWN = 32  # neighbours at once
_KNOWN_PER_NEW = 3  # where more neighbours than this are known, each combines more moves
_MOST_COMBINED = 16
_COST_OF_A_MISS = 0.1  # in calls
_FADING = 0.999  # of the gains and the costs, with each call


class Annealing:
    def __init__(self, options: Options, repair: Repair, memo: Memo, seed: int) -> None:
        self._space, self._repair, self._memo = options.space, repair, memo
        self._rng = np.random.default_rng(seed)
        self._moves = new_moves(options.grid, options.tuning.whole, seed)
        self.share_of_few_levels = self._moves.few[self._moves.movable].mean()
        self._gains, self._costs = np.zeros((2, len(KINDS)))
        self._combined = 1.0  # the most moves that lead to a neighbour
        self._recent: deque[float] = deque(maxlen=_RECENT)
        self._sorted_recent: list[float] = []
        self._pending: list[tuple[int, Floats]] = []  # the kinds of the moves, and their positions

    def begin(self, point: Floats, score: float, calls: int) -> None:
        """A cooling of so many calls."""
        self._current, self._score = nearest_positions(self._space.grid, point[None])[0], score
        self._temperature = _HOT * min(calls / (_LONG_COOLING * len(point)), 1.0)
        self._cooling = (_COLD / _HOT) ** (1 / calls)

    def _neighbours(self, count: int, cumulative: Floats) -> tuple[Ints, Floats, Floats]:
        """Their kinds, positions and points. Linear equalities are mended, and nothing else."""
        kinds, positions = np.empty(count, np.int64), np.empty((count, len(self._current)))
        draw_neighbours(self._moves, self._current, cumulative, self._combined, positions, kinds)
        points = positions.copy()
        to_values(self._space.grid, points)
        if self._repair.walks:
            for row in range(count):
                self._repair.walk(positions[row], points[row], positions[row] == self._current)
        return kinds, positions, self._space.canonical(points)

    def _take_or_leave(self, positions: Floats, score: float) -> None:
        """Metropolis' rule."""
        if score > self._score:
            recent = self._sorted_recent
            between = bisect.bisect(recent, score) - bisect.bisect(recent, self._score)
            loss = (between + self._rng.random()) / (len(recent) + 1)
            if self._rng.random() >= math.exp(-loss / self._temperature):
                return
        self._current, self._score = positions, score

    def propose(self, count: int) -> Floats:
        """New feasible points; fewer than `count` if they are hard to find."""
        cumulative = np.cumsum((self._gains + 1) / (self._costs + 10))
        new: dict[bytes, Floats] = {}
        self._pending, misses, drawn = [], 0, count
        while len(new) < count and misses < _MOST_MISSES:
            kinds, positions, points = self._neighbours(drawn, cumulative)
            scores = np.empty(drawn)
            recall(self._memo, points, scores)
            for row, (kind, score) in enumerate(zip(kinds.tolist(), scores.tolist(), strict=True)):
                point = points[row]
                if not math.isnan(score):
                    if score != self._score:
                        self._combined = min(self._combined + 0.1 / _KNOWN_PER_NEW, _MOST_COMBINED)
                    self._take_or_leave(positions[row], score)
                elif self._repair.holds(point) and point.tobytes() not in new:
                    new[point.tobytes()] = point
                    self._pending.append((kind, positions[row]))
                    self._combined, misses = max(self._combined - 0.1, 1.0), 0
                    if len(new) == count:
                        break
                    continue
                self._costs[kind] += _COST_OF_A_MISS
                misses += 1
            drawn = min(4 * drawn, _MOST_DRAWN)
        return np.array(list(new.values()))

    def judge(self, scores: Floats) -> None:
        """Of the points that were proposed last."""
        before = self._score
        for (kind, positions), score in zip(self._pending, scores.tolist(), strict=True):
            self._gains[kind] += score < before
            self._costs[kind] += 1
            self._take_or_leave(positions, score)
            self._recent.append(score)
        self._sorted_recent = sorted(self._recent)
        self._temperature *= self._cooling ** len(scores)
        self._gains *= _FADING ** len(scores)
        self._costs *= _FADING ** len(scores)
