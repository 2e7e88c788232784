"""Methods of the `cma` package, SciPy and Nevergrad. Each starts at a seeded random point."""

import itertools
import warnings
from dataclasses import dataclass

import numpy as np
import scipy.optimize

from experiments.common.baselines.cube import UnitCube
from experiments.common.problem import Problem
from ttopt_nb.runtime.cma import CmaEs, usual_population


def ipop_cmaes(problem: Problem, rng: np.random.Generator) -> None:
    """The `cma` package's defaults and stopping rules, with the population doubled on restart."""
    cube = UnitCube(problem)
    for restart in itertools.count():
        population = usual_population(cube.dimension) * 2**restart
        strategy = CmaEs(rng.random(cube.dimension), 0.2, population, rng, unmodified=True)
        while not strategy.converged:
            strategy.tell(cube(strategy.ask()))


def differential_evolution(problem: Problem, rng: np.random.Generator) -> None:
    cube = UnitCube(problem)
    # The default tolerance is relative to the values, and would end a run far from a minimum.
    scipy.optimize.differential_evolution(cube, [(0, 1)] * cube.dimension, tol=1e-13, seed=rng)


def dual_annealing(problem: Problem, rng: np.random.Generator) -> None:
    cube = UnitCube(problem)
    scipy.optimize.dual_annealing(cube, [(0, 1)] * cube.dimension, seed=rng)


@dataclass(frozen=True)
class Nevergrad:
    """The optimizer of this name, with its defaults."""

    name: str

    def __call__(self, problem: Problem, rng: np.random.Generator) -> None:
        import nevergrad

        # Reflection keeps the points in the box; Nevergrad's own bounds make its PSO far worse.
        cube = UnitCube(problem)
        space = nevergrad.p.Array(init=rng.random(cube.dimension)).set_mutation(sigma=0.3)
        space.random_state = np.random.RandomState(rng.integers(2**32))
        with warnings.catch_warnings(action="ignore"):
            optimizer = nevergrad.optimizers.registry[self.name](space, budget=problem.remaining)
            while True:
                candidate = optimizer.ask()
                optimizer.tell(candidate, cube(candidate.value))
