"""A table of policies: its tasks and flags, and the order in which its rows run."""

import argparse
import dataclasses
import functools
import math
import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass

import gymnasium

from experiments.common.baselines.quantized import Quantized
from experiments.common.methods import Method, Methods, as_method
from experiments.common.policy_runs import policy_runs
from experiments.common.trainers import raced
from ttopt_nb.rl.shapes import network_for
from ttopt_nb.rl.tasks import DEFAULT_HORIZON, full_id, make_env
from ttopt_nb.rl.training.budget import FEWEST_HORIZONS
from ttopt_nb.scripts import Row, Study, mean, script_parser, where
from ttopt_nb.scripts.study import Work
from ttopt_nb.support.arguments import in_any_case, positive

_MOST_LEVELS, _MOST_HIDDEN = 2**16, 1024
# Milliseconds of one core of an AMD EPYC, on the fastest engine: an episode of a black-box row,
# and `train`'s work for each episode of the baselines when it gets all their steps.
_MILLISECONDS = {
    "Swimmer-v5": (0.25, 1.1),
    "LunarLanderContinuous-v3": (0.1, 1.0),
    "InvertedPendulum-v5": (0.08, 0.5),
    "HalfCheetah-v5": (0.5, 1.7),
}
_UNSEEN_MILLISECONDS = 25  # an episode in MuJoCo or Box2D


@dataclass(frozen=True)
class Task:
    """What a script says of one Gymnasium task."""

    hidden: int  # units in each of the two hidden layers
    activation: str
    rank: int  # of the published search
    population: int  # of the baselines
    episodes: tuple[int, int]  # of one run: by default, and with --full


@dataclass(frozen=True)
class Protocol:
    """What all the rows of a table share."""

    tasks: dict[str, Task]
    episodes: dict[str, int]
    seeds: Sequence[int]
    levels: int
    starts: str  # "new" for each episode, or "fixed" for a whole run
    unseen: int  # starts on which the final policy is judged
    scale_actions: bool = False  # to the task's whole range, and not to [-1, 1]

    def __str__(self) -> str:
        episodes = ", ".join(f"{count} on {env}" for env, count in self.episodes.items())
        return (
            f"{self.levels} levels, {len(self.seeds)} seeds, {self.starts} starts; "
            f"episodes: {episodes}"
        )

    def work(self, env: str, name: str, method: Method, steps: int | None = None) -> Work:
        """One method on one task."""
        task = self.tasks[env]
        settings = {
            "levels": self.levels,
            "budget": steps or self.episodes[env],
            "hidden": task.hidden,
            "activation": task.activation,
            "task": {"rank": task.rank, "population": task.population},
            "starts": self.starts,
            "scale_actions": self.scale_actions,
            "unseen": self.unseen,
        }
        runs = [
            {"env": env, "method": name, "seed": seed, **settings, **method.options}
            for seed in method.seeds_of(self.seeds)
        ]
        job = functools.partial(policy_runs, method.run, method.in_steps)
        return Work(job, runs, together=True)


def _up_to(most: int, least: int, text: str) -> int:
    if not least <= positive(text) <= most:
        raise argparse.ArgumentTypeError(f"{text} is not between {least} and {most}")
    return positive(text)


def policy_parser(
    script: str, description: str | None, tasks: dict[str, Task], levels: int
) -> argparse.ArgumentParser:
    parser = script_parser(script, description, budget="episodes", engine=True)
    parser.add_argument(
        "--env",
        nargs="+",
        type=in_any_case([*gymnasium.registry, *tasks]),
        default=list(tasks),
        metavar="ID",
        help=f"any Gymnasium tasks; default: {' '.join(tasks)}",
    )
    parser.add_argument(
        "--levels",
        type=functools.partial(_up_to, _MOST_LEVELS, 2),
        default=levels,
        metavar="N",
        help="values of a weight, evenly spaced in [-1, 1]; default: %(default)s",
    )
    parser.add_argument(
        "--hidden",
        type=functools.partial(_up_to, _MOST_HIDDEN, 1),
        metavar="N",
        help="units in each hidden layer; default: the task's",
    )
    parser.add_argument(
        "--starts",
        choices=["fixed", "new"],
        default="new",
        help="one start for a whole run, or a new one for each episode; default: %(default)s",
    )
    return parser


def protocol_of(
    flags: argparse.Namespace,
    listed: dict[str, Task],
    other: Task,
    seeds: tuple[int, int],
    unseen: tuple[int, int],
    scale_actions: bool = False,
) -> Protocol:
    """The script's settings, as the flags change them. A task not `listed` takes `other`."""
    tasks = {}
    for given in flags.env:
        env = given if given in listed else _checked_id(given)
        task = listed.get(env, other)
        tasks[env] = dataclasses.replace(task, hidden=flags.hidden or task.hidden)
    episodes = {env: flags.budget or task.episodes[flags.full] for env, task in tasks.items()}
    chosen_seeds = range(flags.seeds or seeds[flags.full])
    return Protocol(
        tasks, episodes, chosen_seeds, flags.levels, flags.starts, unseen[flags.full], scale_actions
    )


