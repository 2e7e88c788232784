"""Single runs on BBOB, max-cut and knapsack: the jobs of `suites.py`."""

from typing import Any

import numpy as np

from ttopt_nb.baselines.budgeted import Budgeted
from ttopt_nb.baselines.catalogue import BASELINES
from ttopt_nb.functions import BENCHMARKS
from ttopt_nb.study import combinatorial
from ttopt_nb.study.function_runs import solve_seeds
from ttopt_nb.study.records import Row

BBOB_TARGETS = np.logspace(2, -8, 51)
_BBOB_DIMENSION, _BBOB_FUNCTIONS, _BBOB_INSTANCES = 10, range(1, 25), 5


def bbob_run(method: str, seed: int, budget: int, **options: Any) -> Row:
    """The share of targets reached on each of the 24 functions. A run ends at the last target."""
    import ioh

    instance = 1 + seed % _BBOB_INSTANCES
    shares, bounds = [], [(-5, 5)] * _BBOB_DIMENSION
    for function in _BBOB_FUNCTIONS:
        problem = ioh.get_problem(function, instance, _BBOB_DIMENSION)
        optimum, own_seed = problem.optimum.y, 100 * seed + function
        target = optimum + 0.99 * BBOB_TARGETS[-1]
        if method in BASELINES:
            objective = Budgeted(problem, bounds, budget, target)
            objective.spend_on(BASELINES[method], np.random.default_rng(own_seed))
            best = objective.best
        else:
            best = solve_seeds(
                problem, (), bounds, [own_seed], budget=budget, target=target, **options
            )[0].fun
        shares.append(round(float(np.mean(best - optimum <= BBOB_TARGETS)), 4))
    return {"instance": instance, "share": float(np.mean(shares)), "shares": shares}


def _peer_best(
    fun: Any, args: tuple[Any, ...], size: int, budget: int, seed: int, rank: int
) -> float:
    import ttopt

    def batch(indices: Any) -> Any:
        return np.array([fun(row, *args) for row in indices.astype(float)])

    peer = ttopt.TTOpt(batch, size, n=2, evals=budget, is_func=False)
    peer.optimize(rank, seed=seed)
    return float(peer.y_opt)


def binary_runs(
    seeds: list[int],
    method: str,
    problem: str,
    size: int,
    instance: int,
    budget: int,
    **options: Any,
) -> list[Row]:
    """The cut or profit found. "package" is the `ttopt` package, at the given `rank`."""
    args: tuple[Any, ...]
    if problem == "max-cut":
        fun: Any = combinatorial.negative_cut
        args, known = combinatorial.random_graph(size, instance), {}
    else:
        fun, args = combinatorial.negative_profit, combinatorial.random_knapsack(size, instance)
        known = {"optimum": combinatorial.best_profit(*args)}
    if method == "package":
        lowest = [_peer_best(fun, args, size, budget, seed, **options) for seed in seeds]
    else:
        results = solve_seeds(fun, args, [(0, 1)] * size, seeds, budget=budget, levels=2, **options)
        lowest = [result.fun for result in results]
    return [{"value": -value, **known} for value in lowest]


def grid_optimum(function: str, dimension: int, levels: int) -> float:
    """The lowest value of a separable function on a grid, one variable at a time."""
    benchmark = BENCHMARKS[function]
    shift, axis = (
        benchmark.shift(dimension, True),
        np.linspace(benchmark.low, benchmark.high, levels),
    )
    point = np.full(dimension, axis[0])
    for variable in range(dimension):
        trials = np.tile(point, (levels, 1))
        trials[:, variable] = axis
        point = min(trials, key=lambda trial: benchmark.fun(trial, shift))
    return benchmark.fun(point, shift)
