"""Every function baseline by name. All start at a seeded random point and stay in the box."""

import functools
import itertools
import warnings

import numpy as np
import scipy.optimize

from ttopt_nb.baselines import gradient, partition
from ttopt_nb.baselines.budgeted import Baseline, Budgeted
from ttopt_nb.baselines.evolution import make_strategy
from ttopt_nb.cma import CmaEs, usual_population

_POPULATION = 255
# In box widths; the best of the search in experiments/baselines_tuning.py.
FUNCTION_SCALES = {
    "ga": {"sigma": 0.03},
    "openes": {"sigma": 0.05, "step": 0.003},
    "cmaes": {"sigma": 0.3},
}


def evolve(name: str, objective: Budgeted, rng: np.random.Generator, **scales: float) -> None:
    strategy = make_strategy(name, rng.random(objective.dimension), _POPULATION, rng, **scales)
    while True:
        strategy.tell(objective.many(strategy.ask()))


def ipop_cmaes(objective: Budgeted, rng: np.random.Generator) -> None:
    """The `cma` package's defaults and stopping rules, with the population doubled on restart."""
    for restart in itertools.count():
        population = usual_population(objective.dimension) << restart
        strategy = CmaEs(rng.random(objective.dimension), 0.2, population, rng, stock=True)
        while not strategy.converged:
            strategy.tell(objective.many(strategy.ask()))


def differential_evolution(objective: Budgeted, rng: np.random.Generator) -> None:
    # The default tolerance is relative to the values, and would end a run far from a minimum.
    cube = [(0, 1)] * objective.dimension
    scipy.optimize.differential_evolution(objective, cube, tol=1e-13, seed=rng)


def dual_annealing(objective: Budgeted, rng: np.random.Generator) -> None:
    scipy.optimize.dual_annealing(objective, [(0, 1)] * objective.dimension, seed=rng)


def nevergrad_method(name: str, objective: Budgeted, rng: np.random.Generator) -> None:
    import nevergrad

    # Reflection keeps the points in the box; Nevergrad's own bounds make its PSO far worse.
    space = nevergrad.p.Array(init=rng.random(objective.dimension)).set_mutation(sigma=0.3)
    space.random_state = np.random.RandomState(rng.integers(2**32))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        optimizer = nevergrad.optimizers.registry[name](space, budget=objective.remaining)
        while True:
            candidate = optimizer.ask()
            optimizer.tell(candidate, objective(candidate.value))


BASELINES: dict[str, Baseline] = {
    **{name: functools.partial(evolve, name) for name in FUNCTION_SCALES},
    "de": functools.partial(nevergrad_method, "DE"),
    "noisy-bandit": functools.partial(nevergrad_method, "NoisyBandit"),
    "pso": functools.partial(nevergrad_method, "PSO"),
    "bfgs": functools.partial(gradient.scipy_method, "BFGS"),
    "l-bfgs": functools.partial(gradient.scipy_method, "L-BFGS-B"),
    "cg": functools.partial(gradient.scipy_method, "CG"),
    "newton-cg": functools.partial(gradient.scipy_method, "Newton-CG"),
    "newton": gradient.newton,
    "trust-ncg": functools.partial(gradient.scipy_method, "trust-ncg"),
    "trust-exact": functools.partial(gradient.scipy_method, "trust-exact"),
    "soo": partition.soo,
    "dsoo": partition.dsoo,
    "logo": partition.logo,
    "random": partition.random_search,
    "ipop-cmaes": ipop_cmaes,
    "scipy-de": differential_evolution,
    "dual-annealing": dual_annealing,
}
NEEDS_NEVERGRAD = ("de", "noisy-bandit", "pso")
