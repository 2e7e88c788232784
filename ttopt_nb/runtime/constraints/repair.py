"""Moving a point into the feasible set, without a call of the objective. See docs/method.md."""

import numpy as np

from ttopt_nb.core.grid import LOGARITHMIC, nearest_positions, value_range
from ttopt_nb.jit import Floats
from ttopt_nb.runtime.constraints.grid_repair import Rows, walk
from ttopt_nb.runtime.constraints.rows import Constraints
from ttopt_nb.space import Space

_NEWTON_STEPS, _STALLS = 25, 3
_MARGIN = 1e-12  # an inequality is aimed at from this far inside, so that rounding keeps it true
_PROBE = 1e-7  # a finite difference, as a share of a variable's scale


def _shortest_step(slopes: Floats, gaps: Floats, least: Floats, most: Floats) -> Floats:
    """`slopes @ step = gaps` as nearly as it can be. A variable that meets a limit stays."""
    norms = np.maximum(np.linalg.norm(slopes, axis=1), 1e-300)
    slopes, gaps = slopes / norms[:, None], gaps / norms
    step, free = np.zeros(len(least)), np.ones(len(least), bool)
    while free.any():
        rest = gaps - slopes[:, ~free] @ step[~free]
        step[free] = np.linalg.lstsq(slopes[:, free], rest)[0]
        outside = (step < least) | (step > most)
        if not outside.any():
            break
        step, free = step.clip(least, most), free & ~outside
    return step


class Repair:
    """`effort` counts evaluations of the constraints. `guide` is the best feasible point."""

    def __init__(self, constraints: Constraints, space: Space, rng: np.random.Generator) -> None:
        self._constraints, self._grid = constraints, space.grid
        self._free, self.effort = space.continuous, 0
        self._lowest, self._highest = (ends[self._free] for ends in value_range(space.grid))
        self._logs = space.grid.kind[self._free] == LOGARITHMIC
        matrix = constraints.matrix
        self._stepped = matrix.any(axis=0) & (space.grid.levels != 1)
        self._stepped[self._free] = False
        # A row that a continuous variable can mend is left to that.
        own = np.flatnonzero(~matrix[:, self._free].any(axis=1))
        lower, upper = constraints.lower[own], constraints.upper[own]
        slack = constraints.slack[own]
        self._rows = Rows(
            np.array(matrix[own].T, order="C"), lower, upper, slack, np.empty(len(own))
        )
        self.walks = bool(constraints.equal[own].any() and self._stepped.any())
        self._state = rng.integers(2**63, size=1, dtype=np.uint64)
        self.guide: Floats | None = None

    def __call__(self, point: Floats) -> tuple[Floats, float]:
        """A point near the given one, and its violation: 0 if it is feasible."""
        if self.walks:
            point = self._walk(point.copy())
        values = self._values(point)
        violation = self._constraints.violation(values)
        if violation > 0 and len(self._free):
            with np.errstate(over="ignore", invalid="ignore"):
                point, violation = self._project(point, values, violation)
        return point + 0.0, violation

    def _values(self, point: Floats) -> Floats:
        self.effort += 1
        return self._constraints.values(point)

    def _slopes(self, point: Floats, values: Floats, scale: Floats) -> Floats:
        linear = self._constraints.matrix[:, self._free] * scale
        if len(linear) == len(values):
            return linear
        slopes = np.empty((len(values), len(scale)))
        for column, variable in enumerate(self._free):
            probe, step = point.copy(), _PROBE * scale[column]
            step = step if point[variable] + step <= self._highest[column] else -step
            probe[variable] += step
            slopes[:, column] = (self._values(probe) - values) * (scale[column] / step)
        slopes[: len(linear)] = linear
        return np.where(np.isfinite(slopes), slopes, 0.0)

    def _project(self, point: Floats, values: Floats, violation: float) -> tuple[Floats, float]:
        """Gauss-Newton steps on the violated rows, with Broyden's updates of their slopes."""
        rows, free = self._constraints, self._free
        scale = np.where(self._logs, point[free], self._highest - self._lowest)
        best, stalls, margin = (point, violation), 0, _MARGIN
        held, slopes, stale = rows.equal.copy(), np.empty(0), True
        for _ in range(_NEWTON_STEPS):
            if not np.isfinite(values).all() or violation == 0 or stalls == _STALLS:
                break
            if stale:
                slopes = self._slopes(point, values, scale)
            held |= rows.excess(values) > 0
            inset = np.minimum(margin * np.maximum(abs(values), 1), (rows.upper - rows.lower) / 2)
            gaps = values.clip(rows.lower + inset, rows.upper - inset) - values
            room = (self._lowest - point[free]) / scale, (self._highest - point[free]) / scale
            step = _shortest_step(slopes[held], gaps[held], *room)
            if not np.isfinite(step).all():
                break
            point, before, previous = point.copy(), values, violation
            point[free] = (point[free] + scale * step).clip(self._lowest, self._highest)
            values = self._values(point)
            violation = rows.violation(values)
            if step @ step > 0:
                slopes = slopes + np.outer(values - before - slopes @ step, step / (step @ step))
            stale = not (violation < previous / 2 and np.isfinite(slopes).all())
            if not violation < 0.99 * best[1]:
                held, stalls, margin = rows.equal.copy(), stalls + 1, 30 * margin
            if violation < best[1]:
                best = point, violation
        return best

    def _walk(self, point: Floats) -> Floats:
        # To undo what the search has just changed would only lead back to the guide.
        marks = np.array([self._stepped, point == (point if self.guide is None else self.guide)])
        positions = nearest_positions(self._grid, point[None])[0]
        self.effort += walk(self._grid, self._rows, positions, point, marks, self._state)
        return point
