"""Moving a point into the feasible set, without a call of the objective. See docs/method.md."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ttopt_nb.core.grid import LOGARITHMIC, nearest_positions
from ttopt_nb.jit import Floats
from ttopt_nb.runtime.constraints.grid_repair import Rows, walk
from ttopt_nb.runtime.constraints.interior import interior_point
from ttopt_nb.space import Space

_NEWTON_STEPS, _STALLS = 25, 3
_MARGIN = 1e-12  # an inequality is aimed at from this far inside, so that rounding keeps it true
_RIDGE = 1e-12
_EFFORT_BEFORE_ASKING = 2000  # on a grid, where the linear program is a hard one
_PROBE = 1e-7  # a finite difference, as a share of a variable's scale


def _least_norm(slopes: Any, gaps: Floats) -> Floats:
    if not sparse.issparse(slopes):
        return np.linalg.lstsq(slopes, gaps)[0]
    normal = slopes @ slopes.T + _RIDGE * sparse.eye_array(len(gaps))
    solve = splu(sparse.csc_array(normal)).solve
    step = slopes.T @ solve(gaps)
    return step + slopes.T @ solve(gaps - slopes @ step)


def _shortest_step(slopes: Any, gaps: Floats, least: Floats, most: Floats) -> Floats:
    """`slopes @ step = gaps` as nearly as it can be. A variable that meets a limit stays."""
    norms = np.maximum(np.sqrt((slopes * slopes).sum(axis=1)), 1e-300)
    slopes, gaps = slopes * (1 / norms[:, None]), gaps / norms
    slopes = sparse.csc_array(slopes) if sparse.issparse(slopes) else slopes
    step, free = np.zeros(len(least)), np.ones(len(least), bool)
    while free.any():
        rest = gaps - slopes @ (step * ~free)
        step[free] = _least_norm(slopes[:, np.flatnonzero(free)], rest)
        outside = (step < least) | (step > most)
        if not outside.any():
            break
        step, free = step.clip(least, most), free & ~outside
    return step


class Repair:
    """Without constraints it only puts the variables that are not in use at their lowest.

    `effort` counts evaluations of the constraints. `guide` is the best feasible point. Once a
    repair has failed, `anchor` is a point inside the linear rows, unless those are `impossible`.
    """

    def __init__(self, constraints: Any, space: Space, rng: np.random.Generator) -> None:
        self._constraints, self._space, self._grid = constraints, space, space.grid
        self._free, self.effort = space.continuous, 0
        self.guide: Floats | None = None
        self.anchor: Floats | None = None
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

    def all_of(self, points: Floats) -> tuple[Floats, Floats]:
        """Points near the given ones, and their violations: 0 for one that is feasible."""
        violations, self.effort = np.zeros(len(points)), self.effort + len(points)
        if self._constraints is not None:
            points, violations = map(np.array, zip(*map(self._repaired, points), strict=True))
        return self._space.canonical(points), violations

    def _repaired(self, point: Floats) -> tuple[Floats, float]:
        if self.walks:
            point = self._walk(point.copy())
        values = self._values(point)
        violation = self._constraints.violation(values)
        if violation > 0 and len(self._free):
            with np.errstate(over="ignore", invalid="ignore"):
                point, violation = self._project(point, values, violation)
        due = len(self._free) or (self.guide is None and self.effort > _EFFORT_BEFORE_ASKING)
        if violation > 0 and due and not self._asked and self._constraints.linear.shape[0]:
            self.anchor, self.impossible = interior_point(self._constraints, self._space)
            self._asked = True
        if violation > 0 and self.anchor is not None and self._constraints.all_linear:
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

    def _values(self, point: Floats) -> Floats:
        self.effort += 1
        return self._constraints.values(point)

    def _slopes(self, point: Floats, values: Floats, scale: Floats) -> Floats:
        linear = self._linear_slopes * scale
        if self._constraints.all_linear:
            return sparse.csr_array(linear) if sparse.issparse(linear) else linear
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
            inset = np.minimum(
                margin * np.maximum(abs(values), rows.unit), (rows.upper - rows.lower) / 2
            )
            gaps = values.clip(rows.lower + inset, rows.upper - inset) - values
            room = (self._lowest - point[free]) / scale, (self._highest - point[free]) / scale
            step = _shortest_step(slopes[np.flatnonzero(held)], gaps[held], *room)
            if not np.isfinite(step).all():
                break
            point, before, previous = point.copy(), values, violation
            point[free] = (point[free] + scale * step).clip(self._lowest, self._highest)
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

    def _walk(self, point: Floats) -> Floats:
        # To undo what the search has just changed would only lead back to the guide.
        marks = np.array([self._stepped, point == (point if self.guide is None else self.guide)])
        positions = nearest_positions(self._grid, point[None])[0]
        self.effort += walk(self._grid, self._rows, positions, point, marks, self._state)
        return point
