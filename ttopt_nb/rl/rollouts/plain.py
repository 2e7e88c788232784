"""A policy in a plain Gymnasium loop, with none of the engines' machinery."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ttopt_nb.rl.interface import interface_of
from ttopt_nb.rl.player import UNSEEN_STARTS
from ttopt_nb.rl.policy import Policy
from ttopt_nb.rl.tasks import Task, horizon_of, make_env, quiet_mujoco, reward_of
from ttopt_nb.support.arrays import Floats


def rewards(env: Any, policy: Any, seed: int) -> Iterator[float]:
    """Play one episode, yielding each step's reward."""
    observation, _ = env.reset(seed=seed)
    for _ in range(horizon_of(env)):
        observation, reward, terminated, truncated, _ = env.step(policy(observation))
        yield reward_of(reward)
        if terminated or truncated:
            return


def unseen_returns(task: Task, policy: Any, episodes: int) -> Floats:
    """`policy` is a `Policy`, or its twin in integers."""
    with make_env(task, **policy.env_options) as env, quiet_mujoco():
        theirs, ours = interface_of(env), policy.interface
        if theirs != ours:
            raise ValueError(
                f"the policy has {ours.inputs} inputs and {ours.outputs} outputs for other spaces "
                f"than those of {task}: {env.observation_space} and {env.action_space}"
            )
        return np.array([sum(rewards(env, policy, seed)) for seed in UNSEEN_STARTS[:episodes]])


def observed_ranges(task: Task, policy: Policy, episodes: int) -> Floats:
    """The lowest and the highest value of each input, on starts that are not among the unseen."""
    seen = []

    def watched(observation: Any) -> Any:
        seen.append(policy.interface.vector(observation))
        return policy(observation)

    with make_env(task, **policy.env_options) as env, quiet_mujoco():
        for seed in range(episodes):
            sum(rewards(env, watched, seed))
    finite = np.array(seen)[np.isfinite(seen).all(axis=1)]
    return np.array([finite.min(axis=0), finite.max(axis=0)])
