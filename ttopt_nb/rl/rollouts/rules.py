"""Observation, reward and termination of Gymnasium's v5 MuJoCo tasks, as data for one kernel.

Each function reads one lane's column of the state.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ttopt_nb.jit import inner
from ttopt_nb.rl.rollouts.state import FIRST_JOINT_FORCE, SITE, Rows
from ttopt_nb.support.arrays import Floats


class Rule(NamedTuple):
    hidden_positions: int  # leading entries of qpos that the policy does not see
    forward_weight: float = 1.0
    control_weight: float = 0.0
    alive_bonus: float = 0.0
    clip: float = math.inf  # of the speeds and the force that are observed
    # It is alive within these open ranges.
    second_low: float = -math.inf  # qpos[1]: a walker's height, the pendulum's angle
    second_high: float = math.inf
    tilt_low: float = -math.inf  # qpos[2]
    tilt_high: float = math.inf
    state_low: float = -math.inf  # qpos[2:] and qvel
    state_high: float = math.inf
    ends: bool = True  # when it is not alive
    # The double pendulum shows its angles as sines and cosines, and the force of its rail's ends.
    # Its tip decides its reward and its end.
    has_tip: bool = False


# The settings of Gymnasium's classes, and the fields that each gives.
_SETTINGS = {
    "_forward_reward_weight": ["forward_weight"],
    "_ctrl_cost_weight": ["control_weight"],
    "_healthy_reward": ["alive_bonus"],
    "_healthy_z_range": ["second_low", "second_high"],
    "_healthy_angle_range": ["tilt_low", "tilt_high"],
    "_healthy_state_range": ["state_low", "state_high"],
}
_PAST_THE_POLE_LIMIT = math.nextafter(0.2, 1)  # the pendulum's range is closed
RULES = {
    "InvertedPendulum-v5": Rule(
        0,
        forward_weight=0.0,
        alive_bonus=1.0,
        second_low=-_PAST_THE_POLE_LIMIT,
        second_high=_PAST_THE_POLE_LIMIT,
    ),
    "InvertedDoublePendulum-v5": Rule(0, 0.0, clip=10.0, has_tip=True),
    "Swimmer-v5": Rule(2),
    "HalfCheetah-v5": Rule(1),
    "Hopper-v5": Rule(1, clip=10.0),
    "Walker2d-v5": Rule(1, clip=10.0),
}


def rule_for(name: str, env: Any) -> Rule:
    """That of a task's class, with the settings that this environment really has."""
    changes: dict[str, Any] = {"ends": bool(getattr(env, "_terminate_when_unhealthy", True))}
    for setting, fields in _SETTINGS.items():
        if hasattr(env, setting):
            changes.update(
                zip(fields, np.ravel(getattr(env, setting)).astype(float).tolist(), strict=True)
            )
    if not getattr(env, "_exclude_current_positions_from_observation", True):
        changes["hidden_positions"] = 0
    return RULES[name]._replace(**changes)


@inner
def observe(rule: Rule, rows: Rows, column: Floats, observation: Floats) -> None:
    qpos, qvel = (
        column[rows.qpos + rule.hidden_positions : rows.qvel],
        column[rows.qvel : rows.qacc],
    )
    seen = len(qpos)
    for i in range(seen):
        observation[i] = qpos[i]
    if rule.has_tip:
        for i in range(1, len(qpos)):
            observation[i], observation[seen] = math.sin(qpos[i]), math.cos(qpos[i])
            seen += 1
        observation[-1] = min(max(column[FIRST_JOINT_FORCE], -rule.clip), rule.clip)
    speeds = observation[seen:]
    for i in range(len(qvel)):
        speeds[i] = min(max(qvel[i], -rule.clip), rule.clip)


@inner
def is_alive(rule: Rule, rows: Rows, column: Floats) -> bool:
    if rule.has_tip:
        return column[SITE + 2] > 1
    qpos = column[rows.qpos : rows.qacc]  # and qvel
    alive = (
        rule.second_low < qpos[1] < rule.second_high and rule.tilt_low < qpos[2] < rule.tilt_high
    )
    if rule.state_low > -math.inf or rule.state_high < math.inf:
        for i in range(2, len(qpos)):
            alive &= rule.state_low < qpos[i] < rule.state_high
    return alive


@inner
def reward_of(rule: Rule, rows: Rows, column: Floats, speed: float, alive: bool) -> float:
    action, effort = column[rows.ctrl :], 0.0
    for i in range(len(action)):
        effort += action[i] * action[i]
    bonus = rule.alive_bonus if alive else 0.0
    reward = rule.forward_weight * speed + bonus - rule.control_weight * effort
    if rule.has_tip:
        reward -= 0.01 * column[SITE] ** 2 + (column[SITE + 2] - 2) ** 2
        reward -= 1e-3 * column[rows.qvel + 1] ** 2 + 5e-3 * column[rows.qvel + 2] ** 2
    return reward
