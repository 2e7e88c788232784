"""The features of an `MjModel` that the planar engine lacks."""

from typing import Any

import mujoco
import numpy as np

from ttopt_nb.rl.rollouts.mujoco_library import installed_callbacks, may_run_out_of_memory

# Each of these must be zero throughout. Older releases of MuJoCo have only some of them.
_OPTIONS = "disableflags disableactuator enableflags noslip_iterations wind cone fricmix solmix"
_FIELDS = """
    neq ntendon npair nexclude nflex nplugin nmocap na body_gravcomp
    dof_frictionloss dof_dampingpoly jnt_actfrclimited jnt_stiffnesspoly jnt_springyield
    geom_fluid geom_gap geom_priority geom_adhesion geom_surfacevel
    actuator_trntype actuator_gaintype actuator_biastype actuator_forcelimited
    actuator_armature actuator_damping actuator_dampingpoly actuator_delay
"""
EULER, RK4 = int(mujoco.mjtIntegrator.mjINT_EULER), int(mujoco.mjtIntegrator.mjINT_RK4)
HINGE, SLIDE = int(mujoco.mjtJoint.mjJNT_HINGE), int(mujoco.mjtJoint.mjJNT_SLIDE)


class Unsupported(Exception):
    """The message says what the model uses."""


class Imprecise(Unsupported):
    """Single precision does not match MuJoCo on this model; double precision still may."""


def require(holds: Any, otherwise: str) -> None:
    if not holds:
        raise Unsupported(f"the model has {otherwise}")


def _solver_converges(options: Any) -> bool:
    """Ours is exact, so it stands in only for Newton's method at MuJoCo's defaults, or stricter."""
    enough_turns = options.iterations >= 100 and options.ls_iterations >= 50
    strict = options.tolerance <= 1e-8 and options.ls_tolerance <= 0.01
    return bool(options.solver == int(mujoco.mjtSolver.mjSOL_NEWTON) and enough_turns and strict)


def require_known_features(model: Any) -> None:
    callbacks = installed_callbacks()
    require(not callbacks, f"the callback {' and '.join(callbacks)}")
    require(not may_run_out_of_memory(model), "so little `memory` that MuJoCo may run out of it")
    require(
        _solver_converges(model.opt), "a `solver`, `iterations` or `tolerance` that stops early"
    )
    for owner, names in ((model.opt, _OPTIONS), (model, _FIELDS)):
        for name in names.split():
            require(not np.any(getattr(owner, name, 0)), f"a non-zero `{name}`")
    require(model.opt.integrator in (EULER, RK4), "an integrator other than Euler and RK4")
    require(np.isin(model.jnt_type, (HINGE, SLIDE)).all(), "a ball joint or a free joint")
    require(HINGE in model.jnt_type, "no hinge")
    require((model.dof_parentid[1:] >= 0).all(), "more than one tree")
    slides = np.flatnonzero(model.jnt_type == SLIDE)
    leading = (slides == np.arange(len(slides))).all()
    on_the_root = (model.jnt_bodyid[slides] == model.jnt_bodyid[0]).all()
    require(leading and on_the_root, "a slide joint that is not among the root's first")
