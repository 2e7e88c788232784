"""The paper's Table 3, right, and its curves: policies with 8-bit weights in [-1, 1].

It runs as rl_n3.py does, but actions take the task's whole range. Every row plays on the 256
levels, where the paper lets its baselines keep real values. --full gives the published search two
passes or more.
"""

import numpy as np

from experiments.common import policy_report
from experiments.common.baselines.evolution import GeneticAlgorithm, OpenES, RestartedCmaEs
from experiments.common.baselines.quantized import Quantized, uniform_projection
from experiments.common.methods import Method, Methods, baseline, parse_with_methods
from experiments.common.policy_table import (
    Task,
    expected_time,
    policy_parser,
    protocol_of,
    table_rows,
    with_baselines,
)
from experiments.common.problem import Problem
from experiments.common.searches import Search, authors_package
from experiments.common.trainers import raced, train
from experiments.rl_n3 import published
from ttopt_nb import minimize
from ttopt_nb.scripts import Study

# Each pair is the default, then --full.
LEVELS = 256
SEEDS = 2, 7
UNSEEN_STARTS = 20, 100
COARSE_LEVELS = 4  # which lie on the grid of 256

TASKS = {  # hidden units and activation first
    "Swimmer-v5": Task(8, "tanh", rank=3, population=64, episodes=(5000, 50_000)),
    "LunarLanderContinuous-v3": Task(8, "relu", rank=3, population=64, episodes=(1000, 35_000)),
    "InvertedPendulum-v5": Task(4, "tanh", rank=3, population=64, episodes=(5000, 100_000)),
    "HalfCheetah-v5": Task(4, "tanh", rank=5, population=128, episodes=(5000, 60_000)),
}
OTHER_TASK = Task(8, "tanh", rank=3, population=64, episodes=(5000, 50_000))  # for --env


def coarse_first(problem: Problem, rng: np.random.Generator) -> None:
    """The default search: half the budget on a few levels, and the rest from their best."""
    half = max(problem.remaining // 2, 1)
    coarse = minimize(
        problem, problem.bounds, levels=COARSE_LEVELS, budget=half, batched=True, rng=rng
    )
    Search("adaptive")(problem, rng, x0=coarse.x)


# The baselines' scales are the best that baselines_tuning.py found.
METHODS: Methods = {
    "ttopt-paper": Method(published, in_paper=True),
    "ga": baseline(Quantized(GeneticAlgorithm, uniform_projection), sigma=0.1),
    "cmaes": baseline(Quantized(RestartedCmaEs, uniform_projection), sigma=0.3),
    "openes": baseline(Quantized(OpenES, uniform_projection), sigma=0.15, step=0.2),
    "train": Method(train, in_steps=True),  # with the baselines' mean steps
    "adaptive": Search("adaptive"),
    "adaptive-coarse": coarse_first,
    "raced": Method(raced, in_steps=True, when="full"),  # the best baseline on train's schedule
    "package": Method(authors_package, when="asked", needs="ttopt"),
}


def main() -> None:
    flags, methods = parse_with_methods(policy_parser(__file__, __doc__, TASKS, LEVELS), METHODS)
    methods = with_baselines(methods, METHODS)
    protocol = protocol_of(flags, TASKS, OTHER_TASK, SEEDS, UNSEEN_STARTS, scale_actions=True)
    study = Study(flags, str(protocol))
    print(expected_time(flags, protocol, methods, train_share=1), flush=True)
    policy_report.finish(study, table_rows(study, protocol, methods), methods)


if __name__ == "__main__":
    main()
