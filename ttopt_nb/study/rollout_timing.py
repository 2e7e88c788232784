"""Timings of rollouts, for `speed.py`."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from scipy.linalg import toeplitz

from ttopt_nb import maximize
from ttopt_nb.jit import Floats
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.rollouts.mujoco_library import replay_bare
from ttopt_nb.rl.tasks import make_env, quiet_mujoco
from ttopt_nb.study.search_timing import median_times

_SEARCHED, _FEW = 4, 8


def numpy_policy(weights: Floats, inputs: int, hidden: int, outputs: int) -> Any:
    """The paper's tanh policy as one would write it in NumPy."""
    sizes = [hidden + inputs - 1, hidden, 2 * hidden - 1, hidden]
    v1, b1, v2, b2, v3 = np.split(weights, np.cumsum(sizes))
    w1, w2, w3 = (
        toeplitz(v[:m], np.r_[v[0], v[m:]]) for v, m in ((v1, hidden), (v2, hidden), (v3, outputs))
    )
    return lambda seen: np.tanh(w3 @ np.tanh(w2 @ np.tanh(w1 @ seen + b1) + b2))


def _actions(env: Any, policy: Any) -> list[Floats]:
    (observation, _), actions, ended = env.reset(seed=0), [], False
    while not ended:
        actions.append(policy(observation))
        observation, _, terminated, truncated, _ = env.step(actions[-1])
        ended = terminated or truncated
    return actions


def _playing(player: Player, weights: Floats, threads: int) -> Callable[[], float]:
    def play() -> float:
        numba.set_num_threads(threads)
        return player.play(weights, np.zeros(len(weights), np.int64)).steps.sum()

    return play


def step_times(task: str, episodes: int, repeats: int, threads: int) -> dict[str, float]:
    """Seconds for a step of whole episodes, under the policies that a short search plays last.

    `mj_step` alone replays the actions of the first few of them.
    """
    planar, exact, env = Player(task, engine="planar"), Player(task), make_env(task)
    tried = []

    def objective(weights: Floats) -> Floats:
        tried.append(weights)
        return planar.returns(weights, [0])[:, 0]

    options: dict[str, Any] = {"levels": 3, "method": "paper", "batched": True, "rng": 0}
    maximize(objective, [(-1, 1)] * planar.size, budget=_SEARCHED * episodes, **options)
    weights = np.concatenate(tried)[-episodes:]
    few = weights[:: max(episodes // _FEW, 1)]
    shape = len(exact.network.mean), int(exact.network.widths[1]), len(exact.network.low)
    engine: Any = exact.engine
    rows = engine.simulator.rows
    column = np.r_[np.zeros(rows.qpos), engine.start(0)]
    recorded = [np.array(_actions(env, exact.policy(row)), np.float64) for row in few]

    def bare() -> float:
        for actions in recorded:
            replay_bare(engine.simulator.library, rows, column, actions)
        return sum(map(len, recorded))

    contenders = {
        "mj_step": bare,
        "Gymnasium": lambda: sum(len(_actions(env, numpy_policy(row, *shape))) for row in few),
        "mujoco": _playing(exact, few, 1),
        "planar": _playing(planar, weights, 1),
        "planar, 2 threads": _playing(planar, weights, threads),
        "planar, alone": lambda: sum(_playing(planar, row[None], 1)() for row in few),
    }
    with quiet_mujoco():
        steps = [play() for play in contenders.values()]  # compiling is not part of the time
        seconds = median_times(repeats, *contenders.values())
    return dict(zip(contenders, np.divide(seconds, steps).tolist(), strict=True))


def rollout_step(task: str, episodes: int, repeats: int, threads: int) -> list[float]:
    """Four of `step_times`: bare `mj_step`, ours on one thread and on `threads`, and Gymnasium."""
    seconds = step_times(task, episodes, repeats, threads)
    return [seconds[name] for name in ("mj_step", "planar", "planar, 2 threads", "Gymnasium")]
