"""Linear ARS policies before and after tuning at 2^8 levels, on the mean of seven fixed starts.

The robots have the masses that MuJoCo gave them in the paper's day. With --policies, the policies
that ARS's authors published are tuned, as in the paper, on the task versions that they fit.
Without it, ARS trains its own. `adaptive` starts at the policy and keeps it unless it finds better,
so it cannot lose on the fixed starts. `ttopt-paper` reports its own best, as the paper does.
"""

import argparse
import functools
import time
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from experiments.common import ars
from experiments.common.methods import Method, Methods, parse_with_methods
from experiments.common.paper import TUNED_RETURNS
from experiments.common.policy_report import seed_bars
from experiments.common.policy_runs import engine_for_task
from experiments.common.problem import Problem
from experiments.common.robots import old_robot
from experiments.common.searches import Search
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.policy import to_bytes
from ttopt_nb.scripts import (
    Row,
    Study,
    add_legend,
    distinct,
    markdown,
    panels,
    product,
    script_parser,
    spread,
    where,
)
from ttopt_nb.scripts.study import Work
from ttopt_nb.support.arguments import positive
from ttopt_nb.support.arrays import Floats

# Each pair is the default, then --full.
SEEDS = 1, 2
BUDGET = 10, 300  # candidates
ARS_STEPS = 100_000, 3_000_000
UNSEEN_STARTS = 5, 50
LEVELS, RANK, POPULATION = 2**8, 3, 64
FIXED_STARTS = range(7)
# The bounds' half-width, in deviations of the weights. The paper gives 0.1, and then 0.5 and 1;
# in those wider boxes most policies fall, and its returns fit only the narrow one.
ALPHA = 0.1
OLDER_TASKS = {  # which the published policies fit
    "Ant-v5": ("Ant-v4", {"use_contact_forces": True}),
    "Humanoid-v5": ("Humanoid-v4", {}),
    "Walker2d-v5": ("Walker2d-v4", {}),
}
ARRAYS = ("matrix", "mean", "deviation")


def adaptive(problem: Problem, rng: np.random.Generator) -> None:
    Search("adaptive")(problem, rng, x0=problem.settings.start)


def published(problem: Problem, rng: np.random.Generator) -> None:
    Search("paper-rl")(problem, rng, rank=problem.settings.rank)


METHODS: Methods = {"adaptive": adaptive, "ttopt-paper": Method(published, in_paper=True)}
KEEPS_THE_START = [adaptive]  # unless it finds better; an even grid does not hold the start itself


def linear_player(env: str, masses: str, engine: str, env_options: Row) -> Player:
    task = functools.partial(old_robot, env) if masses == "old" else env
    engine = engine_for_task(env, engine)
    return Player(task, policy="unbounded", engine=engine, env_options=env_options)


def work_done(player: Player, started: float) -> Row:
    return {
        "episodes": player.episodes,
        "steps": player.steps,
        "seconds": time.perf_counter() - started,
        "engine": player.engine.name,
    }


def ars_run(
    env: str, method: str, seed: int, budget: int, masses: str, engine: str = "fastest", **own: Any
) -> Row:
    """A policy of our own to tune. `budget` counts steps, and `own` is ARS's settings."""
    player, started = linear_player(env, masses, engine, {}), time.perf_counter()
    weights = ars.train_ars(player, budget, np.random.default_rng(seed), **own)
    mean, gain = player.network.mean, player.network.gain
    deviation = np.divide(1, gain, out=np.zeros_like(gain), where=gain > 0)
    policy = {"matrix": weights.reshape(-1, len(mean)), "mean": mean, "deviation": deviation}
    return policy | work_done(player, started)


def finetune_run(
    run: Callable[..., Any],
    keeps_the_start: bool,
    *,
    env: str,
    method: str,
    origin: str,
    seed: int,
    budget: int,
    alpha: float,
    start: Row,
    unseen: int,
    masses: str,
    env_options: Row,
    engine: str = "fastest",
    **options: Any,
) -> Row:
    """Tune the policy in `start`, within `alpha` deviations of its weights."""
    player, started = linear_player(env, masses, engine, env_options), time.perf_counter()
    ars.whiten(player, np.array(start["mean"]), np.array(start["deviation"]))
    before = np.ravel(start["matrix"])

    def mean_returns(weights: Floats) -> Floats:
        return player.returns(weights, FIXED_STARTS).mean(axis=1)

    problem = Problem(
        lambda weights: -mean_returns(weights),
        before[:, None] + alpha * before.std() * np.array([-1, 1]),
        budget,
        levels=LEVELS,
        settings=SimpleNamespace(name=env, start=before, rank=RANK, population=POPULATION),
    )
    return_before = mean_returns(before[None])[0]
    problem.spend_on(functools.partial(run, **options), np.random.default_rng(seed))
    after, return_after = problem.best_point, -problem.best
    if not problem.history or (keeps_the_start and return_before >= return_after):
        after, return_after = before, return_before
    done = work_done(player, started)
    unseen_before, unseen_after = player.unseen_returns(np.array([before, after]), unseen)
    return {
        "train_before": return_before,
        "train_return": return_after,
        "heldout_before": unseen_before,
        "heldout_return": unseen_after,
        **done,
        "policy": to_bytes(player.policy(after)),
    }


