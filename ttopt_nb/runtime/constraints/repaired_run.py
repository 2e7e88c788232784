"""Constraints and branches: the objective gets a plain run's proposals once they are repaired.

The plain run is told the repaired point's score, or for a point beyond repair one that is worse
than any feasible point's and grows with the violation.
"""

import itertools
import math

import numpy as np
from scipy.optimize import OptimizeResult

from ttopt_nb.core.grid import covering, nearest_points
from ttopt_nb.core.ledger import enter, enter_for_free, is_in, new_ledger, on_target, recall
from ttopt_nb.core.memo import CAPACITY, new_memo
from ttopt_nb.core.queue import BUDGET_SPENT, GRID_EXHAUSTED, RUNNING, TARGET_REACHED
from ttopt_nb.jit import Floats
from ttopt_nb.runtime.constraints.repair import Repair
from ttopt_nb.runtime.generator_run import GeneratorRun, Program
from ttopt_nb.runtime.options import Known, Options
from ttopt_nb.runtime.plain_run import PlainRun
from ttopt_nb.runtime.polish import SEARCH_SHARE
from ttopt_nb.runtime.run import REASONS, result_of

_INFEASIBLE = 1e304  # times 1 + log(1 + violation), which stays finite
_PATIENCE, _PATIENCE_PER_VARIABLE = 30_000, 300  # evaluations of the constraints
_PROPOSALS_PER_CALL = 50  # then the plain run starts again, from the best point
_GAIN = 1e-3  # of the best score; after a run that gains less, one starts anywhere
_STALLED = "the search finds no new feasible point"


def _luby(index: int) -> int:
    """1, 1, 2, 1, 1, 2, 4, ...: lengths of runs that are near the best, whatever that is."""
    while index & (index + 1):
        index -= (1 << (index.bit_length() - 1)) - 1
    return (index + 1) // 2


class RepairedRun(GeneratorRun):
    def __init__(self, options: Options, seed: int, known: Known | None) -> None:
        super().__init__(options, seed)
        dimension, given = (
            len(options.grid.low),
            0 if options.known is None else len(options.known[1]),
        )
        self._repair = Repair(options.feasible, options.space, self._rng)
        self._ledger = new_ledger(dimension, options.sign, options.target)
        self._memo = new_memo(min(options.budget + given, CAPACITY))
        self._nearest, self._least_violation = np.full(dimension, np.nan), math.inf
        self._patience = _PATIENCE + _PATIENCE_PER_VARIABLE * dimension
        self._reason, self._count = REASONS[RUNNING], options.space.point_count()
        self._proposer: PlainRun | None = None
        if options.known is not None:
            enter_for_free(self._ledger, self._memo, *options.known)
        if known is not None:
            points, values = (column[: options.budget] for column in known)
            self._book(points, values)
            self.nfev = len(values)
        self._begin(self._stages())

    def has_met(self, point: Floats) -> bool:
        return is_in(self._memo, point)

    def suggest(self, point: Floats, score: float) -> None:
        if self._proposer is not None:
            self._proposer.suggest(point, score)

    @property
    def _has_a_best(self) -> bool:
        return bool(self._ledger.totals[0]["best_score"] < math.inf)

    @property
    def _has_met_all(self) -> bool:
        return self.options.known is None and self.nfev >= self._count

    def _book(self, points: Floats, values: Floats) -> None:
        enter(self._ledger, self._memo, points, values)
        if len(values):
            self._repair.guide, self._repair.effort = self._ledger.best_point, 0

    def _goes_on(self, limit: int) -> bool:
        hopeless = self._repair.effort >= self._patience or self._repair.impossible
        return self.nfev < limit and not (hopeless or self._has_met_all or on_target(self._ledger))

    def _score(self, proposals: Floats, limit: int) -> Program:
        points, violations = self._repair.all_of(proposals)
        if violations.min() < self._least_violation or np.isnan(self._nearest[0]):
            self._nearest, self._least_violation = points[violations.argmin()], violations.min()
        scores = np.empty(len(points))
        recall(self._memo, points, scores)
        new = {x.tobytes(): x for x in points[(violations == 0) & np.isnan(scores)]}
        yield from self._evaluate(np.array(list(new.values())[: limit - self.nfev]))
        recall(self._memo, points, scores)
        penalties = _INFEASIBLE * (1 + np.log1p(np.minimum(violations, 1e300)))
        return np.where(violations > 0, penalties, np.fmin(scores, _INFEASIBLE / 2))

    def _propose(
        self, limit: int, proposals: int, polishing: bool, afresh: bool = False
    ) -> Program:
        """One plain run from the best point. Returns whether it has seen the whole grid."""
        start = self._ledger.best_point if self._has_a_best else self._repair.anchor
        start = self._nearest if start is None else start
        options = self.options.but(
            budget=proposals,
            starts=None
            if afresh or np.isnan(start[0])
            else nearest_points(self.options.grid, start[None]),
            known=None,
            covering=self.options.covering * afresh,
            polished=self.options.polished[: None if polishing else 0],
            search_share=0.0,
            refining=not afresh and (self.options.refining or self._proposer is not None),
            sign=1.0,
            target=None,
        )
        run = self._proposer = PlainRun(options, self._next_seed())
        while not run.done and self._goes_on(limit):
            run.accept((yield from self._score(run.pending, limit)))
        return run.done and run.nfev < proposals

    def _stages(self) -> Program:
        options, budget = self.options, self.options.budget
        if options.starts is not None:
            yield from self._score(options.starts, budget)
        given = self.nfev + (0 if options.known is None else len(options.known[1]))
        if given < options.covering and self._goes_on(budget):
            width = options.batch_size or 1
            count = -(-(options.covering - given) // width) * width
            yield from self._score(covering(options.grid, count, self._next_seed()), budget)
        limit = math.ceil(SEARCH_SHARE * budget) if len(options.polished) else budget
        proposals, exhausted = min(_PROPOSALS_PER_CALL * budget + self._patience, CAPACITY), False
        shortest = max(4 * len(options.grid.low), 4 * (options.batch_size or 0), 64)
        # A walk repairs at random, so a point deserves more than the one try that a run gives. A
        # projection lets the run's own point drift off, and leads many starts to the same edge.
        projects = options.feasible is not None and len(options.space.continuous) > 0
        afresh = False
        for restart in itertools.count(1):
            if exhausted or not self._goes_on(limit):
                break
            length = shortest * _luby(restart) if self._repair.walks or projects else proposals
            before = float(self._ledger.totals[0]["best_score"])  # NumPy would warn of inf - inf
            exhausted = yield from self._propose(limit, length, False, afresh)
            gained = self._ledger.totals[0]["best_score"] < before - _GAIN * abs(before)
            afresh = projects and not (gained or afresh) and before < math.inf
        self._repair.effort = 0
        while len(options.polished) and self._has_a_best and self._goes_on(budget):
            yield from self._propose(budget, proposals, True)
        if on_target(self._ledger) or self.nfev >= budget:
            self._reason = REASONS[TARGET_REACHED if on_target(self._ledger) else BUDGET_SPENT]
        else:
            whole = (
                "every feasible point was evaluated"
                if options.feasible
                else REASONS[GRID_EXHAUSTED]
            )
            self._reason = whole if exhausted or self._has_met_all else _STALLED

    def result(self, reason: str | None = None) -> OptimizeResult:
        result = result_of(self._ledger, self._rounds, reason or self._reason)
        if self._ledger.totals[0]["gains"] == 0 and self.done:
            result.x = self._nearest.copy()
            result.message = "no feasible point was found; x is the nearest miss"
        return result
