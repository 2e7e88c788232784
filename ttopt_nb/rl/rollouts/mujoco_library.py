"""MuJoCo's C library, called from kernels. It simulates one episode, in the state's first lane."""

import ctypes
import functools
import sys
from typing import Any, NamedTuple

import mujoco
import numpy as np

from ttopt_nb.jit import inner, kernel
from ttopt_nb.jit.addresses import doubles_at, integers_at
from ttopt_nb.jit.native import call_c
from ttopt_nb.rl.rollouts.state import DIVERGED, FIRST_JOINT_FORCE, SITE, Rows
from ttopt_nb.support.arrays import Floats, Ints

_DATA, _QPOS, _QVEL, _CTRL, _FORCES, _SITES, _FIRST_COUNTER = range(7)
_BLOW_UPS = "mjWARN_BADQPOS", "mjWARN_BADQVEL", "mjWARN_BADQACC", "mjWARN_BADCTRL"
# Those that change the physics.
_CALLBACKS = "passive", "control", "contactfilter", "sensor", "act_dyn", "act_gain", "act_bias"


class Library(NamedTuple):
    """All that kernels know of MuJoCo. A global would be frozen into their cache."""

    model: int  # address
    data: Ints  # a row for each thread: addresses within its own MjData
    has_site: bool
    frame_skip: int
    mj_step: int = 0  # the addresses of these functions
    mj_forward: int = 0
    mj_reset_data: int = 0


@functools.cache
def _function_addresses() -> tuple[int, ...]:
    """In the very library that MuJoCo's Python bindings have loaded, wherever it is installed."""
    # Windows knows a loaded library by its name. Elsewhere, a look-up in one of the bindings'
    # modules goes on to the libraries that this is linked to.
    name = "mujoco.dll" if sys.platform == "win32" else mujoco._functions.__file__
    library = ctypes.CDLL(name)
    functions = library.mj_step, library.mj_forward, library.mj_resetData
    return tuple(ctypes.cast(function, ctypes.c_void_p).value or 0 for function in functions)


def library_for(model: Any, datas: list[Any], frame_skip: int) -> Library:
    """The caller keeps the `MjModel` and the `MjData` objects alive."""
    kinds = [int(getattr(mujoco.mjtWarning, name)) for name in _BLOW_UPS]
    addresses = []
    for data in datas:
        arrays = [data.qpos, data.qvel, data.ctrl, data.qfrc_constraint, data.site_xpos]
        arrays += [data.warning.number[kind:] for kind in kinds]
        addresses.append([data._address, *(array.ctypes.data for array in arrays)])
    table = np.array(addresses, np.int64)
    return Library(model._address, table, model.nsite > 0, frame_skip, *_function_addresses())


def installed_callbacks() -> list[str]:
    """The hooks, such as `mjcb_passive`, through which this process adds to every model."""
    return [f"mjcb_{name}" for name in _CALLBACKS if getattr(mujoco, f"get_mjcb_{name}")()]


def may_run_out_of_memory(model: Any) -> bool:
    """Whether the model's arena is less than ample for a contact between every two geoms."""
    rows = 2 * model.nv + 10 * model.ngeom * (model.ngeom - 1)
    return bool(model.narena < 2**16 + 64 * rows * (model.nv + 16))


def may_fail(model: Any) -> bool:
    """An error in MuJoCo ends the process, unless the call came through its Python bindings."""
    return bool(model.nplugin or installed_callbacks() or may_run_out_of_memory(model))


@inner
def _send(numbers: Floats, address: int) -> None:
    for i in range(len(numbers)):
        doubles_at(address)[i] = numbers[i]


@inner
def _fetch(address: int, numbers: Floats) -> None:
    for i in range(len(numbers)):
        numbers[i] = doubles_at(address)[i]


@inner
def reset_mujoco(library: Library, thread: int, rows: Rows, column: Floats) -> None:
    """Begin at the column's qpos and qvel."""
    own = library.data[thread]
    call_c(library.mj_reset_data, library.model, own[_DATA])
    _send(column[rows.qpos : rows.qvel], own[_QPOS])
    _send(column[rows.qvel : rows.qacc], own[_QVEL])
    call_c(library.mj_forward, library.model, own[_DATA])


@inner
def _steps(library: Library, own: Ints, controls: Floats) -> None:
    _send(controls, own[_CTRL])
    for _ in range(library.frame_skip):
        call_c(library.mj_step, library.model, own[_DATA])


@inner
def step_mujoco(library: Library, thread: int, rows: Rows, column: Floats) -> None:
    own = library.data[thread]
    _steps(library, own, column[rows.ctrl :])
    _fetch(own[_QPOS], column[rows.qpos : rows.qvel])
    _fetch(own[_QVEL], column[rows.qvel : rows.qacc])
    if library.has_site:
        _fetch(own[_SITES], column[SITE : SITE + 3])
    column[FIRST_JOINT_FORCE] = doubles_at(own[_FORCES])[0]
    # MuJoCo resets a simulation that blows up and carries on; only its counters tell.
    column[DIVERGED] = 0.0
    for counter in range(_FIRST_COUNTER, len(own)):
        column[DIVERGED] += integers_at(own[counter])[0]


@kernel
def replay_bare(library: Library, rows: Rows, column: Floats, actions: Floats) -> None:
    """Only `mj_step`, under recorded actions: what the speed benchmark compares with."""
    reset_mujoco(library, 0, rows, column)
    for action in range(len(actions)):
        _steps(library, library.data[0], actions[action])
