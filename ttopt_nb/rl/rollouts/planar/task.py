"""`rules` across the lanes: a task's observation, reward and end, after a step of the physics."""

import functools
import math
import operator
from typing import Any

from ttopt_nb.jit.emitting import Array
from ttopt_nb.rl.rollouts.planar.elementary import cos_sin
from ttopt_nb.rl.rollouts.planar.lanes import Cell, Format, Mask, Number, clip, dot, emitting, where
from ttopt_nb.rl.rollouts.planar.tables import row_of, rows_of
from ttopt_nb.rl.rollouts.rules import Rule
from ttopt_nb.rl.rollouts.state import DIVERGED, FIRST_JOINT_FORCE, SITE, TRAVELLED, Rows

REWARD, ENDED = range(2)  # the rows of an outcome


def _observation(rule: Rule, rows: Rows, state: list[Cell]) -> list[Number]:
    qpos = state[rows.qpos + rule.hidden_positions : rows.qvel]
    speeds = [clip(speed, -rule.clip, rule.clip) for speed in state[rows.qvel : rows.qacc]]
    if not rule.has_tip:
        return [*qpos, *speeds]
    cosines, sines = zip(*map(cos_sin, qpos[1:]), strict=True)
    force = clip(state[FIRST_JOINT_FORCE], -rule.clip, rule.clip)
    return [qpos[0], *sines, *cosines, *speeds, force]


def _is_alive(rule: Rule, rows: Rows, state: list[Cell]) -> Mask:
    if rule.has_tip:
        return state[SITE + 2] > 1.0
    joints = state[rows.qpos : rows.qacc]  # qpos, then qvel
    ranges = [
        (joints[1], rule.second_low, rule.second_high),
        (joints[2], rule.tilt_low, rule.tilt_high),
    ]
    if rule.state_low > -math.inf or rule.state_high < math.inf:
        ranges += [(part, rule.state_low, rule.state_high) for part in joints[2:]]
    within = [(part > low) & (part < high) for part, low, high in ranges]
    return functools.reduce(operator.and_, within)


def _reward(rule: Rule, rows: Rows, dt: float, state: list[Cell], alive: Mask) -> Number:
    action = state[rows.ctrl :]
    reward = where(alive, rule.alive_bonus, 0.0) + rule.forward_weight / dt * state[TRAVELLED]
    reward -= rule.control_weight * dot(action, action)
    if rule.has_tip:
        faults = [state[SITE], state[SITE + 2] - 2.0, state[rows.qvel + 1], state[rows.qvel + 2]]
        reward -= dot([0.01, 1.0, 1e-3, 5e-3], [fault * fault for fault in faults])
    return reward


def judge(
    rule: Rule,
    rows: Rows,
    dt: float,
    vectors: Format,
    builder: Any,
    table: Array,
    observation: Array,
    outcome: Array,
) -> None:
    """Write the observation and the outcome. The reward is -inf if the simulation diverged."""
    with emitting(builder, vectors):
        state = rows_of(table, 0, rows.end)
        for row, seen in enumerate(_observation(rule, rows, state)):
            row_of(observation, row).set(seen)
        alive = _is_alive(rule, rows, state)
        reward = _reward(rule, rows, dt, state, alive)
        sound = (abs(reward) < math.inf) & (state[DIVERGED] < 1.0)
        goes_on = sound & alive if rule.ends else sound
        row_of(outcome, REWARD).set(where(sound, reward, -math.inf))
        row_of(outcome, ENDED).set(where(goes_on, 0.0, 1.0))
