"""Feeding a search its own past, which brings it to the state of an unbroken run."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ttopt_nb.runtime.any_order import AnyOrder, key_of
from ttopt_nb.runtime.journal.file import Journal
from ttopt_nb.runtime.journal.reader import FIFTEEN_DIGITS
from ttopt_nb.runtime.new_run import new_run
from ttopt_nb.runtime.options import Known, Options
from ttopt_nb.support.arrays import Floats
from ttopt_nb.support.checks import warn


class Resumed(NamedTuple):
    run: AnyOrder
    rows: Known  # all that the journal holds
    # Either the run has asked for the rows and was told them, as these tickets and values,
    told: list[tuple[list[int], Floats]]
    # or it asks for other points, and has begun from these.
    known: Known | None


def resume(journal: Journal, options: Options, seed: int) -> Resumed:
    """A run that has taken in every row, even more than its budget.

    It asks for other points than the journal has if the seed, an option, the timing or the release
    differs. Then it begins from all the rows.
    """
    points, values = journal.stored
    options = options.but(budget=max(options.budget, len(values)))
    if journal.rounded:
        warn(f"the points in journal {journal.name} were rounded; the run goes on from the best")

    # Under constraints that no row meets, even the first point may take any time to find.
    hopeless = options.feasible is not None and not options.feasible.hold_at(points).any()
    if not hopeless:
        replay = _Replay(AnyOrder(new_run(options, seed), seed), points, values)
        if replay.takes_every_row():
            order = replay.order
            # Sorted repeats would give their luckiest values to the stages that came first.
            if not options.noisy or order == sorted(order):
                return Resumed(replay.run, (points[order], values[order]), replay.told, None)

    if options.feasible is not None:
        options.clock.start()
    known = (points, values) if len(values) else None
    return Resumed(AnyOrder(new_run(options, seed, known), seed), (points, values), [], known)


class _Replay:
    """Answers a run's rounds from the rows. Points that were cut to 15 digits get theirs back."""

    def __init__(self, run: AnyOrder, points: Floats, values: Floats) -> None:
        self.run, self._points, self._values = run, points, values
        self.told: list[tuple[list[int], Floats]] = []
        self.order: list[int] = []  # the rows that the run has taken
        self._unused = set(range(len(points)))
        self._rows_by_point: dict[bytes, deque[int]] = {}
        for row, point in enumerate(points):
            self._rows_by_point.setdefault(key_of(point), deque()).append(row)

    def takes_every_row(self) -> bool:
        while self._unused and not self.run.done:
            width = len(self.run.waiting)
            found = self._exact_rows()
            if len(found) < width:
                found |= self._cut_rows([t for t in self.run.waiting if t not in found], width)
            tickets, rows = list(found), list(found.values())
            self.order += sorted(rows)
            self.told.append((tickets, self._values[rows]))
            self.run.tell(tickets, self._values[rows])
            if len(found) < width:
                break
        return not self._unused

    def _exact_rows(self) -> dict[int, int]:
        """By ticket: the first unused row that has its point."""
        found = {}
        for ticket, point in self.run.waiting.items():
            rows = self._rows_by_point.get(key_of(point), deque())
            while rows and rows[0] not in self._unused:
                rows.popleft()
            if rows:
                found[ticket] = rows.popleft()
                self._unused.remove(found[ticket])
        return found

    def _cut_rows(self, tickets: list[int], width: int) -> dict[int, int]:
        """By ticket: a row that has its point to 15 digits, about where this round must stand."""
        found = {}
        wanted, here = self.run.points_of(tickets), len(self.order)
        for row in sorted(self._unused.intersection(range(here - width, here + width))):
            close = (abs(wanted - self._points[row]) <= FIFTEEN_DIGITS * abs(wanted)).all(axis=1)
            if close.any():
                place = close.argmax()
                found[tickets[place]] = row
                self._unused.remove(row)
                self._points[row] = wanted[place]
                wanted[place] = np.nan
        return found
