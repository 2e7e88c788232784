"""Searches over bits. Each maximizes `fun` with at most `budget` calls, and returns nothing."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ttopt_nb.jit import Ints

Objective = Callable[[Ints], float]
_WARM_UP, _COOLING = 100, 0.02


def one_plus_one(fun: Objective, size: int, budget: int, rng: np.random.Generator) -> None:
    """Each bit flips with probability 1 / size. A child equal to its parent costs no call."""
    best = fun(parent := rng.integers(2, size=size))
    for _ in range(budget - 1):
        while not (flips := rng.random(size) < 1 / size).any():
            pass
        if (value := fun(parent ^ flips)) >= best:
            parent, best = parent ^ flips, value


def annealing(fun: Objective, size: int, budget: int, rng: np.random.Generator) -> None:
    """Single flips. It cools geometrically, from half the median loss of its first moves."""
    current, start = fun(bits := rng.integers(2, size=size)), 0.0
    losses: list[float] = []
    for call, flip in enumerate(rng.integers(size, size=budget - 1)):
        if call == _WARM_UP and losses:
            start = float(np.median(losses)) / 2
        bits[flip] ^= 1
        loss = current - (value := fun(bits))
        if call < _WARM_UP and loss > 0:
            losses.append(loss)
        if loss <= -start * _COOLING ** (call / budget) * math.log(1 - rng.random()):
            current = value
        else:
            bits[flip] ^= 1


def gomea(fun: Objective, size: int, budget: int, rng: np.random.Generator) -> None:
    """The `gomea` package: a learned linkage tree, and its own scheme of population sizes."""
    import gomea as package

    left = iter(range(budget))

    class Fitness(package.fitness.BBOFitnessFunctionDiscrete):
        def objective_function(self, index: int, bits: Any) -> float:
            return -1e300 if next(left, None) is None else fun(np.array(bits, np.int64))

    fitness, tree = Fitness(size), package.linkage.LinkageTree()  # it keeps only their addresses
    package.DiscreteGOMEA(
        fitness=fitness,
        linkage_model=tree,
        max_number_of_evaluations=budget,
        random_seed=int(rng.integers(1, 2**31)),
    ).run()


BIT_SEARCHES = {"1+1-ea": one_plus_one, "annealing": annealing, "gomea": gomea}
