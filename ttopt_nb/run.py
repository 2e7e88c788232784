"""One run, from options to result: the given start points, the sweep, then the polish."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ttopt_nb import sweep
from ttopt_nb.checks import one_of, whole_number
from ttopt_nb.grid import Grid, make_grid, nearest_positions, point_count, to_values
from ttopt_nb.jit import Floats
from ttopt_nb.ledger import enter, new_ledger, recall
from ttopt_nb.memo import CAPACITY
from ttopt_nb.planner import Tuning, start_from
from ttopt_nb.polish import SEARCH_SHARE, polish_batches
from ttopt_nb.search import new_search
from ttopt_nb.seeding import seed_at_random

_PAPER_LEVELS = 2**25
_CALLS_PER_VARIABLE = 10_000
_MOST_CALLS = 2**62
_REASONS = {
    sweep.RUNNING: "running",
    sweep.BUDGET_SPENT: "the budget is spent",
    sweep.TARGET_REACHED: "the target is reached",
    sweep.GRID_EXHAUSTED: "the grid is exhausted: every point was evaluated",
}


def draw_seed(rng: Any) -> int:
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError):
        raise ValueError(f"rng must be None, a seed >= 0 or a Generator, got {rng!r}") from None


def _start_points(x0: Any, grid: Grid) -> Floats:
    dimension = len(grid.low)
    try:
        points = np.array(x0, np.float64, ndmin=2)
    except (TypeError, ValueError):
        raise ValueError(f"x0 must be an array of numbers, got {x0!r}") from None
    if points.ndim != 2 or points.shape[1] != dimension or len(points) == 0:
        raise ValueError(
            f"x0 must have shape ({dimension},) or (n, {dimension}), got {np.shape(x0)}"
        )
    # Rounding to integers or to one level narrows the grid within the given bounds.
    slack = np.where(grid.levels == 1, np.inf, (grid.step == 1) * 1.0)
    inside = np.isfinite(points) & (grid.low - slack <= points) & (points <= grid.high + slack)
    if not inside.all():
        row, variable = np.argwhere(~inside)[0]
        raise ValueError(f"x0 has {points[row, variable]} outside bounds[{variable}]")
    points = np.ascontiguousarray(nearest_positions(grid, points))
    to_values(grid, points)
    return points


@dataclass
class Problem:
    """Checked options. Runs that differ only in their seed share one."""

    bounds: Any
    budget: Any = None
    levels: Any = None
    integrality: Any = None
    x0: Any = None
    method: str = "adaptive"
    rank: int | None = None
    base: int | None = None
    extra_rows: int | None = None
    target: float | None = None
    polish: bool = False
    sign: float = 1.0
    tuning: Tuning = field(default_factory=Tuning)

    def __post_init__(self) -> None:
        paper = one_of("method", self.method, ("adaptive", "paper")) == "paper"
        self.grid, reals = make_grid(
            self.bounds, self.levels, self.integrality, _PAPER_LEVELS * paper
        )
        self.polished = reals if self.polish else reals[:0]
        if self.budget is None:
            self.budget = _CALLS_PER_VARIABLE * len(self.grid.low)
        self.budget = min(whole_number("budget", self.budget), _MOST_CALLS)
        for name, minimum in (("rank", 1), ("base", 2), ("extra_rows", 0)):
            if getattr(self, name) is not None:
                setattr(self, name, whole_number(name, getattr(self, name), minimum))
        if self.target is not None and not (
            isinstance(self.target, Real) and math.isfinite(self.target)
        ):
            raise ValueError(f"target must be a finite number, got {self.target!r}")
        self.starts = None if self.x0 is None else _start_points(self.x0, self.grid)
        # The published sweep can stall for ever on a grid that the budget would cover.
        self.adaptive = not paper or point_count(self.grid) <= min(self.budget, CAPACITY)


class Run:
    """`pending` holds the points that await values; `accept` takes values for the first of them."""

    def __init__(self, problem: Problem, seed: int, known: tuple[Floats, Floats] | None = None):
        self.problem, self._seed = problem, seed
        budget, polishing = problem.budget, len(problem.polished) > 0
        remembered = budget if polishing else min(budget, point_count(problem.grid))
        self.search = new_search(
            problem.grid,
            new_ledger(len(problem.grid.low), problem.sign, problem.target),
            adaptive=problem.adaptive,
            budget=math.ceil(SEARCH_SHARE * budget) if polishing else budget,
            remembered=int(remembered) if problem.adaptive or polishing else 0,
            rank=problem.rank,
            base=problem.base,
            extra_rows=problem.extra_rows or 0,
            seed=seed,
            tuning=problem.tuning,
        )
        self._status, self._totals = self.search.status[0], self.search.ledger.totals[0]
        if known is not None:
            enter(self.search.ledger, self.search.memo, known[0][:budget], known[1][:budget])
        self.sweeping = False
        self._stop = sweep.RUNNING
        self._stages = self._batches()
        self.pending = self._next_batch()

    @property
    def done(self) -> bool:
        return len(self.pending) == 0

    @property
    def nfev(self) -> int:
        return int(self._totals["nfev"])

    def accept(self, values: Floats) -> None:
        if self.sweeping:
            told = self._status["told"]
            self.search.block.values[told : told + len(values)] = values
            sweep.step(self.search, len(values))
            self.follow_sweep()
            return
        enter(self.search.ledger, self.search.memo, self.pending, values)
        self.pending = self.pending[len(values) :]
        if self.done:
            self._status["nit"] += 1
            self.pending = self._next_batch()

    def follow_sweep(self) -> None:
        """Catch up with the search, after `sweep.step` has moved it."""
        status = self._status
        if status["stop"] == sweep.RUNNING:
            self.pending = self.search.block.points[status["told"] : status["asked"]]
        else:
            self.sweeping = False
            self.pending = self._next_batch()

    def _next_batch(self) -> Floats:
        return next(self._stages, self.search.block.points[:0])

    def _batches(self) -> Iterator[Floats]:
        if self.problem.starts is not None:
            yield from self._unseen(self.problem.starts)
        self._start_sweep()
        if sweep.step(self.search, 0):
            self.sweeping = True
            yield self.search.block.points[: self._status["asked"]]
        self._stop = self._status["stop"]
        if len(self.problem.polished):
            rng = np.random.default_rng(self._seed)
            generations = polish_batches(self.search, self.problem.polished, rng)
            self._stop = sweep.RUNNING
            while self.nfev < self.problem.budget and not self._on_target():
                yield from self._unseen(next(generations))
            self._stop = sweep.TARGET_REACHED if self._on_target() else sweep.BUDGET_SPENT

    def _on_target(self) -> bool:
        return bool(self._totals["best_score"] <= self._totals["target"])

    def _unseen(self, points: Floats) -> Iterator[Floats]:
        scores = np.empty(len(points))
        recall(self.search.memo, points, scores)
        distinct = {point.tobytes(): point for point in points[np.isnan(scores)] + 0.0}
        affordable = list(distinct.values())[: self.problem.budget - self.nfev]
        if affordable:
            yield np.array(affordable)

    def _start_sweep(self) -> None:
        search, start = self.search, np.empty(0)
        if self._totals["best_score"] < math.inf:
            start = nearest_positions(search.grid, search.ledger.best_point[None])[0]
        if not self.problem.adaptive:
            rank, rows = int(self._status["rank"]), search.block.rows
            seed_at_random(search.grid, search.chain, search.sets, rank, start, rows, search.state)
        elif len(start):
            start_from(search.planner, start, self._totals["best_score"])

    def result(self, reason: str | None = None) -> OptimizeResult:
        ledger, totals = self.search.ledger, self._totals
        success, message = bool(totals["best_score"] < math.inf), reason or _REASONS[self._stop]
        if not success:
            message += f", and none of the {self.nfev} values was finite" if self.nfev else ""
        return OptimizeResult(
            x=ledger.best_point.copy(),
            fun=float(totals["best_value"]),
            nfev=self.nfev,
            nit=int(self._status["nit"]),
            success=success,
            message=message,
            history=ledger.history[: totals["gains"]].copy(),
        )
