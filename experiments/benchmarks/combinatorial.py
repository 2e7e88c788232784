"""Max-cut, knapsack and separable functions on grids, with their optima: jobs of `suites.py`."""

from typing import Any

import numpy as np

from experiments.common.searches import solve_seeds
from ttopt_nb.functions import BENCHMARKS
from ttopt_nb.jit import kernel
from ttopt_nb.scripts import Row
from ttopt_nb.support.arrays import Floats


@kernel
def negative_cut(x: Floats, edges: Floats) -> float:
    """Minus the weight of the edges that join the two sides."""
    total = 0.0
    for i in range(len(x)):
        for j in range(i):
            total -= edges[i, j] * (x[i] != x[j])
    return total


@kernel
def negative_profit(x: Floats, profits: Floats, weights: Floats, capacity: float) -> float:
    """Minus the profit of a load that fits; the excess weight of one that does not."""
    profit = weight = 0.0
    for i in range(len(x)):
        profit += x[i] * profits[i]
        weight += x[i] * weights[i]
    return -profit if weight <= capacity else weight - capacity


def random_graph(size: int, instance: int) -> tuple[Floats]:
    """Arguments of `negative_cut`: each edge is present with probability one half."""
    present = np.random.default_rng([instance, size]).random((size, size)) < 0.5
    return (np.tril(present, -1).astype(np.float64),)


def random_knapsack(size: int, instance: int) -> tuple[Floats, Floats, float]:
    """Arguments of `negative_profit`: independent integers 1 to 100, room for half the weight."""
    profits, weights = 1.0 * np.random.default_rng([instance, size]).integers(1, 101, (2, size))
    return profits, weights, float(weights.sum() // 2)


def best_profit(profits: Floats, weights: Floats, capacity: float) -> float:
    """The knapsack's optimum, by dynamic programming over the weight."""
    best = np.zeros(int(capacity) + 1)
    for profit, weight in zip(profits, weights.astype(int), strict=True):
        if weight < len(best):
            best[weight:] = np.maximum(best[weight:], best[:-weight] + profit)
    return float(best[-1])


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
        fun: Any = negative_cut
        args, known = random_graph(size, instance), {}
    else:
        fun, args = negative_profit, random_knapsack(size, instance)
        known = {"optimum": best_profit(*args)}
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
