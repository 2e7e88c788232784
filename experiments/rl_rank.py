"""Final return against rank, with 3-level weights under the paper's protocol.

The band spans the worst to the best seed. --full gives every rank the episodes of two passes at
the highest.
"""

import dataclasses

import numpy as np
from matplotlib.figure import Figure

from experiments.common.methods import Method, Methods, parse_with_methods
from experiments.common.policy_report import cut_off_crashes, paper_line, passes, stand_in_note
from experiments.common.policy_table import Protocol, Task, policy_parser, protocol_of, run_policies
from experiments.common.searches import Search, authors_package
from experiments.rl_n3 import published
from ttopt_nb.scripts import (
    Row,
    Study,
    add_legend,
    band,
    distinct,
    markdown,
    mean,
    panels,
    where,
)
from ttopt_nb.scripts.study import Work

# Each pair is the default, then --full.
LEVELS = 3
SEEDS = 2, 7
RANKS = [1, 3, 5], [1, 2, 3, 5, 7]
UNSEEN_STARTS = 20, 20

TASKS = {  # hidden units and activation first; each of RANKS takes the place of the rank
    "Swimmer-v5": Task(8, "tanh", rank=3, population=64, episodes=(2500, 25_000)),
    "LunarLanderContinuous-v3": Task(8, "relu", rank=3, population=64, episodes=(500, 25_000)),
    "InvertedPendulum-v5": Task(4, "tanh", rank=3, population=64, episodes=(2500, 12_000)),
    "HalfCheetah-v5": Task(4, "tanh", rank=5, population=128, episodes=(2500, 20_000)),
}
OTHER_TASK = Task(8, "tanh", rank=3, population=64, episodes=(2500, 25_000))  # for --env
METHODS: Methods = {
    "adaptive": Search("adaptive"),
    "ttopt-paper": published,
    "package": Method(authors_package, when="asked", needs="ttopt"),
}


def works_at(rank: int, protocol: Protocol, methods: dict[str, Method]) -> list[Work]:
    """A method finds the rank in `problem.settings`. A `Search` is held to it in every pass."""
    tasks = {env: dataclasses.replace(task, rank=rank) for env, task in protocol.tasks.items()}
    at_rank, works = dataclasses.replace(protocol, tasks=tasks), []
    for name, method in methods.items():
        if isinstance(method.run, Search):
            method = dataclasses.replace(method, options={"rank": rank})
        works += [at_rank.work(env, name, method) for env in tasks]
    return works


def summary(runs: list[Row]) -> list[float]:
    returns = [run["train_return"] for run in runs]
    return [float(np.mean(returns)), min(returns), max(returns)]


def rank_figure(rows: list[Row], envs: list[str]) -> Figure:
    figure, axes = panels(envs, len(envs))
    for panel, env in zip(axes, envs, strict=True):
        on_task = where(rows, env=env)
        for method in distinct(on_task, "method"):
            own = where(on_task, method=method)
            ranks = distinct(own, "rank")
            middle, low, high = np.transpose([summary(where(own, rank=rank)) for rank in ranks])
            band(panel, ranks, middle, low, high, method, marker="o")
        if on_task:
            paper_line(panel, on_task[0])
            panel.set_xticks(distinct(on_task, "rank"))
        cut_off_crashes(panel, env)
        panel.set(xlabel="rank", ylabel="training return")
    return add_legend(figure)


def main() -> None:
    flags, methods = parse_with_methods(policy_parser(__file__, __doc__, TASKS, LEVELS), METHODS)
    protocol = protocol_of(flags, TASKS, OTHER_TASK, SEEDS, UNSEEN_STARTS)
    ranks, envs = RANKS[flags.full], list(protocol.tasks)
    study = Study(flags, f"ranks {ranks}, {protocol}")
    works = [work for rank in ranks for work in works_at(rank, protocol, methods)]
    rows = run_policies(study, works)
    for row in rows:
        row["rank"] = row["task"]["rank"]

    lines = []
    for env in envs:
        for name, method in methods.items():
            for rank in distinct(where(rows, env=env, method=name), "rank"):
                own = where(rows, env=env, method=name, rank=rank)
                returns = [f"{value:.0f}" for value in [*summary(own), mean(own, "heldout_return")]]
                swept = passes(own) if method.run is published else ""
                lines.append([env, name, rank, *returns, swept])
    unseen = f"{protocol.unseen} unseen starts"
    header = ["task", "method", "rank", "mean", "minimum", "maximum", unseen, "passes"]
    study.save_figure("rank", rank_figure(rows, envs))
    study.finish(markdown("Training return by rank", header, lines, stand_in_note(rows)))


if __name__ == "__main__":
    main()
