"""Observation, reward and termination of Gymnasium's v5 MuJoCo tasks, as data for one kernel.

Each function reads one lane's column of the state.
"""

import math
from typing import NamedTuple

from ttopt_nb.jit import Floats, inner
from ttopt_nb.rl.rollouts.state import FIRST_JOINT_FORCE, SITE, Rows


class Rule(NamedTuple):
    hidden_positions: int  # leading entries of qpos that the policy does not see
    forward_weight: float = 1.0
    control_weight: float = 0.0
    alive_bonus: float = 0.0
    clip: float = math.inf  # of the speeds and the force that are observed
    # An episode ends when one of these open ranges is left.
    second_low: float = -math.inf  # qpos[1]: a walker's height, the pendulum's angle
    second_high: float = math.inf
    tilt_limit: float = math.inf  # |qpos[2]|
    state_limit: float = math.inf  # |qpos[2:]| and |qvel|
    # The double pendulum shows its angles as sines and cosines, and the force of its rail's ends.
    # Its tip decides its reward and its end.
    has_tip: bool = False


# The `env_options` that the compiled engines follow, and the field that each sets, if any.
UNDERSTOOD_OPTIONS = {
    "forward_reward_weight": "forward_weight",
    "ctrl_cost_weight": "control_weight",
    "healthy_reward": "alive_bonus",
    "reset_noise_scale": None,
    "frame_skip": None,
    "max_episode_steps": None,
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
    "InvertedDoublePendulum-v5": Rule(0, 0.0, alive_bonus=10.0, clip=10.0, has_tip=True),
    "Swimmer-v5": Rule(2, control_weight=1e-4),
    "HalfCheetah-v5": Rule(1, control_weight=0.1),
    "Hopper-v5": Rule(1, 1.0, 1e-3, 1.0, 10.0, second_low=0.7, tilt_limit=0.2, state_limit=100.0),
    "Walker2d-v5": Rule(1, 1.0, 1e-3, 1.0, 10.0, second_low=0.8, second_high=2.0, tilt_limit=1.0),
}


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
    alive = rule.second_low < qpos[1] < rule.second_high and abs(qpos[2]) < rule.tilt_limit
    if rule.state_limit < math.inf:
        for i in range(2, len(qpos)):
            alive &= abs(qpos[i]) < rule.state_limit
    return alive


@inner
def reward_of(rule: Rule, rows: Rows, column: Floats, speed: float, alive: bool) -> float:
    action, effort = column[rows.ctrl :], 0.0
    for i in range(len(action)):
        effort += action[i] * action[i]
    reward = rule.forward_weight * speed + rule.alive_bonus * alive - rule.control_weight * effort
    if rule.has_tip:
        reward -= 0.01 * column[SITE] ** 2 + (column[SITE + 2] - 2) ** 2
        reward -= 1e-3 * column[rows.qvel + 1] ** 2 + 5e-3 * column[rows.qvel + 2] ** 2
    return reward
