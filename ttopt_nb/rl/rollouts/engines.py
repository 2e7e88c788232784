"""Which engine plays a task. One that cannot do so says why and hands over to the next."""

import warnings
from typing import Any

import numba

from ttopt_nb.rl.rollouts import lander
from ttopt_nb.rl.rollouts.compiled_engine import CompiledEngine
from ttopt_nb.rl.rollouts.gymnasium_engine import GymnasiumEngine
from ttopt_nb.rl.rollouts.planar.support import Unsupported
from ttopt_nb.rl.rollouts.rules import RULES, UNDERSTOOD_OPTIONS
from ttopt_nb.rl.tasks import Task, full_id, make_env
from ttopt_nb.support.checks import ENGINES, one_of

Engine = CompiledEngine | GymnasiumEngine


def _hand_over(task: Task, failed: str, reason: object, successor: str) -> None:
    message = f"the {failed} engine cannot play {task}: {reason}; using {successor} instead"
    warnings.warn(message, RuntimeWarning, stacklevel=5)


def _exact_engine(task: str, options: dict[str, Any]) -> Engine | None:
    """The fast engine that gives Gymnasium's very episodes, if it passes its check."""
    engine: Engine
    try:
        if task == lander.TASK:
            engine, fault = (
                GymnasiumEngine(lander.quick_lander, {}, "lander"),
                lander.disagreement(),
            )
        else:
            engine = CompiledEngine(task, options)
            fault = engine.disagreement()
    except (OSError, AttributeError) as error:  # a library has moved what the engine reads
        fault = str(error)
    if fault is None:
        return engine
    _hand_over(task, "lander" if task == lander.TASK else "mujoco", fault, "Gymnasium")
    return None


def engine_for(task: Task, wanted: str | None, options: dict[str, Any]) -> Engine:
    """None asks for the fastest engine that gives Gymnasium's very episodes."""
    if wanted is not None and one_of("engine", wanted, ENGINES) == "gymnasium":
        return GymnasiumEngine(task, options)
    name, unknown = full_id(task), set(options) - set(UNDERSTOOD_OPTIONS)
    if isinstance(task, str) and ":" in task:  # the module may register a task of its own
        make_env(task, **options).close()
        name = full_id(task)
    compiled = name in RULES and not numba.config.DISABLE_JIT and not unknown
    fast = (compiled or (name == lander.TASK and not options)) and _exact_engine(name, options)
    engine = fast or GymnasiumEngine(task, options)
    if wanted in ("planar", "mujoco") and not compiled:
        lack = f"it lacks {', '.join(sorted(unknown))}" if name in RULES and unknown else None
        lack = lack or f"it needs the JIT and one of {', '.join(RULES)}"
        _hand_over(task, str(wanted), lack, "Gymnasium")
    if isinstance(engine, CompiledEngine) and wanted in ("fastest", "planar"):
        try:
            engine.go_planar()
        except (Unsupported, AttributeError) as error:
            _hand_over(task, "planar", error, "MuJoCo")
    return engine
