"""Baselines over bits, for the pseudo-Boolean suite of `suites.py`."""

import math
from typing import Any

import numpy as np

from experiments.common.problem import Problem

_WARM_UP, _COOLING = 100, 0.02


def one_plus_one(problem: Problem, rng: np.random.Generator) -> None:
    """Each bit flips with probability 1 / size. A child equal to its parent costs no call."""
    size = len(problem.bounds)
    parent = rng.integers(2, size=size)
    best = problem(parent)
    while True:
        flips = rng.random(size) < 1 / size
        if flips.any() and (value := problem(parent ^ flips)) <= best:
            parent, best = parent ^ flips, value


def annealing(problem: Problem, rng: np.random.Generator) -> None:
    """Single flips. It cools geometrically, from half the median loss of its first moves."""
    size = len(problem.bounds)
    bits = rng.integers(2, size=size)
    current, first_temperature = problem(bits), 0.0
    losses: list[float] = []
    for call, flip in enumerate(rng.integers(size, size=problem.budget - 1)):
        if call == _WARM_UP and losses:
            first_temperature = float(np.median(losses)) / 2
        bits[flip] ^= 1
        value = problem(bits)
        if call < _WARM_UP and value > current:
            losses.append(value - current)
        temperature = first_temperature * _COOLING ** (call / problem.budget)
        if value - current <= -temperature * math.log(1 - rng.random()):
            current = value
        else:
            bits[flip] ^= 1


def gomea(problem: Problem, rng: np.random.Generator) -> None:
    """The `gomea` package: a learned linkage tree, and its own scheme of population sizes."""
    import gomea as package

    class Fitness(package.fitness.BBOFitnessFunctionDiscrete):
        def objective_function(self, index: int, bits: Any) -> float:
            # The exception that ends a method cannot cross the package's C++, so the last call
            # waits until the package has returned.
            if problem.remaining > 1:
                return -problem(np.array(bits))
            unscored.append(np.array(bits))
            return -1e300

    unscored: list[Any] = []
    fitness = Fitness(len(problem.bounds))
    tree = package.linkage.LinkageTree()  # it keeps only the addresses of these two
    package.DiscreteGOMEA(
        fitness=fitness,
        linkage_model=tree,
        max_number_of_evaluations=problem.remaining,
        random_seed=int(rng.integers(1, 2**31)),
    ).run()
    if unscored:
        problem(unscored[0])
