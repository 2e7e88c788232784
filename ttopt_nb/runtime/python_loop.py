"""The loop that calls a Python objective for one run, and hears of each value as it arrives."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from tqdm import tqdm

from ttopt_nb.runtime.any_order import AnyOrder
from ttopt_nb.runtime.evaluation import outcome_at
from ttopt_nb.runtime.failures import Failures
from ttopt_nb.runtime.journal.file import Journal
from ttopt_nb.runtime.objective import Caught, Objective
from ttopt_nb.runtime.options import Known
from ttopt_nb.runtime.plain_run import PlainRun
from ttopt_nb.runtime.run import Run, full_result
from ttopt_nb.runtime.trials import rows_of
from ttopt_nb.runtime.workers import Workers
from ttopt_nb.support.arrays import Floats, Ints
from ttopt_nb.support.checks import warn
from ttopt_nb.support.clock import TIMED_OUT

_ROUNDS_BEFORE_ADVICE = 10


class Loop:
    """`run_here` and `run_through` take a run to its end, or stop once `reason` is set.

    `trials` holds the earlier calls if the result is to list them all, and is None otherwise.
    """

    def __init__(
        self,
        run: Run,
        objective: Objective,
        journal: Journal | None,
        trials: list[Known] | None,
        callback: Callable[[OptimizeResult], Any] | None,
        bar: tqdm,
    ) -> None:
        self.run, self.clock = run, run.options.clock
        self.reason: str | None = None
        self._objective, self._journal, self._trials = objective, journal, trials
        self._callback, self._bar, self._shown = callback, bar, 0
        self._failures = Failures()
        self._last_that_returned: Floats | None = None
        self._before_streak = (0, 0)  # the lengths of the journal and of the trials
        self._uncounted = 0  # the failures of an outage
        self._widths: list[int] = []  # of the first rounds

    @property
    def _stores_calls(self) -> bool:
        return bool(self._journal or self._objective.catch) or self._trials is not None

    @property
    def can_be_compiled(self) -> bool:
        """Whether nothing needs Python between the calls."""
        needs_python = self._stores_calls or self._callback or self._objective.decoder
        return isinstance(self.run, PlainRun) and not needs_python

    def goes_on(self) -> bool:
        if self.reason is None and self.clock.is_up() and not self.run.done:
            self.reason = TIMED_OUT
        return self.reason is None

    def report(self) -> None:
        """After a round: to the progress bar, the clock and the callback."""
        self._show_progress()
        if self.goes_on() and self._callback is not None:
            try:
                stops = self._callback(full_result(self.run))
            except StopIteration:
                stops = True
            if stops:
                self.reason = "the callback asked to stop"

    def _show_progress(self) -> None:
        if not self._bar.disable:
            self._bar.update(self.run.nfev - self._shown)
            self._shown = self.run.nfev

    def result(self, reason: str | None) -> OptimizeResult:
        self._show_progress()
        result = full_result(self.run, reason)
        result.nfev -= self._uncounted
        if self._failures.by_name:
            result.message += f"; {self._failures.summary()}"
        if self._trials is not None:
            result.trials = rows_of(self.run.options.space, self._trials)
        return result

    def _store(self, points: Floats, outcome: Any) -> Floats:
        """The values of one call, which are stored before anything else can fail."""
        failures = self._failures
        if isinstance(outcome, Caught):
            if failures.streak == 0:
                journal_size = self._journal.size if self._journal else 0
                self._before_streak = journal_size, len(self._trials or ())
            failures.add(outcome.error, len(points))
            outcome = math.nan
        elif self._objective.catch:
            failures.end_streak()
            self._last_that_returned = points[0].copy()
        values = np.full(len(points), outcome)
        if self._trials is not None:
            self._trials.append((points.copy(), values))
        if self._journal is not None:
            self._journal.append(points, values)
        return values

    def _rule_out_an_outage(self, workers: Workers | None) -> None:
        """After many failures in a row, try a point that has worked. If that fails too, stop."""
        failures, done = self._failures, self.run.done
        suspect = failures.is_suspect(done)
        if not (suspect or (done and failures.streak)):
            return
        so_far = self.run.result()
        witness = so_far.x if so_far.success else self._last_that_returned
        if witness is None:
            self._give_up(f"All of the first {failures.streak} trials raised.")
        elif suspect and not self.clock.is_up():
            if isinstance(outcome_at(witness, self._objective, workers), Caught):
                self._give_up(
                    f"The last {failures.streak} trials raised, and so did a point that had worked."
                )
            failures.end_streak()

    def _give_up(self, why: str) -> None:
        journal_size, trial_count = self._before_streak
        self._uncounted = self._failures.streak
        self._failures.take_streak_back()
        if self._trials is not None:
            del self._trials[trial_count:]
        if self._journal is not None:
            self._journal.take_back(journal_size)
        self._failures.last_error.add_note(f"{why} They do not count.")
        raise self._failures.last_error

    def plain_round(self) -> None:
        """For a run in which nobody needs a value before the round's end."""
        points, call = self.run.pending, self._objective.__call__
        if self._objective.batched:
            self.run.accept(call(points))
            return
        values, filled = np.empty(len(points)), 0
        try:
            for row in range(len(points)):
                values[row] = call(points[row])
                filled += 1
        finally:  # values that came before an exception or Ctrl-C still count
            if filled:
                self.run.accept(values[:filled])

    def _watched_round(self) -> None:
        points, objective = self.run.pending, self._objective
        if objective.batched:
            self.run.accept(self._store(points, objective(points)))
            return
        values, filled = np.empty(len(points)), 0
        try:
            for row in range(len(points)):
                values[row] = self._store(points[row : row + 1], objective(points[row]))[0]
                filled += 1
                if not self.goes_on() or self._failures.is_suspect(False):
                    break
        finally:
            if filled:
                self.run.accept(values[:filled])

    def run_here(self) -> None:
        self.clock.start()
        watched = self._stores_calls or self.clock.seconds < math.inf
        reported = watched or self._callback is not None or not self._bar.disable
        while not self.run.done and self.reason is None:
            if watched:
                self._watched_round()
                self._rule_out_an_outage(None)
            else:
                self.plain_round()
            if reported:
                self.report()

    def run_through(self, workers: Workers, asynchronous: bool) -> None:
        run = self.run
        assert isinstance(run, AnyOrder)
        self.clock.start()

        def receive(tags: Ints, outcome: Any) -> None:
            tickets = tags.tolist()
            run.tell(tickets, self._store(run.points_of(tickets), outcome))

        with workers.losing_no_call(receive):
            while True:
                idle = not workers.busy
                if idle:
                    self._rule_out_an_outage(workers)
                if self.goes_on() and not self._failures.is_suspect(False):
                    self._hand_out(run, workers, asynchronous)
                else:
                    workers.stop()
                if not workers.busy:
                    if idle:
                        return
                    continue  # the last calls were cancelled, and an outage may still be suspected
                rounds = run.rounds
                workers.collect(receive)
                if asynchronous or run.rounds > rounds:
                    self.report()

    def _hand_out(self, run: AnyOrder, workers: Workers, asynchronous: bool) -> None:
        if run.out and not (workers.busy or run.done):  # held back while an outage was suspected
            tickets = list(run.out)
        elif asynchronous:
            width = workers.count or run.options.batch_size or 1
            tickets = run.hand_out(width - workers.busy, extras=True)
        else:
            tickets = run.hand_out()
        if tickets:
            workers.submit(np.array(tickets), run.points_of(tickets))
            if run.options.batch_size is None and len(self._widths) < _ROUNDS_BEFORE_ADVICE:
                self._widths.append(len(tickets))
                _advise(self._widths, workers.count or 1)


def _advise(widths: list[int], workers: int) -> None:
    if len(widths) < _ROUNDS_BEFORE_ADVICE:
        return
    width = np.mean(widths[1:])  # the first round is the design, which is wider than the others
    if 2 * width < workers:
        warn(
            f"rounds hold about {width:.0f} points, so most of the {workers} workers idle; "
            f"batch_size={workers} fills them with the default method, as does asynchronous=True"
        )
