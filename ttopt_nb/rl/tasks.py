"""Making Gymnasium tasks, and the network that fits a task's spaces."""

import ast
import contextlib
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import cloudpickle
import gymnasium
import mujoco
import numpy as np

from ttopt_nb.rl.interface import interface_of
from ttopt_nb.rl.network import ACTIVATIONS, KINDS, Network, bare_network, with_layers
from ttopt_nb.support.checks import one_of, whole_number

Task = str | Callable[..., gymnasium.Env]
SHAPES = {"toeplitz": 2, "linear": 0, "unbounded": 0}  # and their hidden layers
_NO_BOUND = 1e15  # some tasks write the largest float32 for an action that has none
DEFAULT_HORIZON = 1000  # for a task with no time limit of its own
_BOX2D_ADVICE = "Where Box2D has no wheel, `pip install swig box2d-py` builds it with a compiler."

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
            return gymnasium.make(task, **{"disable_env_checker": True} | options)
    except (gymnasium.error.Error, ImportError) as error:
        advice = f" {_BOX2D_ADVICE}" if "Box2D" in str(error) else ""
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


def horizon_of(env: gymnasium.Env) -> int:
    """The most steps that an episode takes."""
    layer: Any = env
    limits = []
    while isinstance(layer, gymnasium.Wrapper):
        if isinstance(layer, gymnasium.wrappers.TimeLimit):
            limits.append(int(layer._max_episode_steps))
        layer = layer.env
    return min(limits, default=DEFAULT_HORIZON)


def checked_options(options: Any) -> dict[str, Any]:
    """`env_options`, which a policy file must be able to keep as text."""
    with contextlib.suppress(ValueError, SyntaxError, TypeError, AttributeError):
        plain = {
            k: v.item() if isinstance(v, np.generic) else v for k, v in (options or {}).items()
        }
        if all(isinstance(name, str) for name in plain) and read_literal(repr(plain)) == plain:
            return plain
    raise ValueError(
        f"env_options must map names to numbers, text, or lists or dicts of those; got {options!r}"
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
