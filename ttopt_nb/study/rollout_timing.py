"""Timings of rollouts, for `speed.py`."""

from typing import Any

import numpy as np
from scipy.linalg import toeplitz

from ttopt_nb.jit import Floats
from ttopt_nb.rl import PolicyProblem
from ttopt_nb.rl.mujoco_kernels import replay_bare
from ttopt_nb.rl.tasks import make_env, quiet_mujoco
from ttopt_nb.study.search_timing import median_times, on_threads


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


def rollout_step(task: str, episodes: int, repeats: int, threads: int) -> list[float]:
    """Seconds for a step: bare `mj_step`, ours on one thread and on `threads`, a Gymnasium loop."""
    problem, env = PolicyProblem(task), make_env(task)
    engine: Any = problem._engine
    weights = 1.0 * np.random.default_rng(0).integers(-1, 2, (episodes, problem.size))
    shape = (len(problem._network.mean), problem._network.hidden, len(problem._network.low))
    plain = [numpy_policy(row, *shape) for row in weights]
    start, observation = engine.start_state(0), np.empty(shape[0])
    on_threads(threads, lambda: problem(weights))()  # compiling is not part of the time
    with quiet_mujoco():
        recorded = [np.array(_actions(env, problem.policy(row)), np.float64) for row in weights]
        plain_steps = sum(len(_actions(env, policy)) for policy in plain)
        times = median_times(
            repeats,
            lambda: [
                replay_bare(engine.simulator, start, actions, observation) for actions in recorded
            ],
            on_threads(1, lambda: problem(weights)),
            on_threads(threads, lambda: problem(weights)),
            lambda: [_actions(env, policy) for policy in plain],
        )
    return (np.array(times) / ([sum(map(len, recorded))] * 3 + [plain_steps])).tolist()
