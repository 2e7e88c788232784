"""The paper's Table 3, left, and its curves: policies with weights in {-1, 0, 1}.

Every method trains the paper's network on every task, once for each seed. A candidate scores one
whole episode, from a new start, and the best episode is the result. `train` also cuts episodes
short, so its budget is in steps. At the end each policy plays starts that it has never seen.
--full has every row and control. A run says how long it expects to take, and can be resumed.
"""

import numpy as np

from experiments.common import policy_report
from experiments.common.baselines.evolution import GeneticAlgorithm, OpenES, RestartedCmaEs
from experiments.common.baselines.quantized import Quantized, cdf_projection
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
from experiments.common.searches import Search, authors_package, digits_of
from experiments.common.trainers import raced, train
from ttopt_nb import minimize
from ttopt_nb.scripts import Study

# Each pair is the default, then --full.
LEVELS = 3
SEEDS = 3, 7
UNSEEN_STARTS = 20, 100
TRAIN_SHARE = 1 / 3, 1  # of the baselines' mean steps
FEW_STEPS = 3_000_000  # of which `train` gets all

TASKS = {  # hidden units and activation first
    "Swimmer-v5": Task(8, "tanh", rank=3, population=64, episodes=(20_000, 50_000)),
    "LunarLanderContinuous-v3": Task(8, "relu", rank=3, population=64, episodes=(10_000, 10_000)),
    "InvertedPendulum-v5": Task(4, "tanh", rank=3, population=64, episodes=(10_000, 10_000)),
    "HalfCheetah-v5": Task(4, "tanh", rank=5, population=128, episodes=(30_000, 50_000)),
}
OTHER_TASK = Task(8, "tanh", rank=3, population=64, episodes=(10_000, 50_000))  # for --env


def published(problem: Problem, rng: np.random.Generator) -> None:
    """TTOpt as the paper's RL runs used it. A weight of 256 levels is eight binary digits."""
    assert problem.levels is not None
    minimize(
        problem,
        problem.bounds,
        method="paper-rl",
        levels=problem.levels,
        base=digits_of(problem.levels)[0],
        rank=problem.settings.rank,
        budget=problem.most_points,
        batched=True,
        rng=rng,
    )


# A method is a function (problem, rng): add yours here, or with --add. The baselines' scales are
# the best that baselines_tuning.py found.
METHODS: Methods = {
    "ttopt-paper": Method(published, in_paper=True),
    "ga": baseline(Quantized(GeneticAlgorithm, cdf_projection), sigma=0.2),
    "cmaes": baseline(Quantized(RestartedCmaEs, cdf_projection), sigma=0.3),
    "openes": baseline(Quantized(OpenES, cdf_projection), sigma=0.4, step=0.3),
    "train": Method(train, in_steps=True),
    "adaptive": Method(Search("adaptive"), when="full"),
    "raced": Method(raced, in_steps=True, when="full"),  # the best baseline on train's schedule
    "package": Method(authors_package, when="asked", needs="ttopt"),
}


def main() -> None:
    flags, methods = parse_with_methods(policy_parser(__file__, __doc__, TASKS, LEVELS), METHODS)
    methods, train_share = with_baselines(methods, METHODS), TRAIN_SHARE[flags.full]
    protocol = protocol_of(flags, TASKS, OTHER_TASK, SEEDS, UNSEEN_STARTS)
    study = Study(flags, str(protocol))
    print(expected_time(flags, protocol, methods, train_share), flush=True)
    rows = table_rows(study, protocol, methods, train_share, FEW_STEPS)
    policy_report.finish(study, rows, methods)


if __name__ == "__main__":
    main()
