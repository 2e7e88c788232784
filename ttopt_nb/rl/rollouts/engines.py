"""Which engine plays a task, by its environment's class, model and settings, and never by its id.

One that cannot do so says why and hands over to the next.
"""

from typing import Any

import gymnasium
import numba

from ttopt_nb.rl.compiled_task import PlantEnv
from ttopt_nb.rl.lander.stand_in import BOX2D_ADVICE
from ttopt_nb.rl.rollouts import classic_control
from ttopt_nb.rl.rollouts.compiled_engine import CompiledEngine
from ttopt_nb.rl.rollouts.gymnasium_engine import GymnasiumEngine
from ttopt_nb.rl.rollouts.lander_engine import LanderEngine
from ttopt_nb.rl.rollouts.mujoco_engine import MujocoEngine
from ttopt_nb.rl.rollouts.planar.engine import Planar32Engine, PlanarEngine
from ttopt_nb.rl.rollouts.planar.support import Imprecise, Unsupported
from ttopt_nb.rl.rollouts.plant_engine import PlantEngine
from ttopt_nb.rl.tasks import Task, make_env
from ttopt_nb.support.checks import ENGINES, one_of, warn

Engine = CompiledEngine | GymnasiumEngine
_MUJOCO_TASKS = {
    "mujoco.inverted_pendulum_v5.InvertedPendulumEnv": "InvertedPendulum-v5",
    "mujoco.inverted_double_pendulum_v5.InvertedDoublePendulumEnv": "InvertedDoublePendulum-v5",
    "mujoco.swimmer_v5.SwimmerEnv": "Swimmer-v5",
    "mujoco.half_cheetah_v5.HalfCheetahEnv": "HalfCheetah-v5",
    "mujoco.hopper_v5.HopperEnv": "Hopper-v5",
    "mujoco.walker2d_v5.Walker2dEnv": "Walker2d-v5",
}
_LANDER, _PLANT = "box2d.lunar_lander.LunarLander", "ttopt_nb.rl.compiled_task.PlantEnv"
_STAND_IN = "ttopt_nb.rl.lander.stand_in.StandInLander"
_KNOWN = {*_MUJOCO_TASKS, *classic_control.PLANTS, _LANDER, _STAND_IN, _PLANT}
_HARMLESS = (
    gymnasium.wrappers.TimeLimit,
    gymnasium.wrappers.OrderEnforcing,
    gymnasium.wrappers.PassiveEnvChecker,
)


def _hand_over(task: Task, failed: str, reason: object, successor: str) -> None:
    warn(f"the {failed} engine cannot play {task}: {reason}; using {successor} instead")


def _outer_departure(env: Any) -> str | None:
    """The innermost wrapper that may change an episode."""
    departure = None
    while isinstance(env, gymnasium.Wrapper):
        if type(env) not in _HARMLESS:
            departure = f"it is wrapped in {type(env).__name__}"
        env = env.env
    return departure


def _known_class(env: Any) -> tuple[str | None, str | None]:
    """The class that an engine knows, if it is or extends one; and how `env` departs from it."""
    inner, departure = env.unwrapped, _outer_departure(env)
    own = {name for name, value in vars(inner).items() if callable(value)}
    for kind in type(inner).__mro__:
        name = f"{kind.__module__}.{kind.__name__}".removeprefix("gymnasium.envs.")
        if name in _KNOWN:
            replaced = [each for each in own if hasattr(kind, each) and not each.startswith("__")]
            if departure is None and replaced:
                departure = f"it has its own {min(replaced)}"
            return name, departure
        own |= set(vars(kind)) - {"metadata"}
    return None, None


def _fast_engine(kind: str, env: Any) -> tuple[Engine, str | None]:
    """And where it differs from Gymnasium, if it does."""
    inner = env.unwrapped
    if kind == _LANDER:
        lander = LanderEngine(env)
        return lander, lander.disagreement()
    if kind == _STAND_IN:
        return LanderEngine(env), None
    if isinstance(inner, PlantEnv):
        return PlantEngine(env, inner.task.step, inner.task.observe), None
    if kind in classic_control.PLANTS:
        plant = PlantEngine(env, *classic_control.PLANTS[kind])
        return plant, plant.disagreement()
    engine = MujocoEngine(_MUJOCO_TASKS[kind], env)
    return engine, engine.disagreement()


def _planar_engine(task: Task, exact: MujocoEngine, single: bool) -> Engine:
    """The planar engine in this precision, or the fastest after it that matches MuJoCo."""
    try:
        return Planar32Engine(exact) if single else PlanarEngine(exact)
    except Imprecise as error:
        _hand_over(task, "planar32", error, "double precision")
        return _planar_engine(task, exact, single=False)
    except (Unsupported, AttributeError) as error:  # a release of MuJoCo may drop a field
        _hand_over(task, "planar", error, "MuJoCo")
        return exact


def _needs_gymnasium(kind: str, wanted: str | None) -> bool:
    """Our plants and our lander round otherwise than Gymnasium, so they must be asked for."""
    if wanted == "gymnasium" or numba.config.DISABLE_JIT:
        return True
    if kind in classic_control.PLANTS:
        return wanted != "fastest"
    return kind == _LANDER and wanted in (None, "mujoco")


def engine_for(task: Task, wanted: str | None, options: dict[str, Any]) -> Engine:
    """None asks for the fastest engine that gives Gymnasium's very episodes."""
    if wanted is not None:
        one_of("engine", wanted, ENGINES)
    env = make_env(task, **options)
    kind, fault = _known_class(env)
    runs_on_mujoco = kind in _MUJOCO_TASKS and not numba.config.DISABLE_JIT
    if wanted in ("planar32", "planar", "mujoco") and not runs_on_mujoco:
        needs = f"it needs the JIT and the class of one of {', '.join(_MUJOCO_TASKS.values())}"
        _hand_over(task, str(wanted), needs, "another")
    if kind == _STAND_IN and wanted == "gymnasium":
        raise ValueError(f"Gymnasium's own {task} needs Box2D. {BOX2D_ADVICE}")
    if kind is None or _needs_gymnasium(kind, wanted):
        return GymnasiumEngine(task, options, env)
    if kind == _LANDER and env.unwrapped.enable_wind:
        fault = "it has wind"
    if fault is None:
        try:
            engine, fault = _fast_engine(kind, env)
        except (OSError, AttributeError) as error:  # a library has moved what the engine reads
            fault = str(error)
    if fault is not None:
        _hand_over(task, "mujoco" if kind in _MUJOCO_TASKS else "fastest", fault, "Gymnasium")
        return GymnasiumEngine(task, options, env)
    if isinstance(engine, MujocoEngine) and wanted in ("fastest", "planar32", "planar"):
        return _planar_engine(task, engine, single=wanted != "planar")
    return engine
