"""Making a task's Gymnasium environment, and reading its id, its horizon and its rewards."""

import contextlib
import copy
import dataclasses
import functools
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import cloudpickle
import gymnasium
import mujoco
import numpy as np
from gymnasium.envs.registration import load_env_creator

from ttopt_nb.rl import box2d_tasks
from ttopt_nb.rl.lander.stand_in import BOX2D_ADVICE
from ttopt_nb.support.checks import real_values

Task = str | Callable[..., gymnasium.Env]
# Without a `TimeLimit`: the fewest steps that a run allows for an episode, and the most it plays.
DEFAULT_HORIZON = 1000
LONGEST_EPISODE = 10_000
_BOX2D_LANDER = "gymnasium.envs.box2d.lunar_lander:LunarLander"
_STAND_IN = "ttopt_nb.rl.lander.stand_in:StandInLander"


@contextlib.contextmanager
def quiet_mujoco() -> Iterator[None]:
    """MuJoCo's own handler prints each warning and appends it to a file in the working folder."""
    handler = mujoco.get_mju_user_warning()
    mujoco.set_mju_user_warning(lambda message: None)
    try:
        yield
    finally:
        mujoco.set_mju_user_warning(handler)


def make_env(task: Task, /, **options: Any) -> Any:
    make = functools.partial(_new_env, task, options)
    return box2d_tasks.mended(make(), make)


def uses_stand_in(task: Task) -> bool:
    """Whether this is a lander that `make_env` must replace by ours, for want of Box2D."""
    spec = gymnasium.registry.get(full_id(task))
    if spec is None or spec.entry_point != _BOX2D_LANDER:
        return False
    try:
        load_env_creator(_BOX2D_LANDER)
    except gymnasium.error.DependencyNotInstalled:
        return True
    return False


def _from_the_registry(task: str, options: dict[str, Any]) -> gymnasium.Env:
    try:
        return gymnasium.make(task, **options)
    except gymnasium.error.DependencyNotInstalled:
        if not uses_stand_in(task):
            raise
    spec = dataclasses.replace(gymnasium.spec(full_id(task)), entry_point=_STAND_IN)
    return gymnasium.make(spec, **options)


def _new_env(task: Task, options: dict[str, Any]) -> Any:
    if callable(task):
        with quiet_mujoco():
            env = task(**options)
        if not isinstance(env, gymnasium.Env):
            raise TypeError(f"the task's function gave {env!r}; expected a gymnasium.Env")
        return env
    if not isinstance(task, str):
        raise TypeError(f"a task is a Gymnasium id or a function that makes one, got {task!r}")
    try:
        with quiet_mujoco(), warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", "(?s).*(out of date|__module__ attribute|latest version)"
            )
            return _from_the_registry(task, {"disable_env_checker": True} | options)
    except (gymnasium.error.Error, ImportError) as error:
        advice = f" {BOX2D_ADVICE}" if "Box2D" in str(error) else ""
        raise ValueError(f"cannot make the task {task!r}: {error}{advice}") from error
    except TypeError as error:
        if not options:
            raise
        raise ValueError(f"cannot make the task {task!r} with {options}: {error}") from error


def pickled_registry() -> list[bytes]:
    """For `register_missing` in a new process, which has seen none of the caller's `register`."""
    specs = []
    for spec in gymnasium.registry.values():
        with contextlib.suppress(Exception):  # a task that needs this one then fails by name
            specs.append(cloudpickle.dumps(spec))
    return specs


def register_missing(specs: list[bytes]) -> None:
    for pickled in specs:
        with contextlib.suppress(Exception):
            spec = cloudpickle.loads(pickled)
            gymnasium.registry.setdefault(spec.id, spec)


def _time_limit_of(env: Any) -> int | None:
    limits = []
    while isinstance(env, gymnasium.Wrapper):
        if isinstance(env, gymnasium.wrappers.TimeLimit):
            limits.append(int(env._max_episode_steps))
        env = env.env
    return min(limits, default=None)


def horizon_of(env: gymnasium.Env) -> int:
    """The most steps that an episode takes."""
    return _time_limit_of(env) or LONGEST_EPISODE


def planned_horizon_of(env: gymnasium.Env) -> int:
    """The steps that a run should allow for an episode, until it has met a longer one.

    A task without a `TimeLimit` may count its own steps, so it plays once with random actions.
    """
    if limit := _time_limit_of(env):
        return limit
    actions = copy.deepcopy(env.action_space)
    actions.seed(0)
    env.reset(seed=0)
    with quiet_mujoco():
        for step in range(1, LONGEST_EPISODE):
            _, _, terminated, truncated, _ = env.step(actions.sample())
            if terminated or truncated:
                return max(step, DEFAULT_HORIZON)
    return LONGEST_EPISODE


def reward_of(given: Any) -> float:
    """What `step` gave as its reward: a number, or an array or a tensor that holds one."""
    if isinstance(given, float | int | np.floating):
        return float(given)
    return float(real_values(given, 1, "the task's reward")[0])


def full_id(task: Task) -> str:
    """The registry's own id, with its version and without a module; "" for a function."""
    if not isinstance(task, str):
        return ""
    name = task.rpartition(":")[2]
    versions = [spec for spec in gymnasium.registry.values() if spec.id.rpartition("-v")[0] == name]
    unversioned = versions and name not in gymnasium.registry
    return max(versions, key=lambda spec: spec.version or 0).id if unversioned else name


def stored_task(name: str) -> str:
    """A task's id that was read from a file. A file must not choose the code that we import."""
    module = name.rpartition(":")[0]
    if module and module not in sys.modules:
        raise ValueError(
            f"the policy's task {name!r} would run the module {module!r}. "
            f"If you trust that module, name the task yourself: --env {name}"
        )
    return name
