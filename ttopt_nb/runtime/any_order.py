"""A run that takes its values in any order, and need not wait for them to give out more points.

Every point that awaits a value has a *ticket*. The search hears of a round once all of it has come,
so the order changes nothing. Beyond its round come *extras*, which make a run depend on timing.
"""

import itertools
import math
from collections.abc import Iterable

import numpy as np
from scipy.optimize import OptimizeResult

from ttopt_nb.core.queue import BUDGET_SPENT, TARGET_REACHED
from ttopt_nb.jit import Floats
from ttopt_nb.runtime.mutations import Mutations
from ttopt_nb.runtime.run import REASONS, Run

_GENTLE_TRIES, _BOLDER_TRIES, _TRIES = 5, 40, 300  # for an extra that is new


def key_of(point: Floats) -> bytes:
    return (point + 0.0).tobytes()


class AnyOrder:
    def __init__(self, run: Run, seed: int) -> None:
        self._run, self.options, self.nfev = run, run.options, run.nfev
        self.waiting: dict[int, Floats] = {}  # by ticket
        self.out: dict[int, None] = {}  # the tickets that were handed out, in that order
        self._unasked: dict[int, None] = {}
        self._tickets: dict[bytes, list[int]] = {}
        self._rows: dict[int, int] = {}  # by ticket: its place in the search's round
        self._numbers, self._mutations = itertools.count(), Mutations(run.options, seed)
        self._beside: dict[bytes, float] = {}  # the values of extras
        self._result: OptimizeResult | None = None  # kept here from the first extra on
        if (so_far := run.result()).success:
            self._mutations.note(so_far.x, self._score(so_far.fun))
        self.rounds = 0
        self._open_round()

    def _score(self, value: float) -> float:
        return self.options.sign * value if math.isfinite(value) else math.inf

    def _issue(self, point: Floats) -> int:
        self.waiting[ticket := next(self._numbers)] = point
        self._tickets.setdefault(key_of(point), []).append(ticket)
        return ticket

    def _open_round(self) -> None:
        while not self._rows and not self._run.done:
            self._points = self._run.pending + 0.0
            self._values, self._told = np.empty(len(self._points)), list[int]()
            extras = self._result is not None and {*self._tickets}
            for row, point in enumerate(self._points):
                if extras and point.tobytes() in extras:
                    self._rows[self._tickets[point.tobytes()][0]] = row
                    extras.remove(point.tobytes())
                elif self._beside and point.tobytes() in self._beside:
                    self._values[row] = self._beside[point.tobytes()]
                else:
                    self._rows[ticket := self._issue(point)], self._unasked[ticket] = row, None
            if not self._rows:
                self._run.accept(self._values)

    def _end(self) -> int | None:
        """Why extras have ended the run, if they have."""
        if self._result is None:
            return None
        target = self.options.target
        if target is not None and self._score(self._result.fun) <= self._score(target):
            return TARGET_REACHED
        return BUDGET_SPENT if self.nfev >= self.options.budget else None

    @property
    def done(self) -> bool:
        return not self.waiting or self._end() is not None

    @property
    def pending(self) -> Floats:
        return self.points_of(self.waiting)

    def points_of(self, tickets: Iterable[int]) -> Floats:
        points = [self.waiting[ticket] for ticket in tickets]
        return np.array(points).reshape(len(points), len(self.options.grid.low))

    def _extra(self) -> int | None:
        if self.options.noisy:
            raise ValueError("with noisy=True, points come only in rounds; wait for their values")
        self._result = self.result() if self._result is None else self._result
        held = {self._points[row].tobytes() for row in self._told}
        for tries in range(_TRIES):
            point = self._mutations.draw(min(max(tries - _GENTLE_TRIES, 0) / _BOLDER_TRIES, 1))
            if point is None or self._run.has_met(point):
                continue
            if not any(key_of(point) in keys for keys in (held, self._tickets, self._beside)):
                return self._issue(point)
        return None

    def hand_out(self, count: int | None = None, extras: bool = False) -> list[int]:
        """Tickets that are not yet out: the rest of the round, or `count` of them at most."""
        room = 0 if self.done else self.options.budget - self.nfev - len(self.out)
        count = min(len(self._unasked) if count is None else count, room)
        tickets = list(itertools.islice(self._unasked, max(count, 0)))
        while extras and len(tickets) < count and (ticket := self._extra()) is not None:
            tickets.append(ticket)
        for ticket in tickets:
            self._unasked.pop(ticket, None)
            self.out[ticket] = None
        return tickets

    def tickets_of(self, points: Floats) -> list[int]:
        """Those of the points, as far as the first that awaits no value."""
        found, used = [], dict[bytes, int]()
        for key in map(key_of, points):
            if (turn := used.get(key, 0)) == len(own := self._tickets.get(key, ())):
                break
            found.append(own[turn])
            used[key] = turn + 1
        return found

    def tell(self, tickets: list[int], values: Floats) -> None:
        for ticket, value in zip(tickets, values.tolist(), strict=True):
            point, self.nfev = self.waiting.pop(ticket), self.nfev + 1
            self.out.pop(ticket, self._unasked.pop(ticket, None))
            (own := self._tickets[key := key_of(point)]).remove(ticket)
            if not own:
                del self._tickets[key]
            if self._result is not None:
                self._book(self._result, point, value)
            if (row := self._rows.pop(ticket, None)) is None:
                self.hear(point, value)
            else:
                self._mutations.note(point, self._score(value))
                self._values[row] = value
                self._told.append(row)
                if not self._rows:
                    self._told, self.rounds = [], self.rounds + 1
                    self._run.accept(self._values)
                    self._open_round()

    def hear(self, point: Floats, value: float) -> None:
        """Of a point that the search did not ask for."""
        self._beside[key_of(point)] = value
        self._mutations.note(point, self._score(value))
        self._run.suggest(point, self._score(value))

    def _book(self, result: OptimizeResult, point: Floats, value: float) -> None:
        result.nfev += 1
        better = not result.success or self._score(value) < self._score(result.fun)
        if math.isfinite(value) and better and not (self.options.noisy and result.success):
            result.update(x=point.copy(), fun=value, success=True)
            result.history = np.vstack([result.history, (result.nfev, value)])

    def result(self, reason: str | None = None) -> OptimizeResult:
        end = self._end()
        result = self._run.result(reason or (None if end is None else REASONS[end]))
        if self._result is not None:
            own = {name: self._result[name] for name in ("fun", "nfev", "success", "history")}
            result.update(own, x=self._result.x.copy())
        elif self._rows:
            for row in sorted(self._told):
                self._book(result, self._points[row], float(self._values[row]))
        return result
