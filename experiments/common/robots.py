"""The robots of the paper's day, for `rl_finetune.py`.

Before version 2.1.1, MuJoCo gave a capsule the mass and the inertia of a cylinder that is longer by
half its radius at each end. Policies from that time need those masses; Humanoid even observes them.
"""

import warnings
from typing import Any

import gymnasium
import mujoco
import numpy as np

from ttopt_nb.rl.tasks import make_env

_INERTIAL_FIELDS = ("body_mass", "body_inertia", "body_ipos", "body_iquat")


def _with_cylinders(file: str) -> Any:
    """The model in `file`, with such a cylinder in place of each capsule."""
    spec = mujoco.MjSpec.from_file(file)
    for geom in spec.geoms:
        if geom.type != mujoco.mjtGeom.mjGEOM_CAPSULE:
            continue
        geom.type, added = mujoco.mjtGeom.mjGEOM_CYLINDER, geom.size[0] / 2
        if np.isnan(geom.fromto[0]):
            geom.size[1] += added
        else:  # it is given by its two ends
            first, last = np.reshape(geom.fromto, (2, 3))
            outwards = added * (last - first) / np.linalg.norm(last - first)
            geom.fromto = np.concatenate([first - outwards, last + outwards])
    with warnings.catch_warnings():  # MuJoCo deprecates it, and Gymnasium's HalfCheetah has it
        warnings.filterwarnings("ignore", ".*settotalmass")
        return spec.compile()


def old_robot(task: str, **options: Any) -> Any:
    """A Gymnasium MuJoCo task with the old masses. Its shapes, and so its contacts, stay."""
    env = make_env(task, **options)
    robot = env.unwrapped
    old = _with_cylinders(robot.fullpath)
    for field in _INERTIAL_FIELDS:
        getattr(robot.model, field)[:] = getattr(old, field)
    mujoco.mj_setConst(robot.model, mujoco.MjData(robot.model))
    if task.startswith("Humanoid"):
        # Its control cost was that of the clipped actions. Today's is of those that it is given.
        return gymnasium.wrappers.ClipAction(env)
    return env
