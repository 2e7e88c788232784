"""Single runs of `policy="auto"` and of its yardstick, ARS: the jobs of `rl_auto.py`."""

import time
from typing import Any

import numpy as np

from ttopt_nb.rl import ars
from ttopt_nb.rl.export.fixed_point import FixedPolicy
from ttopt_nb.rl.export.floats import float_header
from ttopt_nb.rl.layers import Candidate
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.policy import to_bytes
from ttopt_nb.rl.rollouts.plain import unseen_returns
from ttopt_nb.rl.training.auto import AutoTrainer
from ttopt_nb.rl.training.pace import Pace
from ttopt_nb.runtime.options import draw_seed
from ttopt_nb.study.policy_runs import player_for
from ttopt_nb.study.records import Row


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
    env: str,
    method: str,
    seed: int,
    levels: int,
    budget: int,
    unseen: int,
    engine: str = "fastest",
    controls: bool = True,
) -> Row:
    """`method` is "auto", which is `train(policy="auto")`; "keep-bonus", a control; or "ars"."""
    shape = "unbounded" if method == "ars" else "linear"
    player = player_for(env, engine, policy=shape, activation="tanh", scale_actions=True)
    rng, simulated = np.random.default_rng(draw_seed(seed)), time_the_engine(player)
    started, others = time.perf_counter(), {}
    if method == "ars":
        weights = ars.train_ars(player, budget, rng, **ars.SETTINGS[env])
        final, row = Candidate(player.network, weights), dict[str, Any]()
    else:
        trainer = AutoTrainer(player, levels, Pace(player, budget), rng, shaping=method == "auto")
        for _ in trainer.run():
            pass
        final, row = trainer.best, {"train_return": trainer.score, "curve": trainer.curve}
    seconds = time.perf_counter() - started
    if method == "auto" and controls and trainer.leader is not None:
        others = {"real": trainer.leader.candidate, "fitted": trainer.fitted or final}
    judge, policy = Player(env), player.policy(final.weights, final.network, ranged=True)
    for name, (judge.network, weights) in others.items():
        row[name] = float(judge.unseen_returns(weights[None], unseen)[0])
    if method == "auto" and policy.ranges is not None:
        row["integer"] = float(
            unseen_returns(env, FixedPolicy(policy, policy.ranges), unseen).mean()
        )
    return row | {
        "heldout_return": float(unseen_returns(env, policy, unseen).mean()),
        "layers": "-".join(map(str, final.network.widths)),
        "bytes": float_header(policy)[1],
        "episodes": player.episodes,
        "steps": player.steps,
        "seconds": seconds,
        "outside_simulator": 1 - sum(simulated) / seconds,
        "engine": player.engine.name,
        "policy": to_bytes(policy),
    }
