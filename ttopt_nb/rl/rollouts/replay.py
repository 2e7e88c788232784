"""Whether a task's episode depends on its seed and its actions alone, as the engines assume."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
import numpy as np
from gymnasium.wrappers import NormalizeObservation, NormalizeReward

from ttopt_nb.rl.interface import interface_of
from ttopt_nb.rl.tasks import horizon_of, quiet_mujoco, reward_of
from ttopt_nb.support.arrays import Floats

_SAMPLED_STEPS = 20


def sample_of(env: Any) -> Floats:
    """The observations and rewards of a few steps that are the same each time."""
    draws, space, interface = np.random.default_rng(0), env.action_space, interface_of(env)
    seen = [interface.vector(env.reset(seed=0)[0])]
    with quiet_mujoco():
        for _ in range(min(_SAMPLED_STEPS, horizon_of(env))):
            action = interface.action(draws.uniform(-1, 1, interface.outputs), False)
            if not interface.counts:
                action = action.clip(space.low, space.high).astype(space.dtype)
            observation, reward, terminated, truncated, _ = env.step(action)
            seen += [interface.vector(observation), np.array([reward_of(reward)])]
            if terminated or truncated:
                break
    return np.concatenate(seen)


def are_equal(first: Floats, second: Floats) -> bool:
    return np.array_equal(first, second, equal_nan=True)


def replays(env: Any) -> bool:
    return are_equal(sample_of(env), sample_of(env))


def _wrappers_of(env: Any) -> Iterator[Any]:
    """From the outside in."""
    while isinstance(env, gymnasium.Wrapper):
        yield env
        env = env.env


def _refusal(wrapper: Any) -> ValueError:
    return ValueError(
        f"the task's wrapper {type(wrapper).__name__} carries state from one episode to the next. "
        "A saved policy would lack that state, and earn another return than the one reported. "
        'Remove the wrapper (policy="auto" scales its inputs itself), freeze its statistics, or '
        "let the seed of `reset` decide all that it does"
    )


def refuse_running_statistics(env: Any) -> None:
    for wrapper in _wrappers_of(env):
        normalizes = isinstance(wrapper, NormalizeObservation | NormalizeReward)
        if normalizes and wrapper.update_running_mean:
            raise _refusal(wrapper)


def _wrapper_that_does_not_replay(env: Any) -> Any:
    """None if the cause lies within the wrappers."""
    for wrapper in _wrappers_of(env):
        with contextlib.suppress(ValueError):  # the wrapper may adapt spaces that we cannot play
            if replays(wrapper.env):
                return wrapper
    return None


def refuse_a_wrapper_with_a_memory(env: Any, make: Callable[[], Any]) -> None:
    """`env` does not replay. Noise is harmless, and tells two new environments apart as well."""
    wrapper = _wrapper_that_does_not_replay(env)
    if wrapper is None:
        return
    with make() as first, make() as second:
        if are_equal(sample_of(first), sample_of(second)):
            raise _refusal(wrapper)
