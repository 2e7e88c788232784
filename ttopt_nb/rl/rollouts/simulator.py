"""A task's step over any physics: the planar kernel, MuJoCo's C library, or a plant's own code."""

import math
from typing import NamedTuple

import numpy as np

from ttopt_nb.jit import kernel
from ttopt_nb.jit.addresses import call_for_flag
from ttopt_nb.rl.rollouts.mujoco_library import Library, reset_mujoco, step_mujoco
from ttopt_nb.rl.rollouts.rules import Rule, is_alive, observe, reward_of
from ttopt_nb.rl.rollouts.state import DIVERGED, LANES, Rows
from ttopt_nb.support.arrays import Floats


class Simulator(NamedTuple):
    rule: Rule
    rows: Rows
    library: Library
    planar: int  # the address of the planar kernel; 0 means MuJoCo
    lanes: int  # that are in use
    dt: float
    horizon: int
    plant: int = 0  # the address of a plant's step, which takes the place of the rule and physics


def plant_simulator(size: int, address: int, horizon: int) -> Simulator:
    """For a plant whose state has `size` numbers. They follow row 0, which is NaN when idle."""
    end = 1 + size
    no_library = Library(0, np.zeros((1, 1), np.int64), False, 0)
    rows = Rows(1, end, end, end, end)
    return Simulator(Rule(0), rows, no_library, 0, LANES, 1.0, horizon, address)


@kernel
def reset(
    simulator: Simulator, thread: int, state: Floats, lane: int, start: Floats, observation: Floats
) -> None:
    """Begin an episode. `start` has the qpos, qvel and observation of Gymnasium's `reset`."""
    rows = simulator.rows
    for row in range(rows.end):
        state[row, lane] = start[row - rows.qpos] if rows.qpos <= row < rows.qacc else 0.0
    for i in range(len(observation)):
        observation[i] = start[rows.qacc - rows.qpos + i]
    if not (simulator.planar or simulator.plant):
        reset_mujoco(simulator.library, thread, rows, state[:, lane])


@kernel
def advance(
    simulator: Simulator,
    thread: int,
    state: Floats,
    actions: Floats,
    observations: Floats,
    outcomes: Floats,
) -> None:
    """One step in a lane for each action. Its outcome is a reward and whether the episode ended.

    The reward is -inf if the simulation diverged, and NaN if a plant's code failed.
    """
    if simulator.plant:
        if not call_for_flag(simulator.plant, (state, actions, observations, outcomes)):
            for lane in range(len(actions)):
                outcomes[lane, 0], outcomes[lane, 1] = math.nan, True
        return
    rule, rows = simulator.rule, simulator.rows
    controls = state[rows.ctrl :]
    for lane in range(len(actions)):
        outcomes[lane, 0] = state[rows.qpos, lane]  # kept there until the reward needs it
        for i in range(len(controls)):
            controls[i, lane] = actions[lane, i]
    if simulator.planar:
        call_for_flag(simulator.planar, ((state,),))
    else:
        step_mujoco(simulator.library, thread, rows, state[:, 0])
    for lane in range(len(actions)):
        column = state[:, lane]
        observe(rule, rows, column, observations[lane])
        speed = (column[rows.qpos] - outcomes[lane, 0]) / simulator.dt
        alive = is_alive(rule, rows, column)
        reward = reward_of(rule, rows, column, speed, alive)
        sound = math.isfinite(reward) and not column[DIVERGED]
        outcomes[lane, 0] = reward if sound else -math.inf
        outcomes[lane, 1] = not sound or (rule.ends and not alive)
