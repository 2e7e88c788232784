"""The loop that calls a Python objective for one run, and hears of each value as it arrives."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ttopt_nb.jit import Floats
from ttopt_nb.runtime.any_order import AnyOrder
from ttopt_nb.runtime.journal.file import Journal
from ttopt_nb.runtime.run import Run
from ttopt_nb.runtime.workers import Caught, Workers, pieces_of
from ttopt_nb.support.checks import warn
from ttopt_nb.support.clock import TIMED_OUT

_FIRST_TRIALS = 10  # if all of these raise, the objective itself is at fault
_ROUNDS_BEFORE_ADVICE = 10


class Loop:
    """Its generators yield after each round, and end early once `reason` is set."""

    def __init__(self, run: Run | AnyOrder, journal: Journal | None, kept: bool):
        self.run, self._journal, self._kept = run, journal, kept
        self._clock = run.options.clock
        self.reason: str | None = None
        self.trials = [journal.replayed] if kept and journal else []
        self.caught = Counter[str]()
        self._sound = False  # some call has returned

    def start_the_clock(self) -> None:
        self._clock.start()

    def goes_on(self) -> bool:
        if self.reason is None and self._clock.is_up() and not self.run.done:
            self.reason = TIMED_OUT
        return self.reason is None

    def _note(self, points: Floats, outcome: Any) -> Floats:
        """The values of one call, which are stored before anything else can fail."""
        caught = isinstance(outcome, Caught)
        values = np.full(len(points), math.nan if caught else outcome)
        if self._kept:
            self.trials.append((points.copy(), values))
        if self._journal is not None:
            self._journal.append(points, values)
        if caught:
            self.caught[type(outcome.error).__name__] += len(points)
            self._error = outcome.error
        self._sound |= not caught
        return values

    def _require_a_sound_objective(self, at_end: bool = False) -> None:
        due = self.caught.total() >= (1 if at_end else _FIRST_TRIALS)
        if due and not self._sound and not self.run.result().success:
            self._error.add_note(f"All of the first {self.caught.total()} trials raised.")
            raise self._error

    def tell_round(
        self, run: Run, call: Callable[[Floats], Any], batched: bool, watched: bool
    ) -> None:
        """Unless `watched`, nobody needs a value before the round's end."""
        points, filled = run.pending, 0
        values = np.empty(len(points))
        try:
            if batched:
                values = self._note(points, call(points)) if watched else call(points)
                filled = len(points)
            for row in range(filled, len(points)):
                outcome = call(points[row])
                values[row] = self._note(points[row : row + 1], outcome)[0] if watched else outcome
                filled += 1
                if watched and (not self.goes_on() or self.caught.total() == _FIRST_TRIALS):
                    break
        finally:  # values that came before an exception or Ctrl-C still count
            if filled:
                run.accept(values[:filled])

    def here(self, call: Callable[[Floats], Any], batched: bool, watched: bool) -> Iterator[None]:
        run = self.run
        while not run.done and self.reason is None:
            if isinstance(run, AnyOrder):
                tickets = run.hand_out()
                for group in [tickets] if batched else ([ticket] for ticket in tickets):
                    points = run.points_of(group)
                    run.tell(group, self._note(points, call(points if batched else points[0])))
                    self._require_a_sound_objective()
                    if not self.goes_on():
                        break
            else:
                self.tell_round(run, call, batched, watched)
            if watched:
                self._require_a_sound_objective(run.done)
                self.goes_on()
            yield

    def through(
        self, run: AnyOrder, workers: Workers, batched: bool, asynchronous: bool
    ) -> Iterator[None]:
        """Calls that have begun are waited for, whatever ends the run."""
        # With a time limit, a wide round must not all be queued at once.
        bounded = asynchronous or (
            self._clock.seconds < math.inf and not (workers.waits or batched)
        )
        most, widths = workers.count or run.options.batch_size, list[int]()
        while workers.busy or (not run.done and self.reason is None):
            if self.reason is None and not (workers.waits and workers.busy):
                if (
                    not run.out
                    and run.options.batch_size is None
                    and len(widths) < _ROUNDS_BEFORE_ADVICE
                ):
                    widths.append(len(run.waiting))
                    _advise(widths, workers.count or 1)
                room = (
                    most * (1 if asynchronous else 2) - workers.busy if bounded and most else None
                )
                if tickets := run.hand_out(room, asynchronous):
                    points, numbers = run.points_of(tickets), np.array(tickets)
                    pieces = pieces_of(points, batched, workers)
                    tags = [np.atleast_1d(numbers[piece]).tolist() for piece in pieces]
                    workers.submit(tags, [points[piece] for piece in pieces])
            if not workers.busy:
                return
            rounds = run.rounds
            for tickets, outcome in workers.finished():
                run.tell(tickets, self._note(run.points_of(tickets), outcome))
            self._require_a_sound_objective(run.done)
            self.goes_on()
            if asynchronous or run.rounds > rounds:
                yield


def _advise(widths: list[int], workers: int) -> None:
    # The first round is the design, which is wider than the search's own.
    if len(widths) == _ROUNDS_BEFORE_ADVICE and 2 * (width := np.mean(widths[1:])) < workers:
        warn(
            f"rounds hold about {width:.0f} points, so most of the {workers} workers idle; "
            f"batch_size={workers} fills them with the default method, as does asynchronous=True"
        )
