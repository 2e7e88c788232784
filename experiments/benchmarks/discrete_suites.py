"""Runs and tables of IOH's pseudo-Boolean suite and of COCO's bbob-mixint, for `suites.py`."""

import functools
import math
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from experiments.common.function_runs import POPULATION, RANK
from experiments.common.problem import Problem
from experiments.common.searches import Search, solve_seeds
from ttopt_nb.scripts import Row, distinct, markdown, mean, number, where
from ttopt_nb.scripts.tables import bold_if

PBO_FUNCTIONS, MIXINT_FUNCTIONS = range(1, 26), range(1, 25)
FIRST_INSTANCES = {"flipped": 2, "shuffled": 52}
_BITS, _MIXINT_DIMENSION, _INSTANCES = 100, 10, 5
_UNKNOWN_OPTIMA = 18, 22, 25  # IOH's figure for these is missing, or can be passed
_CLOSE, _TIED = 0.02, 1e-8


def pbo_run(
    run: Callable[..., Any],
    method: str,
    function: int,
    kind: str,
    seed: int,
    budget: int,
    **options: Any,
) -> Row:
    """The best value found, without the instance's scaling. Seeds take the instances in turn."""
    import ioh

    instance = FIRST_INSTANCES[kind] + seed % _INSTANCES
    fitness = ioh.get_problem(function, instance, _BITS, ioh.ProblemClass.PBO)
    name, bounds = fitness.meta_data.name, [(0, 1)] * _BITS

    def losses(points: Any) -> Any:
        return np.negative(fitness(points.astype(int).tolist()))

    if isinstance(run, Search):
        target = None if function in _UNKNOWN_OPTIMA else -fitness.optimum.y
        options |= {"method": run.method, "levels": 2, "budget": budget, "target": target}
        solve_seeds(losses, (), bounds, [seed], batched=True, **options)
    else:
        settings = SimpleNamespace(name=name, rank=RANK, population=POPULATION)
        problem = Problem(losses, bounds, budget, levels=2, settings=settings)
        problem.spend_on(functools.partial(run, **options), np.random.default_rng(seed))
    return {"name": name, "value": fitness.state.current_best_internal.y}


def _mixed_cmaes(problem: Any, integers: Any, budget: int, rng: np.random.Generator) -> None:
    """The `cmaes` package's CMA-ES with margin, started again with twice the population."""
    from cmaes import CMAwM

    bounds = np.column_stack([problem.lower_bounds, problem.upper_bounds])
    widths, population = np.ptp(bounds, axis=1), 4 + int(3 * math.log(len(bounds)))
    while True:
        strategy = CMAwM(
            mean=rng.uniform(*bounds.T),
            sigma=0.2,
            cov=np.diag(widths**2),
            bounds=bounds,
            steps=1.0 * integers,
            population_size=population,
            seed=int(rng.integers(2**31)),
        )
        while not strategy.should_stop():
            scored = []
            for _ in range(population):
                point, genome = strategy.ask()
                scored.append((genome, problem(point)))
                if problem.evaluations >= budget or problem.final_target_hit:
                    return
            strategy.tell(scored)
        population *= 2


def mixint_run(method: str, function: int, seed: int, budget: int) -> Row:
    """The best value in ten variables, eight of them integers, and whether it is within 1e-8."""
    import cocoex

    suite = cocoex.Suite(
        "bbob-mixint",
        f"instances: {1 + seed % _INSTANCES}",
        f"dimensions: {_MIXINT_DIMENSION} function_indices: {function}",
    )
    problem = suite[0]
    integers = np.arange(_MIXINT_DIMENSION) < problem.number_of_integer_variables
    if method == "cmaes-margin":
        _mixed_cmaes(problem, integers, budget, np.random.default_rng(seed))
    else:
        bounds = np.column_stack([problem.lower_bounds, problem.upper_bounds])
        polish = method.endswith("polish")
        solve_seeds(problem, (), bounds, [seed], budget=budget, integrality=integers, polish=polish)
    return {"value": problem.best_observed_fvalue1, "solved": bool(problem.final_target_hit)}


def pbo_table(title: str, rows: Sequence[Row]) -> str:
    methods, lines = distinct(rows, "method"), []
    close = dict.fromkeys(methods, 0)
    first = dict.fromkeys(methods, 0)
    for function in distinct(rows, "function"):
        own = where(rows, function=function)
        means = {method: mean(where(own, method=method), "value") for method in methods}
        bar = max((means[name] for name in ("ttopt-paper", "1+1-ea") if name in means), default=0)
        best = max(means.values())
        for method, value in means.items():
            close[method] += value >= bar - _CLOSE * abs(bar)
            first[method] += value == best
        cells = [bold_if(value == best, number(value, ".4g")) for value in means.values()]
        lines.append([f"{function} {own[0]['name']}", *cells])
    lines += [["Close", *map(str, close.values())], ["Best or level", *map(str, first.values())]]
    note = "Close: within 2 % of the better of `ttopt-paper` and `1+1-ea`, or ahead."
    return markdown(title, ["function", *methods], lines, note)


def mixint_table(title: str, rows: Sequence[Row], peer: str) -> str:
    theirs = {(row["function"], row["seed"]): row["value"] for row in where(rows, method=peer)}
    lines = []
    for method in distinct(rows, "method"):
        own = [
            row for row in where(rows, method=method) if (row["function"], row["seed"]) in theirs
        ]
        leads = [theirs[row["function"], row["seed"]] - row["value"] for row in own]
        counts = sum(lead > _TIED for lead in leads), sum(lead < -_TIED for lead in leads)
        lines.append([method, len(own), sum(row["solved"] for row in own), *counts])
    return markdown(title, ["method", "runs", "solved", f"ahead of {peer}", "behind"], lines)
