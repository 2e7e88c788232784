"""The physics of one model as a Numba kernel, cached on disk under the model's numbers."""

import functools
import hashlib
from typing import Any

from numba import types
from numba.extending import intrinsic

from ttopt_nb.rl.rollouts.planar.integrators import Data, step
from ttopt_nb.rl.rollouts.planar.lanes import Cell, emitting, row_of
from ttopt_nb.rl.rollouts.planar.model import Model
from ttopt_nb.rl.rollouts.state import DIVERGED, FIRST_JOINT_FORCE, SITE, rows_for
from ttopt_nb.support.jit import Floats, kernel

_REQUESTS: dict[str, tuple[Model, int, bool]] = {}


@intrinsic(prefer_literal=True)
def _physics(typing_context: Any, key: Any, state: Any) -> Any:
    model, frame_skip, sensing = _REQUESTS[key.literal_value]
    joints, motors = len(model.joints), len(model.motors)
    rows = rows_for(joints, motors)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = context.make_array(state)(context, builder, arguments[1]).data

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

    return types.none(key, state), generate


@functools.cache
def stepper(model: Model, frame_skip: int, sensing: bool) -> Any:
    """A compiled `advance(state)`. With `sensing` it also fills in the site and the joint force."""
    request = model, frame_skip, sensing
    key = hashlib.sha256(repr(request).encode()).hexdigest()[:16]
    _REQUESTS[key] = request

    def advance(state: Floats) -> bool:
        _physics(key, state)
        return True

    advance.__qualname__ = f"advance_{key}"  # names its cache files and its machine code
    compiled: Any = kernel(advance)
    compiled.compile((types.float64[:, ::1],))
    return compiled
