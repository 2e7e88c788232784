"""The physics, the task and the policy as Numba kernels, cached on disk under their numbers.

Each takes one tuple of contiguous arrays.
"""

import functools
from typing import Any

from numba import types

from ttopt_nb.jit.emitting import Array, emitted_kernel
from ttopt_nb.jit.native import has_avx512
from ttopt_nb.rl.rollouts.planar import policy, task
from ttopt_nb.rl.rollouts.planar.integrators import Data, step
from ttopt_nb.rl.rollouts.planar.lanes import Format, emitting
from ttopt_nb.rl.rollouts.planar.model import Model
from ttopt_nb.rl.rollouts.planar.tables import rows_of
from ttopt_nb.rl.rollouts.rules import Rule
from ttopt_nb.rl.rollouts.state import (
    DIVERGED,
    FIRST_JOINT_FORCE,
    LANES,
    SITE,
    TRAVELLED,
    Rows,
    rows_for,
)

DOUBLES = Format(single=False, lanes=LANES)
SINGLES = Format(single=True, lanes=16 if has_avx512() else 8)
_SINGLE_TABLE, _DOUBLE_TABLE = types.float32[:, ::1], types.float64[:, ::1]
_emitted: Any = None  # each kernel has its own


def _template(arrays: Any) -> bool:
    _emitted(arrays)
    return True


def _advance(
    model: Model, frame_skip: int, sensing: bool, vectors: Format, builder: Any, table: Array
) -> None:
    rows = rows_for(len(model.joints), len(model.motors))
    with emitting(builder, vectors):
        state = rows_of(table, 0, rows.end)
        data = Data(
            qpos=state[rows.qpos : rows.qvel],
            qvel=state[rows.qvel : rows.qacc],
            qacc=state[rows.qacc : rows.ctrl],
            ctrl=state[rows.ctrl :],
            diverged=state[DIVERGED],
            travelled=state[TRAVELLED],
            site=state[SITE : rows.qpos] if sensing else None,
            first_joint_force=state[FIRST_JOINT_FORCE] if sensing else None,
        )
        step(model, data, frame_skip)


@functools.cache
def stepper(model: Model, frame_skip: int, sensing: bool, vectors: Format) -> Any:
    """It advances `(state,)`. With `sensing` it also fills in the site and the joint force."""
    table = _SINGLE_TABLE if vectors.single else _DOUBLE_TABLE
    return emitted_kernel(_template, _advance, (model, frame_skip, sensing, vectors), [table])


@functools.cache
def task_kernel(rule: Rule, rows: Rows, dt: float, vectors: Format) -> Any:
    """`task.judge`, for `(state, observation, outcome)`."""
    return emitted_kernel(_template, task.judge, (rule, rows, dt, vectors), [_SINGLE_TABLE] * 3)


@functools.cache
def policy_kernel(vectors: Format) -> Any:
    """`policy.act`, for a tuple of its arrays."""
    by_lane = [_SINGLE_TABLE, _DOUBLE_TABLE, _DOUBLE_TABLE, *[_SINGLE_TABLE] * 3]
    shared = [types.int64[:, ::1], *[types.float64[::1]] * 4, types.int64[::1]]
    return emitted_kernel(_template, policy.act, (vectors,), by_lane + shared)
