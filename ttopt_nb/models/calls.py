"""Where `cross` gets its function's values: from a journal, or through `minimize`'s machinery."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from ttopt_nb.runtime.compiled_loop import block_evaluator, evaluate_at
from ttopt_nb.runtime.evaluation import evaluate_all
from ttopt_nb.runtime.journal.file import Journal
from ttopt_nb.runtime.objective import Objective
from ttopt_nb.runtime.workers import Workers
from ttopt_nb.space import Space
from ttopt_nb.support.arrays import Floats, Ints
from ttopt_nb.support.clock import Clock


class TimeIsUp(Exception):
    """It ends the building of a model, and never reaches the user."""


class _StoredValues:
    """A journal's finite values by point. Each is given out once, so that repeats show noise."""

    def __init__(self, points: Floats, values: Floats) -> None:
        self._by_point = defaultdict[tuple[float, ...], list[float]](list)
        finite = np.isfinite(values)
        for point, value in zip(points[finite].tolist(), values[finite].tolist(), strict=True):
            self._by_point[tuple(point)].append(value)

    def _take(self, point: list[float]) -> float:
        values = self._by_point.get(tuple(point))
        if not values:  # a spreadsheet keeps 15 digits
            values = self._by_point.get(tuple(float(f"{number:.15g}") for number in point))
        return values.pop(0) if values else np.nan

    def take(self, points: Floats) -> Floats:
        """NaN where there is none."""
        if not self._by_point:
            return np.full(len(points), np.nan)
        return np.array([self._take(point) for point in points.tolist()])


class Calls:
    """Gives the (n,) finite values at (n, d) points, or raises. `count` has all that ended."""

    def __init__(
        self,
        objective: Objective,
        space: Space,
        workers: Workers | None,
        journal: Journal | None,
        clock: Clock,
        show_progress: Callable[[int], object],
    ) -> None:
        self.count = 0
        self._objective, self._space, self._workers = objective, space, workers
        self._journal, self._clock, self._show_progress = journal, clock, show_progress
        self._stored = None if journal is None else _StoredValues(*journal.stored)
        self._compiled = None
        if workers is None and journal is None and objective.decoder is None:
            self._compiled = block_evaluator(objective.fun, objective.args, objective.batched)

    def __call__(self, points: Floats) -> Floats:
        if self._stored is None:
            values = self._new_values(points)
        else:
            values = self._stored.take(points)
            missing = np.isnan(values)
            self.count += len(points) - int(missing.sum())
            values[missing] = self._new_values(points[missing])
        self._show_progress(len(points))
        return values

    def _require_finite(self, points: Floats, values: Floats) -> None:
        if not np.isfinite(values).all():
            row = np.isfinite(values).argmin()
            raise ValueError(
                f"fun gave {values[row]} at {self._space.decode(points[row])!r}; a model needs a "
                "finite value at every point within the bounds"
            )

    def _in_machine_code(self, points: Floats, values: Floats) -> bool:
        """False if Python must call the function: also to see what a jitted one raised."""
        if self._compiled is None or self._clock.is_up():
            return False
        return evaluate_at(self._compiled.address, points, values, self._objective.args)

    def _new_values(self, points: Floats) -> Floats:
        values = np.empty(len(points))

        def keep(rows: Ints, outcomes: Floats) -> None:
            values[rows] = outcomes
            self.count += len(rows)
            if self._journal is not None:
                finite = np.isfinite(outcomes)
                self._journal.append(points[rows[finite]], outcomes[finite])

        if self._in_machine_code(points, values):
            self.count += len(points)
        elif not evaluate_all(points, self._objective, self._workers, keep, self._clock):
            raise TimeIsUp
        self._require_finite(points, values)
        return values
