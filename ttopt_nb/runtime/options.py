"""The options of a search, as one object that has checked them."""

import copy
import os
import reprlib
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from ttopt_nb.adaptive.tuning import Tuning
from ttopt_nb.core.grid import LISTED, LOGARITHMIC, nearest_points, point_count
from ttopt_nb.runtime.constraints.rows import read_constraints
from ttopt_nb.runtime.methods import METHODS
from ttopt_nb.runtime.polish import SEARCH_SHARE
from ttopt_nb.space import Space
from ttopt_nb.support.arrays import Floats
from ttopt_nb.support.checks import finite_number, one_of, real_values, warn, whole_number
from ttopt_nb.support.clock import Clock
from ttopt_nb.tt.mapping import MAPPINGS

Known = tuple[Floats, Floats]  # points, and their values
_CALLS_PER_VARIABLE = 10_000
_PARSING_ERROR = 1e-12  # pandas reads the last digits of a number wrongly
_FAR_BELOW_A_STEP = 1e-6  # between integers, however large they are
_MOST_CALLS = 2**62
_FEWEST_NOISY_CALLS = 20


def draw_seed(rng: Any) -> int:
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError):
        raise ValueError(f"rng must be None, a seed >= 0 or a Generator, got {rng!r}") from None


def _inside(points: Floats, space: Space) -> Any:
    grid = space.grid
    # Rounding to integers or to one level narrows the grid within the given bounds.
    slack = np.where(grid.levels == 1, np.inf, (grid.step == 1) & (grid.kind != LOGARITHMIC))
    slack[grid.levels == 0] = 0.0
    return (
        np.isfinite(points) & (space.lowest - slack <= points) & (points <= space.highest + slack)
    )


def _start_points(x0: Any, space: Space) -> Floats:
    points = space.encode("x0", x0)
    inside = _inside(points, space)
    if not inside.all():
        row, variable = np.argwhere(~inside)[0]
        raise ValueError(f"x0 has {points[row, variable]} outside {space.title(variable)}")
    return space.canonical(nearest_points(space.grid, points))


def _nearest_in_the_space(points: Floats, space: Space) -> Floats:
    """A real variable may be off its levels, but no integer or choice."""
    clipped = np.nan_to_num(points).clip(space.lowest, space.highest)
    is_integer = np.array([reading is int for reading in space.readings])
    nearest = np.where(is_integer, np.rint(clipped), clipped)
    return np.where(space.grid.kind == LISTED, nearest_points(space.grid, clipped), nearest)


def _known_points(known: Any, space: Space) -> Known | None:
    if not (isinstance(known, tuple | list) and len(known) == 2):
        raise ValueError(f"known must be a pair (points, values), got {reprlib.repr(known)}")
    if np.size(known[1]) == 0 == len(known[0]):
        return None
    points = space.encode("known", known[0], strict=False)
    values = real_values(known[1], len(points), "known")
    nearest = _nearest_in_the_space(points, space)
    inside = abs(points - nearest) <= np.minimum(_PARSING_ERROR * abs(nearest), _FAR_BELOW_A_STEP)
    kept = inside.all(axis=1)
    if not kept.all():
        warn(
            f"{(~kept).sum()} of the {len(points)} known points are left out; one is outside "
            f"{space.title(np.argwhere(~inside)[0, 1])}"
        )
    return (space.canonical(nearest[kept]), values[kept]) if kept.any() else None


@dataclass
class Options:
    """Runs that differ only in their seed share one. `minimize` describes the keywords."""

    bounds: Any
    sign: float = 1.0  # -1 maximizes
    tuning: Tuning = field(default_factory=Tuning)
    _: KW_ONLY  # the rest are the keywords of `minimize` and of `Optimizer`
    budget: Any = None
    levels: Any = None
    integrality: Any = None
    x0: Any = None
    known: Any = None
    method: str = "adaptive"
    rank: int | None = None
    base: int | None = None
    extra_rows: int | None = None
    mapping: str | Callable[[Floats, float], Any] | None = None
    select: Callable[[Floats, int, bool], Any] | None = None
    trace: bool = False
    rng: Any = None
    target: float | None = None
    journal: str | os.PathLike[str] | None = None
    polish: bool = False
    batch_size: int | None = None
    constraints: Any = None
    noisy: bool = False

    def __post_init__(self) -> None:
        method = METHODS[one_of("method", self.method, METHODS)]
        default_levels, self.free_repeats = method.levels, method.free_repeats
        self.covering = method.covering if self.x0 is None else 0  # the points of the first design
        self.space = Space(self.bounds, self.levels, self.integrality, default_levels)
        self.grid, self.bounds = self.space.grid, None  # an iterator would not pickle
        self.clock = Clock()  # `minimize` gives each run its own, with the `timeout`
        self.afresh = False  # if so, the search does not begin at the best known point
        # The variables that the polish moves:
        self.polished = self.space.reals if self.polish else np.empty(0, np.int64)
        if self.budget is None:
            self.budget = _CALLS_PER_VARIABLE * len(self.grid.low)
        self.budget = min(whole_number("budget", self.budget), _MOST_CALLS)
        for name, minimum in (("rank", 1), ("base", 2), ("extra_rows", 0), ("batch_size", 1)):
            if getattr(self, name) is not None:
                setattr(self, name, whole_number(name, getattr(self, name), minimum))
        if self.batch_size is not None:  # a search holds whole rounds in memory
            most = self.budget if self.noisy else min(self.budget, point_count(self.grid))
            self.batch_size = int(min(self.batch_size, most))
        if self.target is not None:
            self.target = finite_number("target", self.target)
        if self.noisy and self.target is not None:
            raise ValueError("target cannot work with noisy=True: one lucky value would reach it")
        if self.noisy and self.budget < _FEWEST_NOISY_CALLS:
            raise ValueError(f"noisy=True needs a budget of at least {_FEWEST_NOISY_CALLS}")
        self.starts = None if self.x0 is None else _start_points(self.x0, self.space)
        self.known = None if self.known is None else _known_points(self.known, self.space)
        # Else the first steps from the best point are long. Many short runs, each of which knows
        # the earlier ones' points, would then never take a short one.
        given = 0 if self.known is None else len(self.known[1])
        self.refining = self.x0 is not None or given > max(self.budget, self.covering)
        self.feasible = read_constraints(self.constraints, self.space)
        self._check_published_options(published=default_levels > 0)
        if self.feasible is not None:  # else it may leave the grid that repairs keep to
            self.polished = np.intersect1d(self.polished, self.space.continuous)
        # Of the budget. The polish gets the less, the more variables it cannot move.
        movable = len(self.polished) / max((self.grid.levels != 1).sum(), 1)
        self.search_share = 1 - (1 - SEARCH_SHARE) * movable**2

    def _check_published_options(self, published: bool) -> None:
        for name in ("mapping", "select", "trace"):
            if getattr(self, name) and not published:
                raise ValueError(
                    f'{name} belongs to method="paper" and "paper-rl", not {self.method!r}'
                )
        if self.mapping is not None and not callable(self.mapping):
            one_of("mapping", self.mapping, MAPPINGS)
        if self.select is not None and not callable(self.select):
            raise ValueError(f"select must be a function, got {self.select!r}")
        if self.trace and (self.noisy or self.feasible is not None or self.space.parents):
            raise ValueError("trace follows one sweep; noise, constraints and branches need many")

    @property
    def goal(self) -> str:
        return "minimize" if self.sign > 0 else "maximize"

    def but(self, **changes: Any) -> "Options":
        """The options of a stage of this run. The changes are not checked."""
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed
