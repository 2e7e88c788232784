"""Whole episodes in machine code, against MuJoCo's C library."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite.binding
import mujoco
import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from ttopt_nb.jit import Floats, Ints, jit
from ttopt_nb.rl.episodes import Episodes
from ttopt_nb.rl.network import Network, act
from ttopt_nb.rl.rules import Rule, is_alive, observe, reward_of
from ttopt_nb.threads import take_ticket

# External functions, unlike ctypes pointers, leave their callers cacheable.
_TAKES_MODEL_AND_DATA = types.void(types.intp, types.intp)
_mj_step = types.ExternalFunction("mj_step", _TAKES_MODEL_AND_DATA)
_mj_forward = types.ExternalFunction("mj_forward", _TAKES_MODEL_AND_DATA)
_mj_reset = types.ExternalFunction("mj_resetData", _TAKES_MODEL_AND_DATA)

DATA, QPOS, QVEL, CTRL, WARNINGS = range(5)
_BLOW_UPS = int(mujoco.mjtWarning.mjWARN_BADQPOS), int(mujoco.mjtWarning.mjWARN_BADCTRL) + 1


def load_library() -> None:
    """Make MuJoCo's functions known to the linker. Call it before any kernel here."""
    folder = Path(mujoco.__file__).parent
    for pattern in ("libmujoco.so*", "libmujoco.*dylib", "mujoco.dll"):
        for library in folder.glob(pattern):
            llvmlite.binding.load_library_permanently(str(library))
            return
    raise OSError(f"MuJoCo's shared library is not in {folder}")


class Simulator(NamedTuple):
    rule: Rule
    model: int  # address
    lanes: Ints  # (threads, 5): addresses within each thread's own MjData
    positions: int
    velocities: int
    controls: int
    frame_skip: int
    dt: float
    horizon: int


@intrinsic
def _pointer(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate


@jit()
def _state(simulator: Simulator, lane: int) -> tuple[Floats, Floats]:
    qpos = numba.carray(_pointer(simulator.lanes[lane, QPOS]), simulator.positions, np.float64)
    qvel = numba.carray(_pointer(simulator.lanes[lane, QVEL]), simulator.velocities, np.float64)
    return qpos, qvel


@jit()
def reset(simulator: Simulator, lane: int, start: Floats, observation: Floats) -> None:
    """Begin an episode at `start`, which is qpos followed by qvel."""
    qpos, qvel = _state(simulator, lane)
    _mj_reset(simulator.model, simulator.lanes[lane, DATA])
    for i in range(len(qpos)):
        qpos[i] = start[i]
    for i in range(len(qvel)):
        qvel[i] = start[len(qpos) + i]
    _mj_forward(simulator.model, simulator.lanes[lane, DATA])
    observe(simulator.rule, qpos, qvel, observation)


@jit()
def advance(
    simulator: Simulator, lane: int, action: Floats, observation: Floats
) -> tuple[float, bool]:
    """One step of the task: its reward (-inf if the simulation diverged) and whether it ended."""
    qpos, qvel = _state(simulator, lane)
    ctrl = numba.carray(_pointer(simulator.lanes[lane, CTRL]), simulator.controls, np.float64)
    for i in range(len(ctrl)):
        ctrl[i] = action[i]
    before = qpos[0]
    for _ in range(simulator.frame_skip):
        _mj_step(simulator.model, simulator.lanes[lane, DATA])
    observe(simulator.rule, qpos, qvel, observation)
    alive = is_alive(simulator.rule, qpos, qvel)
    reward = reward_of(simulator.rule, (qpos[0] - before) / simulator.dt, action, alive)
    # MuJoCo resets a simulation that blows up and carries on; only its counters tell.
    counts = numba.carray(_pointer(simulator.lanes[lane, WARNINGS]), 2 * _BLOW_UPS[1], np.int32)
    diverged = not math.isfinite(reward)
    for kind in range(_BLOW_UPS[0], _BLOW_UPS[1]):
        diverged |= counts[2 * kind] > 0
    return (-math.inf, True) if diverged else (reward, not alive)


@jit()
def play_queue(
    simulator: Simulator,
    lane: int,
    network: Network,
    episodes: Episodes,
    states: Floats,
    queue: Ints,
) -> None:
    """Play episodes on one lane until none is left, so long and short ones share threads evenly."""
    observation, action = np.empty(len(network.mean)), np.empty(simulator.controls)
    scratch = np.empty((3, max(len(observation), network.hidden)))
    moments = np.empty((2, len(observation)))
    while True:
        row = take_ticket(queue)
        if row >= len(states):
            return
        reset(simulator, lane, states[row], observation)
        weights = episodes.weights[row]
        total, steps, passed, glimpsed, ended = 0.0, 0, 0, 0, False
        moments[:] = 0.0
        while steps < simulator.horizon and not ended:
            for i in range(len(observation)):
                moments[0, i] += observation[i]
                moments[1, i] += observation[i] * observation[i]
            if steps == glimpsed * glimpsed:
                for i in range(len(observation)):
                    episodes.glimpses[row, glimpsed, i] = observation[i]
                glimpsed += 1
            act(network, weights, observation, scratch, action)
            reward, ended = advance(simulator, lane, action, observation)
            total, steps = total + reward, steps + 1
            if (
                not ended
                and passed < len(episodes.checkpoints)
                and steps == episodes.checkpoints[passed]
            ):
                episodes.trace[row, passed] = total
                ended = episodes.dropped[row] = total < episodes.floors[row, passed]
                passed += 1
        episodes.returns[row], episodes.steps[row] = total, steps
        for i in range(len(observation)):
            episodes.moments[row, 0, i], episodes.moments[row, 1, i] = moments[0, i], moments[1, i]


@jit(parallel=True)
def play_in_parallel(
    simulator: Simulator,
    lanes: int,
    network: Network,
    episodes: Episodes,
    states: Floats,
    queue: Ints,
) -> None:
    packed = [(simulator, network, episodes)]  # a parallel region cannot capture nested tuples
    for lane in numba.prange(lanes):
        play_queue(packed[0][0], numba.int64(lane), packed[0][1], packed[0][2], states, queue)


@jit()
def replay_bare(simulator: Simulator, start: Floats, actions: Floats, observation: Floats) -> None:
    """Only `mj_step`, under recorded actions: the limit that the speed benchmark compares with."""
    reset(simulator, 0, start, observation)
    ctrl = numba.carray(_pointer(simulator.lanes[0, CTRL]), simulator.controls, np.float64)
    for action in range(len(actions)):
        for i in range(len(ctrl)):
            ctrl[i] = actions[action, i]
        for _ in range(simulator.frame_skip):
            _mj_step(simulator.model, simulator.lanes[0, DATA])
