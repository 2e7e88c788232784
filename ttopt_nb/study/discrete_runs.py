"""Single runs on IOH's pseudo-Boolean suite and on COCO's bbob-mixint, for `suites.py`."""

import math
from typing import Any

import numpy as np

from ttopt_nb.baselines.binary import BIT_SEARCHES
from ttopt_nb.study.function_runs import OUR_METHODS, solve_seeds
from ttopt_nb.study.records import Row

PBO_FUNCTIONS, MIXINT_FUNCTIONS = range(1, 26), range(1, 25)
FIRST_INSTANCES = {"flipped": 2, "shuffled": 52}
_BITS, _MIXINT_DIMENSION, _INSTANCES = 100, 10, 5
_UNKNOWN_OPTIMA = 18, 22, 25  # IOH's figure for these is missing, or can be passed


def pbo_run(method: str, function: int, kind: str, seed: int, budget: int, **options: Any) -> Row:
    """The best value found, without the instance's scaling. Seeds take the instances in turn."""
    import ioh

    instance = FIRST_INSTANCES[kind] + seed % _INSTANCES
    problem = ioh.get_problem(function, instance, _BITS, ioh.ProblemClass.PBO)
    if method in BIT_SEARCHES:
        search = BIT_SEARCHES[method]
        search(lambda bits: problem(bits.tolist()), _BITS, budget, np.random.default_rng(seed))
    else:
        solve_seeds(
            lambda points: problem(points.astype(int).tolist()),
            (),
            [(0, 1)] * _BITS,
            [seed],
            batched=True,
            sign=-1.0,
            levels=2,
            budget=budget,
            method=OUR_METHODS[method],
            target=None if function in _UNKNOWN_OPTIMA else problem.optimum.y,
            **options,
        )
    return {"name": problem.meta_data.name, "value": problem.state.current_best_internal.y}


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
