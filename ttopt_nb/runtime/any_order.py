"""A run that takes its values in any order, and need not wait for them to give out more points.

Every point that awaits a value has a *ticket*. The search hears of a round once all of it has come,
so the order changes nothing. Beyond its round come *extras*, which make a run depend on timing.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterable

import numpy as np
from scipy.optimize import OptimizeResult

from ttopt_nb.core.queue import BUDGET_SPENT, TARGET_REACHED
from ttopt_nb.runtime.mutations import Mutations
from ttopt_nb.runtime.run import REASONS, Run
from ttopt_nb.support.arrays import Floats

_GENTLE_TRIES, _BOLDER_TRIES, _TRIES = 5, 40, 300  # for an extra that is new


def key_of(point: Floats) -> bytes:
    return (point + 0.0).tobytes()  # the sum turns -0.0 into 0.0


class AnyOrder(Run):
    nfev = 0

    def __init__(self, run: Run, seed: int) -> None:
        self._run, self.options, self.nfev = run, run.options, run.nfev
        self.waiting: dict[int, Floats] = {}  # by ticket
        self.out: dict[int, None] = {}  # the tickets that were handed out, in that order
        self.rounds = 0
        self.has_extras = False
        self._numbers = itertools.count()
        self._unasked: dict[int, None] = {}  # the round's tickets that are not out
        self._tickets: dict[bytes, list[int]] = {}  # those that wait, by their point
        self._rows: dict[int, int] = {}  # by ticket: its place in the search's round
        self._extra_values: dict[bytes, float] = {}
        self._result: OptimizeResult | None = None  # the search's own would lack the extras
        self._mutations = Mutations(run.options, seed)
        so_far = run.result()
        if so_far.success:
            self._mutations.note(so_far.x, self._score(so_far.fun))
        self._open_round()

    def _score(self, value: float) -> float:
        return self.options.sign * value if math.isfinite(value) else math.inf

    def _issue(self, point: Floats) -> int:
        ticket = next(self._numbers)
        self.waiting[ticket] = point
        self._tickets.setdefault(key_of(point), []).append(ticket)
        return ticket

    def _open_round(self) -> None:
        """A point that was an extra is not evaluated again, unless values are noisy."""
        while not self._rows and not self._run.done:
            self._points = self._run.pending + 0.0
            self._values = np.empty(len(self._points))
            self._told_rows: list[int] = []
            waiting_extras = set() if self.options.noisy else set(self._tickets)
            for row, point in enumerate(self._points):
                key = point.tobytes()
                if key in waiting_extras:
                    waiting_extras.remove(key)
                    self._rows[self._tickets[key][0]] = row
                elif key in self._extra_values:
                    self._values[row] = self._extra_values[key]
                else:
                    ticket = self._issue(point)
                    self._rows[ticket] = row
                    self._unasked[ticket] = None
            if not self._rows:
                self._run.accept(self._values)

    def _end(self) -> int | None:
        """Why extras have ended the run, if they have."""
        if not self.has_extras:
            return None
        target, result = self.options.target, self._result
        if target is not None and result and self._score(result.fun) <= self._score(target):
            return TARGET_REACHED
        return BUDGET_SPENT if self.nfev >= self.options.budget else None

    @property
    def done(self) -> bool:
        return not self.waiting or self._end() is not None

    @property
    def pending(self) -> Floats:  # type: ignore[override]
        return self.points_of(self.waiting)

    def accept(self, values: Floats) -> None:
        self.tell(list(itertools.islice(self.waiting, len(values))), values)

    def points_of(self, tickets: Iterable[int]) -> Floats:
        points = [self.waiting[ticket] for ticket in tickets]
        return np.array(points).reshape(len(points), len(self.options.grid.low))

    def _issue_extra(self, point: Floats) -> int:
        if self._result is None and not self.options.noisy:
            self._result = self.result()
        self.has_extras = True
        return self._issue(point)

    def _new_point(self) -> Floats | None:
        """A variation of the best points that nobody has asked for, if one can be found."""
        told_in_round = {self._points[row].tobytes() for row in self._told_rows}
        for tries in range(_TRIES):
            boldness = min(max(tries - _GENTLE_TRIES, 0) / _BOLDER_TRIES, 1)
            point = self._mutations.draw(boldness)
            if point is None or self._run.has_met(point):
                continue
            key = key_of(point)
            if not (key in told_in_round or key in self._tickets or key in self._extra_values):
                return point
        return None

    def hand_out(self, count: int | None = None, extras: bool = False) -> list[int]:
        """Tickets that are not yet out: the rest of the round, or `count` of them at most."""
        room = 0 if self.done else self.options.budget - self.nfev - len(self.out)
        count = min(len(self._unasked) if count is None else count, room)
        tickets = list(itertools.islice(self._unasked, max(count, 0)))
        while extras and len(tickets) < count:
            point = self._run.spare_point() if self.options.noisy else self._new_point()
            if point is None:
                break
            tickets.append(self._issue_extra(point))
        for ticket in tickets:
            self._unasked.pop(ticket, None)
            self.out[ticket] = None
        return tickets

    def adopt(self, point: Floats) -> int:
        """A ticket for a point that an earlier process handed out."""
        self._run.spare_point()  # a noisy run counts the call
        return self._issue_extra(point)

    def tickets_of(self, points: Floats) -> list[int | None]:
        """One for each point, or None where it awaits no value."""
        found: list[int | None] = []
        turns = Counter[bytes]()  # a noisy run asks for a point several times
        for key in map(key_of, points):
            own = self._tickets.get(key, [])
            found.append(own[turns[key]] if turns[key] < len(own) else None)
            turns[key] += 1
        return found

    def tell(self, tickets: list[int], values: Floats) -> None:
        for ticket, value in zip(tickets, values.tolist(), strict=True):
            point = self._redeem(ticket)
            self.nfev += 1
            if self._result is not None:
                self._book(self._result, point, value)
            if ticket in self._rows:
                self._tell_of_round(self._rows.pop(ticket), point, value)
            else:
                self.hear(point, value)

    def _redeem(self, ticket: int) -> Floats:
        point = self.waiting.pop(ticket)
        self.out.pop(ticket, None)
        self._unasked.pop(ticket, None)
        key = key_of(point)
        self._tickets[key].remove(ticket)
        if not self._tickets[key]:
            del self._tickets[key]
        return point

    def _tell_of_round(self, row: int, point: Floats, value: float) -> None:
        self._mutations.note(point, self._score(value))
        self._values[row] = value
        self._told_rows.append(row)
        if not self._rows:
            self._told_rows = []
            self.rounds += 1
            self._run.accept(self._values)
            self._open_round()

    def hear(self, point: Floats, value: float) -> None:
        """Of a point that the search did not ask for."""
        if self.options.noisy:
            self._run.take_spare(point, value)
            return
        self._extra_values[key_of(point)] = value
        self._mutations.note(point, self._score(value))
        self._run.suggest(point, self._score(value))

    def _book(self, result: OptimizeResult, point: Floats, value: float) -> None:
        result.nfev += 1
        if not math.isfinite(value):
            return
        # One noisy value is no reason to prefer a point.
        better = not self.options.noisy and self._score(value) < self._score(result.fun)
        if better or not result.success:
            result.update(x=point.copy(), fun=value, success=True)
            result.history = np.vstack([result.history, (result.nfev, value)])

    def result(self, reason: str | None = None) -> OptimizeResult:
        end = self._end()
        result = self._run.result(reason or (None if end is None else REASONS[end]))
        if self._result is not None:
            own = {name: self._result[name] for name in ("fun", "success", "history")}
            result.update(own, x=self._result.x.copy())
        elif self._rows:
            for row in sorted(self._told_rows):
                self._book(result, self._points[row], float(self._values[row]))
        result.nfev = self.nfev
        return result
