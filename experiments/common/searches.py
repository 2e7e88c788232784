"""Our two searches, and the authors' package, as methods."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from experiments.common.problem import Problem
from ttopt_nb import minimize
from ttopt_nb.adaptive.tuning import Tuning
from ttopt_nb.runtime.solve import solve

PAPER_LEVELS = 2**25  # of each variable of a test function


@dataclass(frozen=True)
class Search:
    """`minimize` with this `method`. On the test functions its seeds run in machine code."""

    method: str = "adaptive"
    in_digits: bool = True  # else each variable is one mode, however many levels it has

    def options(self, levels: int | None) -> dict[str, Any]:
        return {"method": self.method, "levels": levels, "base": None if self.in_digits else levels}

    def __call__(self, problem: Problem, rng: np.random.Generator, **more: Any) -> None:
        options = self.options(problem.levels) | more
        minimize(
            problem, problem.bounds, budget=problem.most_points, batched=True, rng=rng, **options
        )


def digits_of(levels: int) -> tuple[int, int]:
    """The smallest base of which `levels` is a power, and that power: 256 gives (2, 8)."""
    for digits in range(levels.bit_length(), 1, -1):
        base = round(levels ** (1 / digits))
        if base**digits == levels:
            return base, digits
    return levels, 1


def authors_package(problem: Problem, rng: np.random.Generator) -> None:
    """The `ttopt` package, at the paper's rank and on the paper's grid."""
    import ttopt

    levels = problem.levels or PAPER_LEVELS
    base, digits = digits_of(levels)
    grid = {"p": base, "q": digits} if digits > 1 else {"n": levels}
    low, high = problem.bounds.T
    search = ttopt.TTOpt(problem, len(low), low, high, evals=problem.most_points, **grid)
    search.optimize(problem.settings.rank, seed=int(rng.integers(2**31)))


def solve_seeds(
    fun: Any,
    args: tuple[Any, ...],
    bounds: Any,
    seeds: Any,
    tuning: dict[str, Any] | None = None,
    batched: bool = False,
    **options: Any,
) -> list[Any]:
    """`minimize_many`, with access to the parts of the search that the ablation switches off."""
    parts = Tuning(**tuning or {})
    return solve(fun, bounds, seeds=seeds, args=args, batched=batched, tuning=parts, **options)
