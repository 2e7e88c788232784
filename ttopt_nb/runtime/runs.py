"""The kind of run that the options call for, and its result as users see it."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ttopt_nb.runtime.constrained import ConstrainedRun
from ttopt_nb.runtime.noisy import NoisyRun
from ttopt_nb.runtime.options import Options
from ttopt_nb.runtime.run import Run
from ttopt_nb.support.jit import Floats

AnyRun = Any  # a `Run`, a `Staged` or an `AnyOrder`


def new_run(options: Options, seed: int, known: tuple[Floats, Floats] | None = None) -> AnyRun:
    """`known` are points and values that count as the run's own first calls."""
    if known is not None and (rows := options.feasible) is not None:
        feasible = [rows.violation(rows.values(point)) == 0 for point in known[0]]
        known = (known[0][feasible], known[1][feasible]) if any(feasible) else None
    if options.noisy:
        return NoisyRun(options, new_run, seed, known)
    if options.feasible is not None:
        return ConstrainedRun(options, options.feasible, seed, known)
    return Run(options, seed, known)


def full_result(run: AnyRun, reason: str | None = None) -> OptimizeResult:
    result, options = run.result(reason), run.options
    if options.space.decoder is not None:
        result.params = None if np.isnan(result.x[0]) else options.space.decode(result.x)
    if options.feasible is not None:
        result.maxcv = options.feasible.maxcv(result.x)
    elif options.constraints is not None:
        result.maxcv = 0.0
    return result


class AnyOrder:
    """A run that takes the values of a round in any order. It holds them until all have come."""

    searching = False

    def __init__(self, run: AnyRun) -> None:
        self._run, self.options = run, run.options
        self._open_round()

    def _open_round(self) -> None:
        self._points = self._run.pending.copy()
        self._values, self._waiting = np.empty(len(self._points)), np.ones(len(self._points), bool)

    @property
    def pending(self) -> Floats:
        return self._points[self._waiting]

    @property
    def done(self) -> bool:
        return len(self._points) == 0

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
        if not self._waiting.any():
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
