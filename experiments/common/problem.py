"""What a method is given. A method is a function `(problem, rng)`, on functions and on policies."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ttopt_nb.support.arrays import Floats

_MOST_REPEATS = 20_000  # in a row: more than two passes of the published search
_POINTS_FOR_EACH_CALL = 1000  # where repeats are free


class _Finished(BaseException):
    """Ends a method from inside, past any `except Exception` in its library."""


class _Stalled(BaseException):
    """Ends a method that only repeats itself, so that it starts anew."""


class Problem:
    """Maps (n, d) points to (n,) values, of which lower is better; or one point to its value.

    It moves each point into the box and to the nearest level, and keeps the best value. Once the
    budget is spent it ends the method by an exception, so `while True:` is a correct loop.

    Attributes:
        bounds: (d, 2), the lowest and the highest value of each variable.
        levels: The evenly spaced values of each variable, ends included; None without a grid.
        budget, calls, remaining: Evaluations in all, so far, and left.
        most_points: The points that a method may ask for: the budget, unless repeats are free.
        settings: What the script says of this task, such as its `rank`.
        noisy: Whether a point that comes again may get another value.
        best, best_point: The lowest value so far, and where it was.
        history: (calls, best) after each gain.
    """

    def __init__(
        self,
        evaluate: Callable[[Floats], Any],
        bounds: Any,
        budget: int,
        *,
        levels: int | None = None,
        settings: Any = None,
        target: float = -math.inf,
        noisy: bool = False,
        free_repeats: bool = False,
    ) -> None:
        """`evaluate` takes (n, d). A value at or below `target` ends the run."""
        self.bounds, self.levels, self.budget = np.array(bounds, np.float64), levels, budget
        self.settings, self.noisy = settings, noisy
        self.most_points = budget * _POINTS_FOR_EACH_CALL if free_repeats else budget
        self.calls = self.points_asked = self.batches = 0
        self.best, self.best_point = math.inf, np.full(len(self.bounds), np.nan)
        self.history: list[tuple[int, float]] = []
        self._evaluate, self._target, self._free_repeats = evaluate, target, free_repeats
        self._low, self._high = self.bounds.T.copy()
        self._known: dict[bytes, float] = {}
        self._repeats = 0

    @property
    def remaining(self) -> int:
        return 0 if self.best <= self._target else self.budget - self.calls

    def __call__(self, points: Any) -> Any:
        points = np.asarray(points, np.float64)
        if points.ndim not in (1, 2) or points.shape[-1] != len(self.bounds):
            raise ValueError(f"points have shape {points.shape}; expected (n, {len(self.bounds)})")
        batch = self._nearest(np.atleast_2d(points))
        self.points_asked += len(batch)
        self.batches += 1
        values = self._known_or_new(batch) if self._free_repeats else self._new(batch)
        if self.remaining == 0:
            raise _Finished
        return values if points.ndim == 2 else float(values[0])

    def spend_on(self, method: Callable[..., Any], rng: np.random.Generator) -> None:
        """Run `method`, and again whenever it returns or stalls, until the budget is spent."""
        while self.remaining:
            calls_before = self.calls
            try:
                method(self, rng)
            except _Finished:
                return
            except _Stalled:
                self._repeats = 0
            if self.calls == 0:
                raise RuntimeError("the method returned without calling its problem")
            if self.calls == calls_before:  # it has nothing new to try
                return

    def _nearest(self, points: Floats) -> Floats:
        points = np.minimum(np.maximum(points, self._low), self._high)
        if self.levels is None:
            return points
        step = (self._high - self._low) / (self.levels - 1)
        level = np.rint((points - self._low) / np.where(step > 0, step, 1))
        return np.where(level == self.levels - 1, self._high, self._low + level * step)

    def _new(self, points: Floats) -> Floats:
        """The values of as many of `points` as the budget allows."""
        points = points[: self.remaining]
        values = np.array(self._evaluate(points) if len(points) else [], np.float64)
        for row, value in enumerate(values.tolist()):
            if value < self.best:
                self.best, self.best_point = value, points[row]
                self.history.append((self.calls + row + 1, value))
        self.calls += len(points)
        return values

    def _known_or_new(self, points: Floats) -> Floats:
        keys = [point.tobytes() for point in points]
        new_rows = {key: row for row, key in enumerate(keys) if key not in self._known}
        values = self._new(points[list(new_rows.values())])
        self._known.update(zip(new_rows, values.tolist(), strict=False))
        self._repeats = 0 if new_rows else self._repeats + len(points)
        if self._repeats >= _MOST_REPEATS:
            raise _Stalled
        return np.array([self._known.get(key, math.inf) for key in keys])
