"""`train(policy="auto")` at 3 levels, by the return on 50 unseen starts in plain Gymnasium.

Controls are the real policy, its rounding before that trains again, the export in integers, and a
run that keeps the bonus for staying alive. ARS, with real weights and its authors' settings for
each task, is the yardstick. --full runs 10 seeds, but 2 on the two tasks that have no compiled
engine and take most of its hours. The short profile takes a tenth of the steps, on the planar
tasks. Seeds start at 1000, above those on which `auto` was tuned.
"""

import time
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from experiments.common import ars
from experiments.common.policy_report import stand_in_note
from experiments.common.policy_runs import engine_for_task
from ttopt_nb.rl.export.fixed_point import FixedPolicy
from ttopt_nb.rl.export.floats import float_header
from ttopt_nb.rl.layers import Candidate
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.policy import to_bytes
from ttopt_nb.rl.rollouts.plain import unseen_returns
from ttopt_nb.rl.rollouts.rules import RULES
from ttopt_nb.rl.tasks import uses_stand_in
from ttopt_nb.rl.training.auto import AutoTrainer
from ttopt_nb.rl.training.pace import Pace
from ttopt_nb.runtime.options import draw_seed
from ttopt_nb.scripts import (
    Row,
    Study,
    add_legend,
    band,
    markdown,
    mean,
    number,
    panels,
    script_parser,
    spread,
    where,
)

# Each pair is the default, then --full.
SEEDS = 2, 10
UNSEEN = 10, 50
FIRST_SEED = 1000
# The task, its steps, and the return that we aim at.
CASES = [
    ("CartPole-v1", 10**6, 500),
    ("Acrobot-v1", 10**6, -100),
    ("MountainCar-v0", 10**6, -110),
    ("MountainCarContinuous-v0", 10**7, 90),
    ("Pendulum-v1", 10**7, -175),
    ("InvertedPendulum-v5", 10**7, 1000),
    ("InvertedDoublePendulum-v5", 10**7, 9000),
    ("Swimmer-v5", 10**7, 350),
    ("HalfCheetah-v5", 10**6, 4000),
    ("HalfCheetah-v5", 10**7, 6000),
    ("Hopper-v5", 3 * 10**7, 3400),
    ("Walker2d-v5", 3 * 10**7, 3500),
    ("LunarLanderContinuous-v3", 10**7, 250),
    ("BipedalWalker-v3", 10**7, 200),
    ("Ant-v5", 10**7, 2000),
]
SLOW, SLOW_SEEDS = ["BipedalWalker-v3", "Ant-v5"], 2  # up to an hour a run
ONLY_ON = {
    "ars": ["HalfCheetah-v5", "Swimmer-v5", "Hopper-v5", "Walker2d-v5"],
    "keep-bonus": ["Hopper-v5", "Walker2d-v5"],
}
ROUNDINGS = {
    "real weights": "real",
    "fitted": "fitted",
    "auto": "heldout_return",
    "in integers": "integer",
}

Aims = dict[tuple[str, int], int]  # by task and steps


def time_the_engine(player: Player) -> list[float]:
    """From now on, the list holds the seconds of each batch of episodes."""
    seconds, play = [], player.engine.play

    def timed(*arguments: Any) -> None:
        started = time.perf_counter()
        play(*arguments)
        seconds.append(time.perf_counter() - started)

    vars(player.engine)["play"] = timed
    return seconds


def auto_run(
    env: str, method: str, seed: int, levels: int, budget: int, unseen: int, engine: str = "fastest"
) -> Row:
    """`method` is "auto", which is `train(policy="auto")`; "keep-bonus", a control; or "ars"."""
    shape, engine = "unbounded" if method == "ars" else "linear", engine_for_task(env, engine)
    player = Player(env, engine=engine, policy=shape, activation="tanh", scale_actions=True)
    rng, simulated = np.random.default_rng(draw_seed(seed)), time_the_engine(player)
    started = time.perf_counter()
    row: Row = {}
    if method == "ars":
        weights = ars.train_ars(player, budget, rng, **ars.SETTINGS[env])
        final = Candidate(player.network, weights)
    else:
        trainer = AutoTrainer(player, levels, Pace(player, budget), rng, shaping=method == "auto")
        for _ in trainer.run():
            pass
        final, row = trainer.best, {"train_return": trainer.score, "curve": trainer.curve}
    seconds = time.perf_counter() - started
    policy = player.policy(final.weights, final.network, ranged=True)
    if method == "auto" and trainer.leader is not None:
        judge = Player(env)
        controls = {"real": trainer.leader.candidate, "fitted": trainer.fitted or final}
        for name, control in controls.items():
            judge.network = control.network
            row[name] = judge.unseen_returns(control.weights[None], unseen)[0]
    if method == "auto" and policy.ranges is not None:
        row["integer"] = unseen_returns(env, FixedPolicy(policy, policy.ranges), unseen).mean()
    return row | {
        "heldout_return": unseen_returns(env, policy, unseen).mean(),
        "unseen_without_box2d": uses_stand_in(env),
        "layers": "-".join(map(str, final.network.widths)),
        "bytes": float_header(policy)[1],
        "episodes": player.episodes,
        "steps": player.steps,
        "seconds": seconds,
        "outside_simulator": 1 - sum(simulated) / seconds,
        "engine": player.engine.name,
        "policy": to_bytes(policy),
    }


