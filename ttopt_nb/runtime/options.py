"""The options of a search, as one object that has checked them."""

import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ttopt_nb.adaptive.polish import SEARCH_SHARE
from ttopt_nb.adaptive.tuning import Tuning
from ttopt_nb.runtime.constraints import read_constraints
from ttopt_nb.space import Space
from ttopt_nb.support.checks import finite_number, one_of, whole_number
from ttopt_nb.support.jit import Floats
from ttopt_nb.tt.grid import LOGARITHMIC, nearest_points, value_range

METHODS = ("adaptive", "paper", "paper-rl")
_PAPER_LEVELS = 2**25
_CALLS_PER_VARIABLE = 10_000
_MOST_CALLS = 2**62
_FEWEST_NOISY_CALLS = 20


def draw_seed(rng: Any) -> int:
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError):
        raise ValueError(f"rng must be None, a seed >= 0 or a Generator, got {rng!r}") from None


def _start_points(x0: Any, space: Space) -> Floats:
    points, grid = space.encode("x0", x0), space.grid
    lowest, highest = value_range(grid)
    # Rounding to integers or to one level narrows the grid within the given bounds.
    slack = np.where(grid.levels == 1, np.inf, (grid.step == 1) & (grid.kind != LOGARITHMIC))
    slack[grid.levels == 0] = 0.0
    inside = np.isfinite(points) & (lowest - slack <= points) & (points <= highest + slack)
    if not inside.all():
        row, variable = np.argwhere(~inside)[0]
        raise ValueError(f"x0 has {points[row, variable]} outside {space.title(variable)}")
    return nearest_points(grid, points)


@dataclass(kw_only=True)
class Options:
    """`minimize` describes the fields. Runs that differ only in their seed share one."""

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
    batch_size: int | None = None
    constraints: Any = None
    noisy: bool = False
    sign: float = 1.0  # -1 maximizes
    tuning: Tuning = field(default_factory=Tuning)

    def __post_init__(self) -> None:
        self.adaptive = one_of("method", self.method, METHODS) == "adaptive"
        default_levels = 0 if self.adaptive else _PAPER_LEVELS
        self.space = Space(self.bounds, self.levels, self.integrality, default_levels)
        self.grid, self.bounds = self.space.grid, None  # an iterator would not pickle
        self.polished = self.space.reals[: None if self.polish else 0]
        if self.budget is None:
            self.budget = _CALLS_PER_VARIABLE * len(self.grid.low)
        self.budget = min(whole_number("budget", self.budget), _MOST_CALLS)
        for name, minimum in (("rank", 1), ("base", 2), ("extra_rows", 0), ("batch_size", 1)):
            if getattr(self, name) is not None:
                setattr(self, name, whole_number(name, getattr(self, name), minimum))
        if self.target is not None:
            self.target = finite_number("target", self.target)
        if self.noisy and self.target is not None:
            raise ValueError("target cannot work with noisy=True: one lucky value would reach it")
        if self.noisy and self.budget < _FEWEST_NOISY_CALLS:
            raise ValueError(f"noisy=True needs a budget of at least {_FEWEST_NOISY_CALLS}")
        self.starts = None if self.x0 is None else _start_points(self.x0, self.space)
        self.feasible = read_constraints(self.constraints, self.space)
        if self.feasible is not None:  # else it may leave the grid that repairs keep to
            self.polished = np.intersect1d(self.polished, self.space.continuous)
        # Of the budget. The polish gets the less, the more variables it cannot move.
        movable = len(self.polished) / max((self.grid.levels != 1).sum(), 1)
        self.search_share = 1 - (1 - SEARCH_SHARE) * movable**2

    def but(self, **changes: Any) -> "Options":
        """The options of a stage of this run. The changes are not checked."""
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed
