"""The options of a search, as one object that has checked them."""

import math
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ttopt_nb.adaptive.tuning import Tuning
from ttopt_nb.support.checks import one_of, whole_number
from ttopt_nb.support.jit import Floats
from ttopt_nb.tt.grid import Grid, make_grid, nearest_positions, to_values

METHODS = ("adaptive", "paper", "paper-rl")
_PAPER_LEVELS = 2**25
_CALLS_PER_VARIABLE = 10_000
_MOST_CALLS = 2**62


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


@dataclass(kw_only=True)
class Options:
    """`minimize` describes the fields. Runs that differ only in their seed share one."""

    bounds: Any
    budget: Any = None
    levels: ArrayLike | None = None
    integrality: ArrayLike | None = None
    x0: Any = None
    method: str = "adaptive"
    rank: int | None = None
    base: int | None = None
    extra_rows: int | None = None
    target: float | None = None
    polish: bool = False
    batch_size: int | None = None
    sign: float = 1.0  # -1 maximizes
    tuning: Tuning = field(default_factory=Tuning)

    def __post_init__(self) -> None:
        self.adaptive = one_of("method", self.method, METHODS) == "adaptive"
        self.grid, reals = make_grid(
            self.bounds, self.levels, self.integrality, 0 if self.adaptive else _PAPER_LEVELS
        )
        self.polished = reals if self.polish else reals[:0]
        if self.budget is None:
            self.budget = _CALLS_PER_VARIABLE * len(self.grid.low)
        self.budget = min(whole_number("budget", self.budget), _MOST_CALLS)
        for name, minimum in (("rank", 1), ("base", 2), ("extra_rows", 0), ("batch_size", 1)):
            if getattr(self, name) is not None:
                setattr(self, name, whole_number(name, getattr(self, name), minimum))
        if self.target is not None and not (
            isinstance(self.target, Real) and math.isfinite(self.target)
        ):
            raise ValueError(f"target must be a finite number, got {self.target!r}")
        self.starts = None if self.x0 is None else _start_points(self.x0, self.grid)
