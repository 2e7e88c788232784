"""Holding the planar physics to MuJoCo, one step at a time, before it is trusted."""

import copy
from typing import Any

import mujoco
import numpy as np

from ttopt_nb.rl.rollouts.planar.kernel import stepper
from ttopt_nb.rl.rollouts.planar.lanes import Format
from ttopt_nb.rl.rollouts.planar.model import read_model
from ttopt_nb.rl.rollouts.planar.support import Imprecise, Unsupported
from ttopt_nb.rl.rollouts.state import FIRST_JOINT_FORCE, SITE, rows_for
from ttopt_nb.rl.tasks import quiet_mujoco
from ttopt_nb.support.arrays import Floats

_STEPS, _HELD = 320, 20
_TOLERANCE = 1e-6
# In single precision, errors are taken relative to a number's size where that is above 1. A contact
# or a limit may begin one evaluation sooner or later, so a few steps may exceed the tolerance.
_SINGLE_TOLERANCE, _SINGLE_MEDIAN, _SINGLE_OUTLIERS = 1e-3, 5e-5, 3


def converged(model: Any) -> Any:
    """A copy whose solver does not stop early. By default it can leave errors of 1e-5."""
    exact = copy.copy(model)
    exact.opt.tolerance = 1e-16
    return exact


def state_of(model: Any, data: Any) -> Floats:
    """A column of the state, from an `MjData`."""
    rows = rows_for(model.nv, model.nu)
    column = np.zeros(rows.end)
    column[FIRST_JOINT_FORCE] = data.qfrc_constraint[0]
    column[SITE : rows.qpos] = data.site_xpos[0] if model.nsite else 0.0
    column[rows.qpos :] = np.concatenate([data.qpos, data.qvel, data.qacc_warmstart, data.ctrl])
    return column


def stepped(advance: Any, vectors: Format, columns: Floats) -> Floats:
    """Each of (n, rows) states after one step; n is a multiple of the lanes."""
    tables = columns.reshape(-1, vectors.lanes, columns.shape[1]).transpose(0, 2, 1)
    states = np.array(tables, np.float32 if vectors.single else np.float64, order="C")
    for state in states:
        advance((state,))
    return states.transpose(0, 2, 1).reshape(columns.shape).astype(np.float64)


def thrash(model: Any, frame_skip: int) -> tuple[Floats, Floats]:
    """States before and after steps at full force, which throw a body down and into its limits."""
    data, draws, pairs = mujoco.MjData(model), np.random.default_rng(0), []
    for step in range(_STEPS):
        if step % _HELD == 0:
            data.ctrl[:] = np.where(draws.random(model.nu) < 0.5, *model.actuator_ctrlrange.T)
        before = state_of(model, data)
        mujoco.mj_step(model, data, frame_skip)
        pairs.append((before, state_of(model, data)))
    return np.array(pairs)[:, 0], np.array(pairs)[:, 1]


def checked_stepper(model: Any, frame_skip: int, sensing: bool, vectors: Format) -> Any:
    """The model's kernel. Raises `Unsupported` if there is none, or if it differs from MuJoCo."""
    advance = stepper(read_model(model), frame_skip, sensing, vectors)
    rows = rows_for(model.nv, model.nu)
    with quiet_mujoco():
        before, after = thrash(converged(model), frame_skip)
    compared = slice(FIRST_JOINT_FORCE if sensing else rows.qpos, rows.qacc)
    ours, theirs = stepped(advance, vectors, before)[:, compared], after[:, compared]
    if vectors.single:
        errors = np.sort((np.abs(ours - theirs) / np.maximum(np.abs(theirs), 1)).max(axis=1))
        close = errors[-1 - _SINGLE_OUTLIERS] <= _SINGLE_TOLERANCE
        if not (close and np.median(errors) <= _SINGLE_MEDIAN):  # which NaN fails too
            raise Imprecise(f"a step differs from MuJoCo's by {errors[-1]:.1e}")
    elif not (error := np.abs(ours - theirs).max()) <= _TOLERANCE:
        raise Unsupported(f"a step differs from MuJoCo's by {error:.1e}")
    return advance
