"""What the stages of a noisy run stand on: calls within a schedule, and a result at any moment.

The best value seen is also the luckiest, so the reported value comes from calls that chose nothing.
"""

import math

import numpy as np
from scipy.optimize import OptimizeResult

from ttopt_nb.core.queue import RUNNING
from ttopt_nb.runtime.generator_run import GeneratorRun, Program
from ttopt_nb.runtime.noise.estimate import Estimate
from ttopt_nb.runtime.noise.schedule import Schedule
from ttopt_nb.runtime.options import Options
from ttopt_nb.runtime.run import REASONS
from ttopt_nb.support.arrays import Floats

_CHECK, _FIRST_CHECK = 0.01, 16  # of the calls so far, each time that they have doubled from this


class ReportingRun(GeneratorRun):
    """`spent` calls of the budget were made by an earlier run."""

    def __init__(self, options: Options, seed: int, spent: int) -> None:
        super().__init__(options, seed)
        self.nfev, self._schedule = spent, Schedule(spent, options.budget, options.clock)
        self._best = np.full(len(options.grid.low), np.nan)  # the point that the stages believe in
        self._reported: Estimate | None = None
        self._next_report: Estimate | None = None  # it takes over once it has values
        self._estimating, self._spares, self._check_at = False, 0, spent + _FIRST_CHECK
        self._history: list[tuple[int, float]] = []
        self._reason = REASONS[RUNNING]

    def _inherit(self, estimate: Estimate) -> None:
        """Believe in what another run found, and check it first."""
        self._best, self._reported, self._check_at = estimate.point, estimate, 0
        self._note_history()

    def _note_history(self) -> None:
        if self._reported is not None:
            self._history.append((self.nfev, self.options.sign * self._reported.mean))

    def _add_to_estimate(self, estimate: Estimate, values: Floats) -> None:
        estimate.scores += self._scores_of(values).tolist()
        waiting = estimate is self._next_report and estimate is not self._reported
        if waiting and len(estimate.scores) > 1 and estimate.mean < math.inf:
            self._reported = estimate

    def _book(self, points: Floats, values: Floats) -> None:
        finite = np.flatnonzero(np.isfinite(values))
        if self._estimating and self._next_report is not None:
            self._add_to_estimate(self._next_report, values)
        elif self._reported is None and len(finite):  # the first, since the best would flatter
            self._reported = Estimate(points[finite[0]], [self.options.sign * values[finite[0]]])

    def _estimate(self, point: Floats, calls: int) -> Program:
        """Report this point from now on, with the mean of so many new calls."""
        end = self.nfev + calls
        self._next_report, self._estimating = Estimate(point, []), True
        while (count := min(end - self.nfev, self.room(1.0), self._widest_round())) > 0:
            yield np.tile(point, (int(count), 1))
            self._schedule.note_round(self.nfev)
        self._estimating = False
        self._note_history()

    @property
    def check_is_due(self) -> bool:
        return self.nfev >= self._check_at

    def check(self, point: Floats, until: float) -> Program:
        """Now and then, so that a run that is stopped has something honest to report."""
        calls = max(int(_CHECK * self.nfev), 2)
        if self.check_is_due and self.room(until) >= calls:
            yield from self._estimate(point, calls)
            self._check_at = max(2 * self.nfev, _FIRST_CHECK)

    def spare_point(self) -> Floats | None:
        """A repeat, for a caller that wants more points than the round has. It counts at once."""
        if self.done or self.nfev + len(self.pending) >= self.options.budget:
            return None
        self.nfev, self._spares = self.nfev + 1, self._spares + 1
        # Later stages make their rounds as wide as the caller has shown that it wants them.
        width = max(self.options.batch_size or 0, len(self.pending) + self._spares)
        self.options = self.options.but(batch_size=width)
        if self._next_report is not None:
            return self._next_report.point.copy()
        return self.pending[self._spares % len(self.pending)].copy()

    def take_spare(self, point: Floats, value: float) -> None:
        self._spares -= 1
        if self._next_report is not None and np.array_equal(point, self._next_report.point):
            self._add_to_estimate(self._next_report, np.array([value]))

    def room(self, until: float) -> int:
        """The calls that fit in before this share of the run has passed."""
        return self._schedule.room(self.nfev, until)

    def _widest_round(self) -> float:
        return self._schedule.widest_round(self.options.batch_size)

    def _end_of(self, share: float, latest: float) -> float:
        return min(self._schedule.progress(self.nfev) + share, latest)

    def scores_at(self, points: Floats, until: float) -> Program:
        """Returns the scores of the first points: all that fit in before the stage ends."""
        scores = np.empty(0)
        while (count := min(len(points) - len(scores), self.room(until))) > 0:
            values = yield points[len(scores) :][: int(min(count, self._widest_round()))]
            scores = np.append(scores, self._scores_of(values))
            self._schedule.note_round(self.nfev)
        return scores

    def result(self, reason: str | None = None) -> OptimizeResult:
        estimate = self._reported or Estimate(self._best, [])
        mean, message = estimate.mean, reason or self._reason
        success = mean < math.inf
        if self.nfev and not success:
            message += ", and most values of the best point were not finite"
        value = self.options.sign * mean if success else math.nan
        history = [row for row in self._history if row[0] < self.nfev]
        if success:
            history.append((self.nfev, value))
        return OptimizeResult(
            x=estimate.point.copy(),
            fun=value,
            fun_error=estimate.error,
            nfev=self.nfev,
            nit=self._rounds,
            success=success,
            message=message,
            history=np.array(history, np.float64).reshape(-1, 2),
        )
