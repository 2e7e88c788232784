"""Single runs on the 24 functions of BBOB: a job of `suites.py`."""

import functools
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from experiments.common.function_runs import POPULATION, RANK
from experiments.common.problem import Problem
from experiments.common.searches import Search, solve_seeds
from ttopt_nb.scripts import Row

TARGETS = np.logspace(2, -8, 51)
_BOUNDS, _FUNCTIONS, _INSTANCES = [(-5, 5)] * 10, range(1, 25), 5


def _lowest(
    run: Callable[..., Any], function: Any, seed: int, budget: int, target: float, options: Row
) -> float:
    if isinstance(run, Search):
        options = options | {"method": run.method, "budget": budget, "target": target}
        return solve_seeds(function, (), _BOUNDS, [seed], **options)[0].fun
    settings = SimpleNamespace(name=function.meta_data.name, rank=RANK, population=POPULATION)
    problem = Problem(
        lambda points: [function(point) for point in points],
        _BOUNDS,
        budget,
        settings=settings,
        target=target,
    )
    problem.spend_on(functools.partial(run, **options), np.random.default_rng(seed))
    return problem.best


def bbob_run(run: Callable[..., Any], method: str, seed: int, budget: int, **options: Any) -> Row:
    """The share of targets reached on each function. A run ends at the last target."""
    import ioh

    instance, shares = 1 + seed % _INSTANCES, []
    for number in _FUNCTIONS:
        function = ioh.get_problem(number, instance, len(_BOUNDS))
        optimum = function.optimum.y
        target = optimum + 0.99 * TARGETS[-1]
        lowest = _lowest(run, function, 100 * seed + number, budget, target, options)
        shares.append(round(float(np.mean(lowest - optimum <= TARGETS)), 4))
    return {"instance": instance, "share": np.mean(shares), "shares": shares}
