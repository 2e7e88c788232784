"""`constraints=`: a plain run proposes points, and the objective gets them once they are repaired.

The plain run is told the repaired point's score, or for a point beyond repair one that is worse
than any feasible point's and grows with the violation.
"""

import itertools
import math

import numpy as np
from scipy.optimize import OptimizeResult

from ttopt_nb.core.ledger import enter, new_ledger, on_target, recall
from ttopt_nb.core.memo import CAPACITY, new_memo
from ttopt_nb.core.queue import BUDGET_SPENT, RUNNING, TARGET_REACHED
from ttopt_nb.jit import Floats
from ttopt_nb.runtime.constraints.repair import Repair
from ttopt_nb.runtime.constraints.rows import Constraints
from ttopt_nb.runtime.generator_run import GeneratorRun, Program
from ttopt_nb.runtime.options import Options
from ttopt_nb.runtime.plain_run import PlainRun
from ttopt_nb.runtime.polish import SEARCH_SHARE
from ttopt_nb.runtime.run import REASONS, Known, result_of

_INFEASIBLE = 1e304  # times 1 + log(1 + violation), which stays finite
_PATIENCE, _PATIENCE_PER_VARIABLE = 30_000, 300  # evaluations of the constraints
_PROPOSALS_PER_CALL = 50  # then the plain run starts again, from the best point
_STALLED = "the search finds no new feasible point"


def _luby(index: int) -> int:
    """1, 1, 2, 1, 1, 2, 4, ...: lengths of runs that are near the best, whatever that is."""
    while index & (index + 1):
        index -= (1 << (index.bit_length() - 1)) - 1
    return (index + 1) // 2


class ConstrainedRun(GeneratorRun):
    def __init__(
        self, options: Options, constraints: Constraints, seed: int, known: Known | None
    ) -> None:
        super().__init__(options, seed)
        dimension = len(options.grid.low)
        self._repair = Repair(constraints, options.space, self._rng)
        self._ledger = new_ledger(dimension, options.sign, options.target)
        self._memo = new_memo(min(options.budget, CAPACITY))
        self._nearest, self._least_violation = np.full(dimension, np.nan), math.inf
        self._patience = _PATIENCE + _PATIENCE_PER_VARIABLE * dimension
        self._reason = REASONS[RUNNING]
        if known is not None:
            points, values = (column[: options.budget] for column in known)
            self._book(points, values)
            self.nfev = len(values)
        self._begin(self._stages())

    def _book(self, points: Floats, values: Floats) -> None:
        enter(self._ledger, self._memo, points, values)
        if len(values):
            self._repair.guide, self._repair.effort = self._ledger.best_point, 0

    def _goes_on(self, limit: int) -> bool:
        return (
            self.nfev < limit
            and self._repair.effort < self._patience
            and not on_target(self._ledger)
        )

    def _score(self, proposals: Floats, limit: int) -> Program:
        repaired = [self._repair(proposal) for proposal in proposals]
        points, violations = (np.array(column) for column in zip(*repaired, strict=True))
        if violations.min() < self._least_violation or np.isnan(self._nearest[0]):
            self._nearest, self._least_violation = points[violations.argmin()], violations.min()
        scores = np.empty(len(points))
        recall(self._memo, points, scores)
        new = {x.tobytes(): x for x in points[(violations == 0) & np.isnan(scores)]}
        yield from self._evaluate(np.array(list(new.values())[: limit - self.nfev]))
        recall(self._memo, points, scores)
        penalties = _INFEASIBLE * (1 + np.log1p(np.minimum(violations, 1e300)))
        return np.where(violations > 0, penalties, np.fmin(scores, _INFEASIBLE / 2))

    def _propose(self, limit: int, proposals: int, polishing: bool) -> Program:
        """One plain run from the best point. Returns whether it has seen the whole grid."""
        start = self._ledger.best_point if self.nfev else self._nearest
        options = self.options.but(
            budget=proposals,
            starts=None if np.isnan(start[0]) else start[None].copy(),
            polished=self.options.polished[: None if polishing else 0],
            search_share=0.0,
            sign=1.0,
            target=None,
        )
        run = PlainRun(options, self._next_seed())
        while not run.done and self._goes_on(limit):
            run.accept((yield from self._score(run.pending, limit)))
        return run.done and run.nfev < proposals

    def _stages(self) -> Program:
        options, budget = self.options, self.options.budget
        if options.starts is not None:
            yield from self._score(options.starts, budget)
        limit = math.ceil(SEARCH_SHARE * budget) if len(options.polished) else budget
        proposals, exhausted = min(_PROPOSALS_PER_CALL * budget + self._patience, CAPACITY), False
        shortest = max(4 * len(options.grid.low), 4 * (options.batch_size or 0), 64)
        for restart in itertools.count(1):
            if exhausted or not self._goes_on(limit):
                break
            # A walk repairs at random, so a point deserves more than the one try that a run gives.
            length = shortest * _luby(restart) if self._repair.walks else proposals
            exhausted = yield from self._propose(limit, length, False)
        self._repair.effort = 0
        while len(options.polished) and self.nfev > 0 and self._goes_on(budget):
            yield from self._propose(budget, proposals, True)
        if on_target(self._ledger) or self.nfev >= budget:
            self._reason = REASONS[TARGET_REACHED if on_target(self._ledger) else BUDGET_SPENT]
        else:
            self._reason = "every feasible point was evaluated" if exhausted else _STALLED

    def result(self, reason: str | None = None) -> OptimizeResult:
        result = result_of(self._ledger, self._rounds, reason or self._reason)
        if self.nfev == 0 and self.done:
            result.x = self._nearest.copy()
            result.message = "no feasible point was found; x is the nearest miss"
        return result
