"""Making Gymnasium tasks, and the network that fits a task's spaces."""

import ast
import contextlib
import copy
import dataclasses
import functools
import math
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import cloudpickle
import gymnasium
import mujoco
import numpy as np

from ttopt_nb.rl import box2d_tasks
from ttopt_nb.rl.interface import interface_of
from ttopt_nb.rl.lander.stand_in import BOX2D_ADVICE, StandInLander
from ttopt_nb.rl.network import ACTIVATIONS, KINDS, Network, bare_network, with_layers
from ttopt_nb.support.checks import one_of, real_values, whole_number

Task = str | Callable[..., gymnasium.Env]
SHAPES = {"toeplitz": 2, "linear": 0, "unbounded": 0}  # and their hidden layers
_NO_BOUND = 1e15  # some tasks write the largest float32 for an action that has none
# Without a `TimeLimit`: the fewest steps that a run allows for an episode, and the most it plays.
DEFAULT_HORIZON = 1000
LONGEST_EPISODE = 10_000
_BOX2D_LANDER = "gymnasium.envs.box2d.lunar_lander:LunarLander"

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


def make_env(task: Task, /, **options: Any) -> Any:
    make = functools.partial(_new_env, task, options)
    return box2d_tasks.mended(make(), make)


def uses_stand_in(task: Task) -> bool:
    """Whether even its returns on unseen starts come from our lander, for want of Box2D."""
    with make_env(task) as env:
        return isinstance(env.unwrapped, StandInLander)


def _from_the_registry(task: str, options: dict[str, Any]) -> gymnasium.Env:
    try:
        return gymnasium.make(task, **options)
    except gymnasium.error.DependencyNotInstalled:
        spec = gymnasium.registry.get(full_id(task))
        if spec is None or spec.entry_point != _BOX2D_LANDER:
            raise
    return gymnasium.make(dataclasses.replace(spec, entry_point=StandInLander), **options)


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


def _plain(value: Any) -> Any:
    """Python's own numbers and text in place of NumPy's, and of paths."""
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        return value.item()
    if isinstance(value, os.PathLike):
        # Without "./", Gymnasium would look for a relative path among its own models.
        return os.path.join(os.curdir, value)
    if isinstance(value, Mapping):
        return {_plain(key): _plain(part) for key, part in value.items()}
    if isinstance(value, list):
        return [_plain(part) for part in value]
    if isinstance(value, tuple):
        return tuple(_plain(part) for part in value)
    return value


def checked_options(options: Any) -> dict[str, Any]:
    """`env_options`, which a policy file must be able to keep as text."""
    with contextlib.suppress(ValueError, SyntaxError, TypeError):
        plain = {} if options is None else _plain(options)
        named = isinstance(plain, dict) and all(isinstance(name, str) for name in plain)
        if named and read_literal(repr(plain)) == plain:
            return dict(plain)
    raise ValueError(
        "env_options must map names to numbers, text, paths, or lists, tuples or dicts of those; "
        f"got {options!r}"
    )


def read_literal(text: str) -> Any:
    """A Python literal, in which inf may stand too."""

    class Infinity(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.expr:
            return ast.Constant(math.inf) if node.id == "inf" else node

    return ast.literal_eval(Infinity().visit(ast.parse(text.strip(), mode="eval")))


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


def network_for(
    task: Task, env: Any, kind: str, hidden: int | None, activation: str | None, scale_actions: bool
) -> Network:
    """A network for `env`'s spaces; `hidden` and `activation` default to the paper's."""
    interface, acted = interface_of(env), env.action_space
    if interface.counts:
        low, high = np.full(interface.outputs, -np.inf), np.full(interface.outputs, np.inf)
    else:
        low, high = (end.astype(np.float64).ravel() for end in (acted.low, acted.high))
        low, high = (
            np.where(abs(end) < _NO_BOUND, end, np.inf * side)
            for end, side in ((low, -1), (high, 1))
        )
        if not scale_actions:
            low = np.where(np.isfinite(low), low, np.minimum(high - 2, -1))
            high = np.where(np.isfinite(high), high, np.maximum(low + 2, 1))
            overlaps = (low < 1) & (high > -1)
            low, high = np.where(overlaps, np.clip([low, high], -1, 1), [low, high])
    usual = PAPER_SHAPES.get(full_id(task), (8, "tanh"))
    units = whole_number("hidden", usual[0] if hidden is None else hidden)
    relu = one_of("activation", activation or usual[1], ACTIVATIONS) == "relu"
    bare = bare_network(relu, bool(acted.dtype == np.float32), interface.inputs, low, high)
    return with_layers(bare, KINDS[one_of("policy", kind, SHAPES)], [units] * SHAPES[kind])
