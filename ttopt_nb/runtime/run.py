"""One run, from options to result: the given start points, the search, then the polish."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import OptimizeResult

from ttopt_nb.adaptive.ledger import Ledger, enter, recall
from ttopt_nb.adaptive.polish import polish_batches
from ttopt_nb.adaptive.queue import BUDGET_SPENT, GRID_EXHAUSTED, RUNNING, TARGET_REACHED
from ttopt_nb.runtime.options import Options
from ttopt_nb.runtime.searches import new_search
from ttopt_nb.support.jit import Floats
from ttopt_nb.tt.grid import nearest_positions

REASONS = {
    RUNNING: "running",
    BUDGET_SPENT: "the budget is spent",
    TARGET_REACHED: "the target is reached",
    GRID_EXHAUSTED: "the grid is exhausted: every point was evaluated",
}


def result_of(ledger: Ledger, rounds: int, message: str) -> OptimizeResult:
    totals = ledger.totals[0]
    nfev, success = int(totals["nfev"]), bool(totals["best_score"] < math.inf)
    if nfev and not success:
        message += f", and none of the {nfev} values was finite"
    return OptimizeResult(
        x=ledger.best_point.copy(),
        fun=float(totals["best_value"]),
        nfev=nfev,
        nit=int(rounds),
        success=success,
        message=message,
        history=ledger.history[: totals["gains"]].copy(),
    )


class Run:
    """`pending` holds the points that await values; `accept` takes values for the first of them."""

    def __init__(self, options: Options, seed: int, known: tuple[Floats, Floats] | None = None):
        self.options, self._seed = options, seed
        self.search = new_search(options, seed)
        self.queue = queue = self.search.state.queue
        self._status, self._totals = queue.status[0], queue.ledger.totals[0]
        if known is not None:
            enter(queue.ledger, queue.memo, known[0][: options.budget], known[1][: options.budget])
        self.searching = False
        self._stop, self._told = RUNNING, 0
        self._stages = self._batches()
        self.pending = self._next_batch()

    @property
    def done(self) -> bool:
        return len(self.pending) == 0

    @property
    def nfev(self) -> int:
        return int(self._totals["nfev"])

    def accept(self, values: Floats) -> None:
        if self.searching:
            self.queue.values[self._told : self._told + len(values)] = values
            self.search.step(self.search.state, len(values))
            self.follow_search()
            return
        enter(self.queue.ledger, self.queue.memo, self.pending, values)
        self.pending = self.pending[len(values) :]
        if self.done:
            self._status["nit"] += 1
            self.pending = self._next_batch()

    def follow_search(self) -> None:
        """Catch up with the search, after its `step` has moved it."""
        self._told = self._status["told"]
        self.pending = self.queue.points[self._told : self._status["asked"]]
        if self.done:
            self.searching = False
            self.pending = self._next_batch()

    def _next_batch(self) -> Floats:
        return next(self._stages, self.queue.points[:0])

    def _batches(self) -> Iterator[Floats]:
        if self.options.starts is not None:
            yield from self._unseen(self.options.starts)
        start = np.empty(0)
        if self._totals["best_score"] < math.inf:
            start = nearest_positions(self.options.grid, self.queue.ledger.best_point[None])[0]
        self.search.start(self.search.state, start)
        if asked := self.search.step(self.search.state, 0):
            self.searching = True
            yield self.queue.points[:asked]
        self._stop = self._status["stop"]
        if len(self.options.polished):
            rng = np.random.default_rng(self._seed)
            generations = polish_batches(self.queue, self.options.polished, rng)
            self._stop = RUNNING
            while self.nfev < self.options.budget and not self._on_target():
                yield from self._unseen(next(generations))
            self._stop = TARGET_REACHED if self._on_target() else BUDGET_SPENT

    def _on_target(self) -> bool:
        return bool(self._totals["best_score"] <= self._totals["target"])

    def _unseen(self, points: Floats) -> Iterator[Floats]:
        scores = np.empty(len(points))
        recall(self.queue.memo, points, scores)
        distinct = {point.tobytes(): point for point in points[np.isnan(scores)] + 0.0}
        affordable = list(distinct.values())[: self.options.budget - self.nfev]
        width = self.options.batch_size or len(points)
        for first in range(0, len(affordable), width):
            if first == 0 or not self._on_target():
                yield np.array(affordable[first : first + width])

    def result(self, reason: str | None = None) -> OptimizeResult:
        return result_of(self.queue.ledger, self._status["nit"], reason or REASONS[self._stop])
