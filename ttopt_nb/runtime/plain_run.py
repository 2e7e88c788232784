"""A run without constraints or noise: start points or a design, the search, then the polish."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import OptimizeResult

from ttopt_nb.core.grid import covering, nearest_positions, point_count
from ttopt_nb.core.ledger import enter, enter_for_free, is_in, new_ledger, on_target, recall
from ttopt_nb.core.queue import BUDGET_SPENT, RUNNING, TARGET_REACHED, Allowance, fits_the_budget
from ttopt_nb.core.search import Search
from ttopt_nb.runtime.methods import METHODS
from ttopt_nb.runtime.options import Known, Options
from ttopt_nb.runtime.polish import polish_batches
from ttopt_nb.runtime.run import REASONS, Run, result_of
from ttopt_nb.support.arrays import Floats


def _new_search(options: Options, seed: int) -> Search:
    method, budget = METHODS[options.method], options.budget
    ledger = new_ledger(len(options.grid.low), options.sign, options.target)
    free_repeats = options.free_repeats or fits_the_budget(options.grid, budget)
    if len(options.polished):  # the polish reads its scores from the memo
        own_budget, remembered = max(math.ceil(options.search_share * budget), 1), budget
    elif free_repeats:
        own_budget, remembered = budget, int(min(budget, point_count(options.grid)))
    else:
        own_budget, remembered = budget, 0
    given = 0 if options.known is None else len(options.known[1])
    allowance = Allowance(
        budget=own_budget,
        batch_size=options.batch_size or 0,
        free_repeats=free_repeats,
        remembered=given + remembered,
    )
    return method.new_search(options, ledger, allowance, seed)


class PlainRun(Run):
    def __init__(self, options: Options, seed: int, known: Known | None = None):
        self.options, self._seed = options, seed
        self.search = _new_search(options, seed)
        self.queue = queue = self.search.state.queue
        self._status, self._totals = queue.status[0], queue.ledger.totals[0]
        if options.known is not None:
            enter_for_free(queue.ledger, queue.memo, *options.known)
        if known is not None:
            enter(queue.ledger, queue.memo, known[0][: options.budget], known[1][: options.budget])
        self.searching, self._resumed = False, self.nfev
        self._stop, self._told = RUNNING, 0
        self._stages = self._batches()
        self.pending = self._next_batch()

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
            yield from self._unseen(self.options.starts, self.options.budget)
        given = 0 if self.options.known is None else len(self.options.known[1])
        if self._resumed + given < self.options.covering:
            width = self.options.batch_size or 1
            rounds = math.ceil((self.options.covering - given) / width)
            design = covering(self.options.grid, rounds * width, self._seed)
            yield from self._unseen(design, self._status["budget"])
        start = np.empty(0)
        if self._totals["best_score"] < math.inf and not self.options.afresh:
            start = nearest_positions(self.options.grid, self.queue.ledger.best_point[None])[0]
        self.search.start(self.search.state, start)
        asked = self.search.step(self.search.state, 0)
        if asked:
            self.searching = True
            yield self.queue.points[:asked]
        self._stop = self._status["stop"]
        if len(self.options.polished):
            rng = np.random.default_rng(self._seed)
            generations = polish_batches(self.queue, self.options.polished, rng)
            self._stop = RUNNING
            while self.nfev < self.options.budget and not on_target(self.queue.ledger):
                yield from self._unseen(next(generations), self.options.budget)
            self._stop = TARGET_REACHED if on_target(self.queue.ledger) else BUDGET_SPENT

    def _unseen(self, points: Floats, budget: int) -> Iterator[Floats]:
        scores = np.empty(len(points))
        recall(self.queue.memo, points, scores)
        distinct = {point.tobytes(): point for point in points[np.isnan(scores)] + 0.0}
        affordable = list(distinct.values())[: max(budget - self.nfev, 0)]
        width = self.options.batch_size or len(points)
        for first in range(0, len(affordable), width):
            if not on_target(self.queue.ledger):
                yield np.array(affordable[first : first + width])

    def has_met(self, point: Floats) -> bool:
        return is_in(self.queue.memo, point)

    def suggest(self, point: Floats, score: float) -> None:
        positions = nearest_positions(self.options.grid, point[None])[0]
        self.search.suggest(self.search.state, positions, score)

    def result(self, reason: str | None = None) -> OptimizeResult:
        result = result_of(self.queue.ledger, self._status["nit"], reason or REASONS[self._stop])
        if self.search.trace is not None:
            result.trace = self.search.trace
        return result
