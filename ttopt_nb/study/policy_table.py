"""The runs of the main table, in an order that lets `train` take its steps from the baselines."""

import argparse
from typing import Any

from ttopt_nb.rl.rollouts.rules import RULES
from ttopt_nb.rl.tasks import DEFAULT_HORIZON
from ttopt_nb.rl.training.race import FEWEST_HORIZONS
from ttopt_nb.study.method_names import stored_name
from ttopt_nb.study.policy_runs import RACED, paper_protocol, policy_run, policy_runs
from ttopt_nb.study.records import Row
from ttopt_nb.study.study import LabelledStudy, Study
from ttopt_nb.study.tables import distinct, mean, where

BASELINES = ["ga", "cmaes", "openes"]
ROWS = ["train", "adaptive", "ttopt-paper", *BASELINES, "raced"]
_FULL_UNSEEN = 100  # starts; a gait that flips on one in ten needs many


def run_policies(study: Study, flags: argparse.Namespace, runs: list[Row]) -> list[Row]:
    """The seeds of a planar task share a process. On a cluster, every run is a task of its own."""
    shared = flags.scheduler is None and flags.engine in ("fastest", "planar")
    planar = [run for run in runs if shared and run["env"] in RULES]
    rows = study.run(policy_runs, planar, together=True, name=policy_run.__name__)
    return rows + study.run(policy_run, [run for run in runs if run not in planar])


def starts_of(flags: argparse.Namespace) -> Row:
    """Fixed starts go unsaid, as in the records of earlier releases."""
    return {"starts": "new"} if flags.starts == "new" else {}


def table_rows(
    study: LabelledStudy,
    flags: argparse.Namespace,
    levels: int,
    seeds: int,
    episodes: dict[str, int],
    **protocol: Any,
) -> list[Row]:
    """The rows of `flags.method`, by task. "raced" is the best baseline on `train`'s schedule.

    Both get the baselines' mean steps, so the baselines run for them even if they are not shown.
    """
    wanted = [*map(stored_name, flags.method)]
    in_steps = [name for name in ("train", "raced") if name in wanted]
    baselines = [name for name in BASELINES if name in wanted] or BASELINES * bool(in_steps)
    protocol |= starts_of(flags)
    protocol |= {"unseen": _FULL_UNSEEN} if flags.full else {}

    def runs_of(env: str, method: str, budget: int) -> list[Row]:
        return [
            paper_protocol(seed, env, method, levels, budget, **protocol) for seed in range(seeds)
        ]

    black_boxes = dict.fromkeys(name for name in [*wanted, *baselines] if name not in in_steps)
    runs = [
        run for env in episodes for name in black_boxes for run in runs_of(env, name, episodes[env])
    ]
    rows, runs = run_policies(study, flags, runs), []
    for env in episodes:
        if rivals := [row for row in where(rows, env=env) if row["method"] in baselines]:
            steps = max(int(mean(rivals, "steps")), FEWEST_HORIZONS * DEFAULT_HORIZON)
            best = max(
                distinct(rivals, "method"),
                key=lambda name: mean(where(rivals, method=name), "heldout_return"),
            )
            for name in in_steps:
                runs += runs_of(env, best + RACED if name == "raced" else name, steps)
    rows += run_policies(study, flags, runs)
    return sorted(
        rows, key=lambda row: (list(episodes).index(row["env"]), row["method"] != "train")
    )
