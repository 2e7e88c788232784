"""Constraints and branches: the objective gets a plain run's proposals once they are repaired.

The plain run is told the repaired point's score, or for a point beyond repair one that is worse
than any feasible point's and grows with the violation. On a grid, where a repair mostly
undoes the proposal, the default search takes turns with annealing that stays feasible.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import OptimizeResult

from ttopt_nb.core.grid import covering, nearest_points
from ttopt_nb.core.ledger import enter, enter_for_free, is_in, new_ledger, on_target, recall
from ttopt_nb.core.memo import CAPACITY, new_memo
from ttopt_nb.core.queue import BUDGET_SPENT, GRID_EXHAUSTED, RUNNING, TARGET_REACHED
from ttopt_nb.runtime.branch_run import MANY_BRANCH_VARIABLES, BranchRun
from ttopt_nb.runtime.constraints.annealing import Annealing
from ttopt_nb.runtime.constraints.repair import Repair, TimeIsUp
from ttopt_nb.runtime.constraints.scores import feasible_score, infeasible_score
from ttopt_nb.runtime.generator_run import GeneratorRun, Program
from ttopt_nb.runtime.options import Known, Options
from ttopt_nb.runtime.plain_run import PlainRun
from ttopt_nb.runtime.polish import SEARCH_SHARE
from ttopt_nb.runtime.run import REASONS, result_of
from ttopt_nb.support.arrays import Floats
from ttopt_nb.support.clock import TIMED_OUT

_PATIENCE, _PATIENCE_PER_VARIABLE = 30_000, 300  # evaluations of the constraints
_PROPOSALS_PER_CALL = 50  # then the plain run starts again, from the best point
_GAIN = 1e-3  # of the best score; after a run that gains less, one starts anywhere
_PAPERS_BASE, _PAPERS_RANK = 2, 4
_ROUND = 4  # moves of the annealing, without a `batch_size`
_FIRST_COOLING, _COOLING_GROWTH = 2, 1.5  # calls for each variable; from one to the next
# A turn of the plain run ends after so many infeasible proposals for each call of a cooling. With
# many levels it gets more, since it adapts the length of its steps and the annealing does not.
_BLOCKED_ON_FEW_LEVELS, _BLOCKED_ON_MANY_LEVELS = 1 / 16, 1.0
_STALLED = "the search finds no new feasible point"
_ALL_FEASIBLE_MET = "every feasible point was evaluated"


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
        self._repair = Repair(options.feasible, options.space, self._rng, options.clock)
        self._ledger = new_ledger(dimension, options.sign, options.target)
        self._memo = new_memo(min(options.budget + given, CAPACITY))
        self._projects = options.feasible is not None and len(options.space.continuous) > 0
        self._most_blocked = math.inf  # where the plain run's turn ends
        self._patience = _PATIENCE + _PATIENCE_PER_VARIABLE * dimension
        self._reason, self._count = REASONS[RUNNING], options.space.point_count()
        self._proposer: PlainRun | BranchRun | None = None
        if options.known is not None:
            enter_for_free(self._ledger, self._memo, *options.known)
        if known is not None:
            points, values = (column[: options.budget] for column in known)
            self._book(points, values)
            self.nfev = len(values)
        self._begin(self._until_the_time_is_up())

    def has_met(self, point: Floats) -> bool:
        return is_in(self._memo, point)

    def suggest(self, point: Floats, score: float) -> None:
        if self._proposer is not None:
            self._proposer.suggest(point, score)

    @property
    def _best_score(self) -> float:
        return float(self._ledger.totals[0]["best_score"])

    @property
    def _has_a_best(self) -> bool:
        return self._best_score < math.inf

    @property
    def _has_met_all(self) -> bool:
        return self.options.known is None and self.nfev >= self._count

    @property
    def _turn_is_over(self) -> bool:
        return self._repair.blocked >= self._most_blocked and self._has_a_best

    def _book(self, points: Floats, values: Floats) -> None:
        enter(self._ledger, self._memo, points, values)
        if len(values):
            self._repair.guide, self._repair.effort = self._ledger.best_point, 0

    def _goes_on(self, limit: int) -> bool:
        hopeless = self._repair.effort >= self._patience or self._repair.impossible
        return self.nfev < limit and not (hopeless or self._has_met_all or on_target(self._ledger))

    def _score(self, proposals: Floats, limit: int) -> Program:
        points, violations = self._repair.all_of(proposals)
        scores = np.empty(len(points))
        recall(self._memo, points, scores)
        new = {x.tobytes(): x for x in points[(violations == 0) & np.isnan(scores)]}
        yield from self._evaluate(np.array(list(new.values())[: limit - self.nfev]))
        recall(self._memo, points, scores)
        return np.where(violations > 0, infeasible_score(violations), feasible_score(scores))

    def _propose(
        self, limit: int, proposals: int, polishing: bool, afresh: bool = False
    ) -> Program:
        """One plain run from the best point. Returns whether it has seen the whole grid."""
        start = self._ledger.best_point if self._has_a_best else self._repair.anchor
        start = self._repair.nearest if start is None else start
        options = self.options.but(
            budget=proposals,
            starts=None
            if afresh or np.isnan(start[0])
            else nearest_points(self.options.grid, start[None]),
            known=None,
            covering=self.options.covering if afresh else 0,
            polished=self.options.polished[: None if polishing else 0],
            search_share=0.0,
            refining=not afresh and (self.options.refining or self._proposer is not None),
            sign=1.0,
            target=None,
        )
        many_branches = len(options.space.parents) > MANY_BRANCH_VARIABLES
        kind = BranchRun if many_branches else PlainRun
        run = self._proposer = kind(options, self._next_seed())
        while not run.done and self._goes_on(limit) and not self._turn_is_over:
            run.accept((yield from self._score(run.pending, limit)))
        return isinstance(run, PlainRun) and run.done and run.nfev < proposals

    def _find_a_start(self, proposals: int) -> Program:
        """One feasible point for the published search, by the default search on the violation.

        The published one may spend all the patience on the digits of variables that break nothing.
        """
        options = self.options.but(
            method="adaptive",
            rank=None,
            base=None,
            extra_rows=None,
            budget=proposals,
            free_repeats=True,
            starts=None,
            known=None,
            polished=self.options.polished[:0],
            sign=1.0,
            target=None,
        )
        run = PlainRun(options, self._next_seed())
        while not run.done and self._goes_on(1):
            run.accept((yield from self._score(run.pending, 1)))

    def _shortest_restart(self) -> int:
        """In proposals: about one pass."""
        options = self.options
        per_variable = 4
        if options.method != "adaptive":
            base, rank = options.base or _PAPERS_BASE, options.rank or _PAPERS_RANK
            digits = math.ceil(math.log(options.grid.levels.max(), base))
            per_variable = digits * base * (rank + (options.extra_rows or 0)) ** 2
        return max(per_variable * len(options.grid.low), 4 * (options.batch_size or 0), 64)

    def _restarts(self, proposals: int) -> Iterator[int]:
        """The lengths of the plain runs.

        A walk repairs at random, so a point deserves more than the one try that a run gives. A
        projection lets the run's own point drift off, and leads many starts to the same edge.
        """
        if not (self._repair.walks or self._projects):
            return itertools.repeat(proposals)
        shortest = self._shortest_restart()
        return (shortest * _luby(restart) for restart in itertools.count(1))

    def _search(self, limit: int, lengths: Iterator[int]) -> Program:
        """Plain runs, one after another. Returns whether one has seen the whole grid."""
        exhausted = afresh = False
        while not exhausted and self._goes_on(limit) and not self._turn_is_over:
            before = self._best_score
            exhausted = yield from self._propose(limit, next(lengths), False, afresh)
            enough = before - _GAIN * abs(before) if before < math.inf else math.inf
            gained = self._best_score < enough
            afresh = self._projects and not gained and not afresh
        return exhausted

    def _cool(self, annealing: Annealing, calls: int, limit: int) -> Program:
        """One cooling from the best point. Returns False if it ran out of new points."""
        annealing.begin(self._ledger.best_point, self._best_score, calls)
        end = self.nfev + calls
        while self.nfev < end and self._goes_on(limit):
            points = annealing.propose(min(self.options.batch_size or _ROUND, limit - self.nfev))
            if len(points) == 0:
                return False
            annealing.judge(self._scores_of((yield from self._evaluate(points))))
        return True

    def _search_and_anneal(self, limit: int, lengths: Iterator[int]) -> Program:
        """In turns. The less often the constraints block the plain run, the longer its own are."""
        options = self.options
        annealing = Annealing(options, self._repair, self._memo, self._next_seed())
        few = annealing.share_of_few_levels
        ratio = _BLOCKED_ON_FEW_LEVELS**few * _BLOCKED_ON_MANY_LEVELS ** (1 - few)
        calls, exhausted = max(_FIRST_COOLING * len(options.grid.low), 64), False
        while not exhausted and self._goes_on(limit):
            self._most_blocked = self._repair.blocked + ratio * calls
            exhausted = yield from self._search(limit, lengths)
            if self._has_a_best and not exhausted:
                if not (yield from self._cool(annealing, calls, limit)):
                    calls *= 4  # few points are left, and only the plain run is sure to find them
                calls = math.ceil(_COOLING_GROWTH * calls)
        return exhausted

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
        proposals = min(_PROPOSALS_PER_CALL * budget + self._patience, CAPACITY)
        if options.method != "adaptive" and options.feasible is not None and not self._has_a_best:
            yield from self._find_a_start(proposals)
        on_a_grid = options.feasible is not None and self._count > 1 and options.grid.levels.all()
        if on_a_grid and options.method == "adaptive" and not self._projects:
            exhausted = yield from self._search_and_anneal(limit, self._restarts(proposals))
        else:
            exhausted = yield from self._search(limit, self._restarts(proposals))
        self._repair.effort = 0
        while len(options.polished) and self._has_a_best and self._goes_on(budget):
            yield from self._propose(budget, proposals, True)
        if on_target(self._ledger):
            self._reason = REASONS[TARGET_REACHED]
        elif self.nfev >= budget:
            self._reason = REASONS[BUDGET_SPENT]
        elif exhausted or self._has_met_all:
            self._reason = _ALL_FEASIBLE_MET if options.feasible else REASONS[GRID_EXHAUSTED]
        else:
            self._reason = _STALLED

    def _until_the_time_is_up(self) -> Program:
        """Repairs can go on for long between two calls, so they watch the clock themselves."""
        try:
            yield from self._stages()
        except TimeIsUp:
            self._reason = TIMED_OUT

    def result(self, reason: str | None = None) -> OptimizeResult:
        result = result_of(self._ledger, self._rounds, reason or self._reason)
        if self._ledger.totals[0]["gains"] == 0 and self.done:
            result.x = self._repair.nearest.copy()
            result.message = "no feasible point was found; x is the nearest miss"
            if self._reason == TIMED_OUT:
                result.message = f"{TIMED_OUT}, and {result.message}"
        return result
