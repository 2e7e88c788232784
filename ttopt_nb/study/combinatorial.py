"""Max-cut and knapsack instances over 0/1 variables, as jitted objectives to minimize."""

import numpy as np

from ttopt_nb.jit import Floats, kernel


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