def published_starts(flags: argparse.Namespace, seeds: range) -> list[Row]:
    starts = []
    for env in flags.env:
        try:
            arrays = ars.read_published(flags.policies / f"{env.removesuffix('-v5')}.npz")
        except (OSError, ValueError) as error:
            raise SystemExit(str(error)) from None
        task, options = OLDER_TASKS.get(env, (env, {}))
        start = {name: array.tolist() for name, array in zip(ARRAYS, arrays, strict=True)}
        case = {"env": task, "origin": "published", "env_options": options, "start": start}
        starts += [case | {"seed": seed} for seed in seeds]
    return starts


def own_starts(study: Study, flags: argparse.Namespace, seeds: range, steps: int) -> list[Row]:
    runs = product(env=flags.env, method=["ARS"], seed=seeds, budget=[steps], masses=[flags.masses])
    return [
        {"env": row["env"], "origin": "own", "env_options": {}, "seed": row["seed"]}
        | {"start": {name: row[name] for name in ARRAYS}}
        for row in study.run(ars_run, [run | ars.SETTINGS[run["env"]] for run in runs])
    ]


def report(study: Study, rows: list[Row], methods: dict[str, Method], unseen: int) -> None:
    envs, lines = distinct(rows, "env"), []
    figure, axes = panels(envs, 3, height=3.2)
    for panel, env in zip(axes, envs, strict=True):
        own, (before, after) = where(rows, env=env), TUNED_RETURNS[env.replace("-v4", "-v5")]
        untuned = [
            {"train_return": row["train_before"], "heldout_return": row["heldout_before"]}
            for row in where(own, method=own[0]["method"])
        ]
        groups = {name: where(own, method=name) for name in distinct(own, "method")}
        groups = {"ARS": untuned} | groups
        printed = {"ARS": before} | {name: after for name in methods if methods[name].in_paper}
        for name, group in groups.items():
            returns = [spread(group, key) for key in ("train_return", "heldout_return")]
            lines.append([env, own[0]["origin"], name, *returns, printed.get(name, "")])
        seed_bars(panel, groups)
        panel.axhline(after, color="black", linestyle=":", label="the paper's TTOpt")
    study.save_figure("finetune", add_legend(figure))
    header = ["task", "ARS policy", "method", "fixed starts", f"{unseen} unseen starts", "paper"]
    study.finish(markdown("Return before and after tuning", header, lines))


def main() -> None:
    counted = "candidates of seven episodes each"
    parser = script_parser(__file__, __doc__, budget=counted, engine=True, env=list(TUNED_RETURNS))
    add = parser.add_argument
    add("--policies", type=Path, metavar="DIR", help="has Ant.npz, Hopper.npz, ...")
    add("--ars-steps", type=positive, metavar="N", help="simulator steps for ARS")
    add("--masses", choices=["old", "today"], default="old", help="default: those of the paper")
    flags, methods = parse_with_methods(parser, METHODS)
    seeds, budget = range(flags.seeds or SEEDS[flags.full]), flags.budget or BUDGET[flags.full]
    ars_steps, unseen = flags.ars_steps or ARS_STEPS[flags.full], UNSEEN_STARTS[flags.full]
    origin = "published policies" if flags.policies else f"{ars_steps} steps of ARS"
    study = Study(
        flags, f"{len(seeds)} seeds, {origin}, {budget} candidates, masses: {flags.masses}"
    )

    if flags.policies:
        starts = published_starts(flags, seeds)
    else:
        starts = own_starts(study, flags, seeds, ars_steps)
    shared = {"budget": budget, "alpha": ALPHA, "unseen": unseen, "masses": flags.masses}
    works = [
        Work(
            functools.partial(finetune_run, method.run, method.run in KEEPS_THE_START),
            [start | {"method": name} | shared | method.options for start in starts],
        )
        for name, method in methods.items()
    ]
    report(study, study.run_all(works), methods, unseen)


if __name__ == "__main__":
    main()
