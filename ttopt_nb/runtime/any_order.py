"""A run that takes the values of a round in any order. It holds them until all have come."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ttopt_nb.jit import Floats
from ttopt_nb.runtime.run import Run


class AnyOrder(Run):
    def __init__(self, run: Run) -> None:
        self._run, self.options = run, run.options
        self._open_round()

    def _open_round(self) -> None:
        self.pending = self._points = self._run.pending.copy()
        self._values, self._waiting = np.empty(len(self._points)), np.ones(len(self._points), bool)

    @property
    def nfev(self) -> int:
        return int(self._run.nfev + np.count_nonzero(~self._waiting))

    def places_of(self, points: Floats) -> list[int]:
        """Where in `pending` the points stand, as far as the first that awaits no value."""
        places = defaultdict(list)
        for place, point in reversed(list(enumerate(self.pending + 0.0))):
            places[point.tobytes()].append(place)
        found = []
        for point in points[: len(self._points)] + 0.0:
            if not places[key := point.tobytes()]:
                break
            found.append(places[key].pop())
        return found

    def accept(self, values: Floats, places: Any = None) -> None:
        """Values for those places in `pending`, or for its first points."""
        rows = np.flatnonzero(self._waiting)[slice(len(values)) if places is None else places]
        self._values[rows], self._waiting[rows] = values, False
        self.pending = self._points[self._waiting]
        if self.done:
            self._run.accept(self._values)
            self._open_round()

    def result(self, reason: str | None = None) -> OptimizeResult:
        result, sign = self._run.result(reason), self.options.sign
        for row in np.flatnonzero(~self._waiting):
            result.nfev, value = result.nfev + 1, float(self._values[row])
            better = not result.success or (sign * value < sign * result.fun)
            if math.isfinite(value) and better and not (self.options.noisy and result.success):
                result.update(x=self._points[row].copy(), fun=value, success=True)
                result.history = np.vstack([result.history, (result.nfev, value)])
        return result