def _checked_id(env: str) -> str:
    """The task's id with its version. A task that cannot be played ends the script at once."""
    if ":" in env:
        sys.path.append(os.getcwd())  # for the module that registers it
    try:
        with make_env(env) as made:
            network_for(env, made, "toeplitz", None, None, False)
    except (ValueError, TypeError) as error:
        raise SystemExit(f"--env {env}: {error}") from None
    return env if ":" in env else full_id(env)


def expected_time(
    flags: argparse.Namespace, protocol: Protocol, methods: dict[str, Method], train_share: float
) -> str:
    """A line for the start of a run."""
    ending = "Finished runs are kept."
    if not flags.budget:
        ending += " --budget 2000 gives a quick look."
    is_measured = flags.engine == "fastest" and set(protocol.tasks) <= set(_MILLISECONDS)
    if flags.scheduler or flags.add or not is_measured:
        return f"The bar will show how long this takes. {ending}"
    trainers = sum(method.in_steps for method in methods.values())
    black_boxes, milliseconds = len(methods) - trainers, 0.0
    for env, episodes in protocol.episodes.items():
        playing, training = _MILLISECONDS[env]
        milliseconds += episodes * (black_boxes * playing + trainers * train_share * training)
        milliseconds += len(methods) * protocol.unseen * _UNSEEN_MILLISECONDS
    cores = min(flags.jobs, max(black_boxes * len(protocol.tasks), 1))
    minutes = math.ceil(len(protocol.seeds) * milliseconds / 60_000 / cores)
    return f"Expect about {minutes} min, and one more if the kernels must be compiled. {ending}"


def run_policies(study: Study, works: list[Work]) -> list[Row]:
    """A method's own work is Python's, so a core does more for a process than for a thread."""

    def cost(work: Work) -> float:
        return work.runs[0]["budget"] * _MILLISECONDS.get(work.runs[0]["env"], (math.inf,))[0]

    return study.run_all(sorted(works, key=cost, reverse=True), threads_first=False)


def with_baselines(methods: dict[str, Method], listed: Methods) -> dict[str, Method]:
    """A row that counts steps takes them from the baselines, so it brings them with it."""
    if any(method.in_steps for method in methods.values()) and not any(
        method.baseline for method in methods.values()
    ):
        every = {name: as_method(entry) for name, entry in listed.items()}
        return {name: method for name, method in every.items() if method.baseline} | methods
    return methods


def table_rows(
    study: Study,
    protocol: Protocol,
    methods: dict[str, Method],
    train_share: float = 1,
    few_steps: int = 0,
) -> list[Row]:
    """The black-box rows run first. Then each row in steps gets a share of the baselines' mean.

    That is `train_share`, but the first `few_steps` count in full.
    """
    black_boxes = {name: method for name, method in methods.items() if not method.in_steps}
    works = [protocol.work(env, *pair) for env in protocol.tasks for pair in black_boxes.items()]
    rows = run_policies(study, works)

    works, order = [], list(methods)
    baselines = {name: method for name, method in methods.items() if method.baseline}
    for env in protocol.tasks:
        theirs = [row for row in where(rows, env=env) if row["method"] in baselines]
        if not theirs:
            continue
        all_steps = mean(theirs, "steps")
        steps = max(train_share * all_steps, min(all_steps, few_steps))
        steps = max(int(steps), FEWEST_HORIZONS * DEFAULT_HORIZON)
        for name, method in methods.items():
            if method.run is raced:
                name, method = _racing_the_best(baselines, theirs)
                order.append(name)
            if method.in_steps:
                works.append(protocol.work(env, name, method, steps))
    rows += run_policies(study, works)
    envs = list(protocol.tasks)
    return sorted(rows, key=lambda row: (envs.index(row["env"]), order.index(row["method"])))


def _racing_the_best(baselines: dict[str, Method], rows: list[Row]) -> tuple[str, Method]:
    """Of the baselines that can ask and be told, the best on unseen starts."""
    fitting = [row["method"] for row in rows if isinstance(baselines[row["method"]].run, Quantized)]
    best = max(fitting, key=lambda name: mean(where(rows, method=name), "heldout_return"))
    run = functools.partial(raced, baseline=baselines[best].run)  # type: ignore[arg-type]
    return f"{best}-raced", Method(run, baselines[best].options, in_steps=True)
