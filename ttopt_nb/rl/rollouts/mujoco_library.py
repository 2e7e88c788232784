"""MuJoCo's C library, called from kernels. It simulates one episode, in the state's first lane."""

from pathlib import Path
from typing import Any, NamedTuple

import llvmlite.binding
import mujoco
import numpy as np
from numba import types

from ttopt_nb.jit import Floats, Ints, inner, kernel
from ttopt_nb.jit.addresses import doubles_at, integers_at
from ttopt_nb.rl.rollouts.state import DIVERGED, FIRST_JOINT_FORCE, SITE, Rows

# External functions, unlike ctypes pointers, leave their callers cacheable.
_TAKES_MODEL_AND_DATA = types.void(types.intp, types.intp)
_mj_step = types.ExternalFunction("mj_step", _TAKES_MODEL_AND_DATA)
_mj_forward = types.ExternalFunction("mj_forward", _TAKES_MODEL_AND_DATA)
_mj_reset = types.ExternalFunction("mj_resetData", _TAKES_MODEL_AND_DATA)

_DATA, _QPOS, _QVEL, _CTRL, _FORCES, _SITES, _WARNINGS = range(7)
_BLOW_UPS = int(mujoco.mjtWarning.mjWARN_BADQPOS), int(mujoco.mjtWarning.mjWARN_BADCTRL) + 1


class Library(NamedTuple):
    model: int  # address
    data: Ints  # (threads, 7): addresses within each thread's own MjData
    has_site: bool
    frame_skip: int


def load_library() -> None:
    """Make MuJoCo's functions known to the linker. Call it before any kernel here."""
    folder = Path(mujoco.__file__).parent
    for pattern in ("libmujoco.so*", "libmujoco.*dylib", "mujoco.dll"):
        for library in folder.glob(pattern):
            llvmlite.binding.load_library_permanently(str(library))
            return
    raise OSError(f"MuJoCo's shared library is not in {folder}")


def library_for(model: Any, datas: list[Any], frame_skip: int) -> Library:
    """The caller keeps the `MjModel` and the `MjData` objects alive."""
    addresses = []
    for data in datas:
        arrays = data.qpos, data.qvel, data.ctrl, data.qfrc_constraint, data.site_xpos
        addresses.append([data._address, *(a.ctypes.data for a in (*arrays, data.warning.number))])
    return Library(model._address, np.array(addresses, np.int64), model.nsite > 0, frame_skip)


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
    _mj_reset(library.model, own[_DATA])
    _send(column[rows.qpos : rows.qvel], own[_QPOS])
    _send(column[rows.qvel : rows.qacc], own[_QVEL])
    _mj_forward(library.model, own[_DATA])


@inner
def _steps(library: Library, own: Ints, controls: Floats) -> None:
    _send(controls, own[_CTRL])
    for _ in range(library.frame_skip):
        _mj_step(library.model, own[_DATA])


@inner
def step_mujoco(library: Library, thread: int, rows: Rows, column: Floats) -> None:
    own = library.data[thread]
    _steps(library, own, column[rows.ctrl :])
    _fetch(own[_QPOS], column[rows.qpos : rows.qvel])
    _fetch(own[_QVEL], column[rows.qvel : rows.qacc])
    _fetch(own[_SITES], column[SITE : SITE + 3 * library.has_site])
    column[FIRST_JOINT_FORCE] = doubles_at(own[_FORCES])[0]
    # MuJoCo resets a simulation that blows up and carries on; only its counters tell.
    column[DIVERGED] = 0.0
    for kind in range(_BLOW_UPS[0], _BLOW_UPS[1]):
        column[DIVERGED] += integers_at(own[_WARNINGS])[2 * kind]


@kernel
def replay_bare(library: Library, rows: Rows, column: Floats, actions: Floats) -> None:
    """Only `mj_step`, under recorded actions: what the speed benchmark compares with."""
    reset_mujoco(library, 0, rows, column)
    for action in range(len(actions)):
        _steps(library, library.data[0], actions[action])
