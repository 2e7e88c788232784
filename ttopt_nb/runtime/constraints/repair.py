"""Moving a point into the feasible set, without a call of the objective. See docs/method.md."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from ttopt_nb.core.grid import LOGARITHMIC, nearest_positions
from ttopt_nb.runtime.constraints.grid_repair import Rows, walk
from ttopt_nb.runtime.constraints.interior import interior_point
from ttopt_nb.runtime.constraints.least_norm import shortest_step
from ttopt_nb.runtime.constraints.row_projection import project_row_by_row
from ttopt_nb.space import Space
from ttopt_nb.support.arrays import Floats
from ttopt_nb.support.clock import Clock

_NEWTON_STEPS, _STALLS = 25, 3
_MARGIN = 1e-12  # an inequality is aimed at from this far inside, so that rounding keeps it true
_EFFORT_BEFORE_ASKING = 2000  # on a grid, where the linear program is a hard one
_PROBE = 1e-7  # a finite difference, as a share of a variable's scale


class TimeIsUp(Exception):
    """A `Repair` raises it in place of evaluating the constraints, once its clock has run out."""


class Repair:
    """Without constraints it only puts the variables that are not in use at their lowest.

    `effort` counts evaluations of the constraints, and `blocked` the points that broke them.
    `guide` is the best feasible point, and `nearest` the point of least violation. Once a repair
    has failed, `anchor` is a point inside the linear rows, unless those are `impossible`.
    """

    def __init__(
        self, constraints: Any, space: Space, rng: np.random.Generator, clock: Clock | None = None
    ) -> None:
        self._constraints, self._space, self._grid = constraints, space, space.grid
        self._free, self._clock = space.continuous, clock or Clock()
        self.effort = self.blocked = 0
        self.guide: Floats | None = None
        self.anchor: Floats | None = None
        self.nearest, self._least_violation = np.full(len(space.lowest), np.nan), math.inf
        self.walks = self.impossible = self._asked = False
        if constraints is None:
            return
        self._lowest, self._highest = space.lowest[self._free], space.highest[self._free]
        self._logs = space.grid.kind[self._free] == LOGARITHMIC
        matrix, self._linear_slopes = constraints.linear, constraints.matrix[:, self._free]
        self._stepped = (abs(matrix).sum(axis=0) > 0) & (space.grid.levels != 1)
        self._stepped[self._free] = False
        # A row that a continuous variable can mend is left to that.
        own = np.flatnonzero(abs(matrix[:, self._free]).sum(axis=1) == 0)
        columns = sparse.csc_array(matrix[own])
        self._rows = Rows(
            columns.indptr.astype(np.int64),
            columns.indices.astype(np.int64),
            columns.data,
            constraints.lower[own],
            constraints.upper[own],
            constraints.slack[own],
            np.empty(len(own)),
            np.arange(len(self._stepped)),
        )
        self.walks = bool(constraints.equal[own].any() and self._stepped.any())
        self._state = rng.integers(2**63, size=1, dtype=np.uint64)
        if constraints.guard is not None:
            self._guard_repair = Repair(constraints.guard, space, rng, clock)

    def all_of(self, points: Floats) -> tuple[Floats, Floats]:
        """Points near the given ones, and their violations: 0 for one that is feasible."""
        violations = np.zeros(len(points))
        self.effort += len(points)
        if self._constraints is None:
            return self._space.canonical(points), violations
        repaired = np.empty_like(points)
        for row, point in enumerate(points):
            repaired[row], violations[row] = self._repaired(point)
            self._note(repaired[row], violations[row])
        blocked = (violations > 0) | (repaired != points).any(axis=1)
        self.blocked += int(blocked.sum())
        return self._space.canonical(repaired), violations

    def holds(self, point: Floats) -> bool:
        self._spend()
        return bool(self._constraints.holds(point))

    def walk(self, positions: Floats, point: Floats, first: Any) -> None:
        """Mend the linear equalities on a grid, in place. The `first` variables move first."""
        marks = np.array([self._stepped, first])
        self.effort += walk(self._grid, self._rows, positions, point, marks, self._state)

    def _spend(self) -> None:
        if self._clock.is_up():
            raise TimeIsUp
        self.effort += 1

    def _values(self, point: Floats) -> Floats:
        self._spend()
        return self._constraints.values(point)

    def _note(self, point: Floats, violation: float) -> None:
        if violation < self._least_violation or math.isnan(self.nearest[0]):
            self.nearest, self._least_violation = self._space.canonical(point), violation

    def _into_the_guard(self, point: Floats) -> Floats:
        return self._guard_repair._repaired(point)[0]

    def _repaired(self, point: Floats) -> tuple[Floats, float]:
        rows = self._constraints
        if self.walks:
            point = point.copy()
            # To undo what the search has just changed would only lead back to the guide.
            unchanged = point == (point if self.guide is None else self.guide)
            self.walk(nearest_positions(self._grid, point[None])[0], point, unchanged)
        if len(self._free) and rows.is_guarded_at(point):
            point = self._into_the_guard(point)
        values = self._values(point)
        violation = rows.violation(values)
        self._note(point, violation)
        if violation > 0 and len(self._free) and rows.all_linear and sparse.issparse(rows.matrix):
            point = project_row_by_row(rows, self._space, point, self._scale_at(point))
            values = self._values(point)
            violation = rows.violation(values)
        if violation > 0 and len(self._free):
            with np.errstate(over="ignore", invalid="ignore"):
                point, violation = self._project(point, values, violation)
        due = len(self._free) or (self.guide is None and self.effort > _EFFORT_BEFORE_ASKING)
        if violation > 0 and due and not self._asked and rows.linear.shape[0]:
            seconds = max(self._clock.seconds - self._clock.elapsed(), 0.0)
            self.anchor, self.impossible = interior_point(rows, self._space, seconds)
            self._asked = True
        if violation > 0 and self.anchor is not None and rows.all_linear:
            return self._towards_the_anchor(point, violation, self.anchor)
        return point, violation

    def _towards_the_anchor(self, point: Floats, violation: float, anchor: Floats) -> Any:
        """The continuous variables go on a straight line, until all rows hold."""
        rows, inside = self._constraints, point.copy()
        inside[self._free] = anchor[self._free]
        there, here = self._values(inside), self._values(point)
        if rows.violation(there) > 0:
            return point, violation
        broken = rows.excess(here) > rows.slack
        share = (rows.excess(here)[broken] / abs(there - here)[broken]).max()
        moved = inside + max(1 - share - _PROBE, 0.0) * (point - inside)
        return moved if rows.violation(self._values(moved)) == 0 else inside, 0.0

    def _scale_at(self, point: Floats) -> Floats:
        """For each continuous variable, the change that counts as a step of length 1."""
        return np.where(self._logs, point[self._free], self._highest - self._lowest)

    def _slopes(self, point: Floats, values: Floats, scale: Floats) -> Floats:
        rows, linear = self._constraints, self._linear_slopes * scale
        if rows.all_linear:
            return sparse.csr_array(linear) if sparse.issparse(linear) else linear
        slopes = np.zeros((len(values), len(scale)))
        for column, variable in enumerate(self._free):
            for step in (_PROBE * scale[column], -_PROBE * scale[column]):
                probe = point.copy()
                probe[variable] += step
                in_bounds = self._lowest[column] <= probe[variable] <= self._highest[column]
                if in_bounds and not rows.is_guarded_at(probe):
                    slopes[:, column] = (self._values(probe) - values) * (scale[column] / step)
                    break
        slopes[: linear.shape[0]] = linear.toarray() if sparse.issparse(linear) else linear
        return np.where(np.isfinite(slopes), slopes, 0.0)

    def _project(self, point: Floats, values: Floats, violation: float) -> tuple[Floats, float]:
        """Gauss-Newton steps on the violated rows, with Broyden's updates of their slopes."""
        rows, free = self._constraints, self._free
        scale = self._scale_at(point)
        best, stalls, margin = (point, violation), 0, _MARGIN
        held, slopes, stale = rows.equal.copy(), np.empty(0), True
        for _ in range(_NEWTON_STEPS):
            if not np.isfinite(values).all() or violation == 0 or stalls == _STALLS:
                break
            if stale:
                slopes = self._slopes(point, values, scale)
            held |= rows.excess(values) > 0
            inset = np.minimum(
                margin * np.maximum(abs(values), rows.unit), (rows.upper - rows.lower) / 2
            )
            gaps = values.clip(rows.lower + inset, rows.upper - inset) - values
            room = (self._lowest - point[free]) / scale, (self._highest - point[free]) / scale
            step = shortest_step(slopes[np.flatnonzero(held)], gaps[held], *room)
            if not np.isfinite(step).all():
                break
            start, before, previous = point, values, violation
            point = start.copy()
            point[free] = (point[free] + scale * step).clip(self._lowest, self._highest)
            if rows.is_guarded_at(point):
                point = self._into_the_guard(point)
                step = (point[free] - start[free]) / scale
            values = self._values(point)
            violation = rows.violation(values)
            if step @ step > 0 and not rows.all_linear:
                slopes = slopes + np.outer(values - before - slopes @ step, step / (step @ step))
            stale = not (
                rows.all_linear or (violation < previous / 2 and np.isfinite(slopes).all())
            )
            if not violation < 0.99 * best[1]:
                held, stalls, margin = rows.equal.copy(), stalls + 1, 30 * margin
            if violation < best[1]:
                best = point, violation
        return best