def validation_curves(rows: list[Row], aims: Aims) -> Figure:
    """The mean over seeds, in a band from the worst to the best."""
    figure, axes = panels([f"{env}, {steps:.0e}" for env, steps in aims], 5)
    for panel, ((env, budget), aim) in zip(axes, aims.items(), strict=True):
        if own := where(rows, env=env, budget=budget, method="auto"):
            curves = [np.array(run["curve"]) for run in own]
            steps = np.linspace(max(curve[0, 0] for curve in curves), budget, 200)
            returns = np.array([np.interp(steps, *curve.T) for curve in curves])
            band(panel, steps, returns.mean(0), returns.min(0), returns.max(0), "auto")
        panel.axhline(aim, color="black", linestyle=":", label="aim")
        panel.set(xlabel="steps", ylabel="best policy so far")
        panel.ticklabel_format(axis="x", scilimits=(0, 0))
    return add_legend(figure)


def tables(rows: list[Row], aims: Aims) -> list[str]:
    returns, controls = [], []
    for (env, steps), aim in aims.items():
        every, case = where(rows, env=env, budget=steps), [env, f"{steps:.0e}"]
        own = where(every, method="auto")
        unseen_of = {name: spread(where(every, method=name), "heldout_return") for name in ONLY_ON}
        cost = [number(mean(own, "bytes"), ".0f"), number(mean(own, "seconds"), ".0f")]
        cost.append(number(mean(own, "outside_simulator"), ".0%"))
        ours = [spread(own, "train_return"), spread(own, "heldout_return")]
        reached = f"{sum(run['heldout_return'] >= aim for run in own)} of {len(own)}"
        returns.append([*case, *ours, aim, reached, unseen_of["ars"], *cost])
        roundings = [spread(own, key) for key in ROUNDINGS.values()]
        controls.append([*case, *roundings, unseen_of["keep-bonus"]])
    header = ["task", "steps", "validation", "unseen", "aim", "seeds that reach it", "ars"]
    header += ["bytes", "seconds", "outside the simulator"]
    control_header = ["task", "steps", *ROUNDINGS, "keep-bonus"]
    return [
        markdown("Return of the final policy", header, returns, stand_in_note(rows)),
        markdown("Controls, on unseen starts", control_header, controls),
    ]


def main() -> None:
    envs, names = list(dict.fromkeys(env for env, _, _ in CASES)), ["auto", *ONLY_ON]
    flags = script_parser(
        __file__, __doc__, budget="simulator steps", engine=True, env=envs, method=names
    ).parse_args()
    seeds, unseen = flags.seeds or SEEDS[flags.full], UNSEEN[flags.full]
    tasks = flags.env if flags.full or flags.env != envs else list(RULES)
    aims = {
        (env, flags.budget or (steps if flags.full else steps // 10)): aim
        for env, steps, aim in CASES
        if env in tasks
    }
    study = Study(flags, f"3 levels, {seeds} seeds from {FIRST_SEED} on, {unseen} unseen starts")
    runs = [
        {"env": env, "method": method, "seed": seed, "levels": 3, "budget": steps, "unseen": unseen}
        for method in flags.method
        for env, steps in aims
        if env in ONLY_ON.get(method, envs)
        for seed in range(FIRST_SEED, FIRST_SEED + seeds)[: SLOW_SEEDS if env in SLOW else None]
    ]
    rows = study.run(auto_run, runs)
    study.save_figure("curves", validation_curves(rows, aims))
    study.finish(*tables(rows, aims))


if __name__ == "__main__":
    main()
