"""The physics of one model as a Numba kernel, cached on disk under the model's numbers."""

import functools
import hashlib
from types import FunctionType
from typing import Any

from numba import types

from ttopt_nb.jit import Floats, kernel
from ttopt_nb.jit.addresses import emitted
from ttopt_nb.rl.rollouts.planar.integrators import Data, step
from ttopt_nb.rl.rollouts.planar.lanes import Cell, emitting, row_of
from ttopt_nb.rl.rollouts.planar.model import Model
from ttopt_nb.rl.rollouts.state import DIVERGED, FIRST_JOINT_FORCE, SITE, rows_for


def _emit(model: Model, frame_skip: int, sensing: bool, builder: Any, pointer: Any) -> None:
    joints, motors = len(model.joints), len(model.motors)
    rows = rows_for(joints, motors)

    def cells(first: int, count: int) -> list[Cell]:
        return [row_of(pointer, first + offset) for offset in range(count)]

    with emitting(builder):
        data = Data(
            qpos=cells(rows.qpos, joints),
            qvel=cells(rows.qvel, joints),
            qacc=cells(rows.qacc, joints),
            ctrl=cells(rows.ctrl, motors),
            diverged=row_of(pointer, DIVERGED),
            site=cells(SITE, 3) if sensing else None,
            first_joint_force=row_of(pointer, FIRST_JOINT_FORCE) if sensing else None,
        )
        step(model, data, frame_skip)


@functools.cache
def stepper(model: Model, frame_skip: int, sensing: bool) -> Any:
    """A compiled `advance(state)`. With `sensing` it also fills in the site and the joint force."""
    request = model, frame_skip, sensing
    name = "advance_" + hashlib.sha256(repr(request).encode()).hexdigest()[:16]
    # As a global, not a closure, the physics stays out of Numba's own part of the cache key.
    own = globals() | {"_physics": emitted(functools.partial(_emit, *request))}
    advance = FunctionType(_advance.__code__, own, name)
    advance.__qualname__ = name  # of its cache files and its machine code
    compiled: Any = kernel(advance)
    compiled.compile((types.float64[:, ::1],))
    return compiled


_physics: Any = None


def _advance(state: Floats) -> bool:
    _physics(state)
    return True
