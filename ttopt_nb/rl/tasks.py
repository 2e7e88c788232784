"""Making Gymnasium tasks, and the network that fits a task's spaces."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
import mujoco
import numpy as np
from gymnasium import spaces

from ttopt_nb.rl.network import ACTIVATIONS, KINDS, Network
from ttopt_nb.support.checks import one_of, whole_number

Task = str | Callable[[], gymnasium.Env]
DEFAULT_HORIZON = 1000  # for a task with no time limit of its own

# Hidden units and activation, from the paper's settings table.
PAPER_SHAPES = {
    "Swimmer-v5": (8, "tanh"),
    "LunarLanderContinuous-v3": (8, "relu"),
    "InvertedPendulum-v5": (4, "tanh"),
    "HalfCheetah-v5": (4, "tanh"),
}


@contextlib.contextmanager
def quiet_mujoco() -> Iterator[None]:
    """MuJoCo's own handler prints each warning and appends it to a file in the working folder."""
    handler = mujoco.get_mju_user_warning()
    mujoco.set_mju_user_warning(lambda message: None)
    try:
        yield
    finally:
        mujoco.set_mju_user_warning(handler)


def make_env(task: Task, **options: Any) -> Any:
    if callable(task):
        with quiet_mujoco():
            env = task()
        if not isinstance(env, gymnasium.Env):
            raise TypeError(f"the task's function gave {env!r}; expected a gymnasium.Env")
        return env
    if not isinstance(task, str):
        raise TypeError(f"a task is a Gymnasium id or a function that makes one, got {task!r}")
    try:
        with quiet_mujoco(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "(?s).*(out of date|__module__ attribute)")
            return gymnasium.make(task, disable_env_checker=True, **options)
    except (gymnasium.error.Error, ImportError) as error:
        raise ValueError(f"cannot make the task {task!r}: {error}") from error


def horizon_of(env: gymnasium.Env) -> int:
    """The most steps that an episode takes."""
    layer: Any = env
    while isinstance(layer, gymnasium.Wrapper):
        if isinstance(layer, gymnasium.wrappers.TimeLimit):
            return int(layer._max_episode_steps)
        layer = layer.env
    return DEFAULT_HORIZON


def first_action(env: gymnasium.Env) -> int | None:
    """The number of a discrete task's first action; None for a continuous task."""
    space = env.action_space
    return int(space.start) if isinstance(space, spaces.Discrete) else None


def network_for(
    task: Task, env: Any, kind: str, hidden: int | None, activation: str | None, scale_actions: bool
) -> Network:
    """A network for `env`'s spaces; `hidden` and `activation` default to the paper's."""
    seen, acted = env.observation_space, env.action_space
    if not isinstance(seen, spaces.Box) or len(seen.shape) != 1:
        raise ValueError(f"observations must be vectors (a one-dimensional Box), got {seen}")
    if isinstance(acted, spaces.Discrete):
        low, high = np.full(acted.n, -np.inf), np.full(acted.n, np.inf)
    elif isinstance(acted, spaces.Box) and len(acted.shape) == 1 and acted.dtype.kind == "f":
        low, high = acted.low.astype(np.float64), acted.high.astype(np.float64)
        low = np.where(np.isfinite(low), low, np.minimum(high - 2, -1))
        high = np.where(np.isfinite(high), high, np.maximum(low + 2, 1))
        if not scale_actions:
            overlaps = (low < 1) & (high > -1)
            low, high = np.where(overlaps, np.clip([low, high], -1, 1), [low, high])
    else:
        raise ValueError(f"actions must be Discrete or a vector of floats (Box), got {acted}")
    usual = PAPER_SHAPES.get(task if isinstance(task, str) else "", (8, "tanh"))
    return Network(
        KINDS[one_of("policy", kind, KINDS)],
        whole_number("hidden", usual[0] if hidden is None else hidden),
        one_of("activation", activation or usual[1], ACTIVATIONS) == "relu",
        bool(acted.dtype == np.float32),
        np.zeros(seen.shape),
        np.ones(seen.shape),
        low,
        high,
    )
