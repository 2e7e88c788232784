"""Observation, reward and termination of Gymnasium's v5 MuJoCo tasks, as data for one kernel."""

import math
from typing import NamedTuple

from ttopt_nb.inlining import inner
from ttopt_nb.jit import Floats


class Rule(NamedTuple):
    hidden_positions: int  # leading entries of qpos that the policy does not see
    forward_weight: float = 1.0
    control_weight: float = 0.0
    alive_bonus: float = 0.0
    speed_clip: float = math.inf
    # An episode ends when one of these open ranges is left.
    second_low: float = -math.inf  # qpos[1]: a walker's height, the pendulum's angle
    second_high: float = math.inf
    tilt_limit: float = math.inf  # |qpos[2]|
    state_limit: float = math.inf  # |qpos[2:]| and |qvel|


_PAST_THE_POLE_LIMIT = math.nextafter(0.2, 1)  # the pendulum's range is closed
RULES = {
    "InvertedPendulum-v5": Rule(
        0,
        forward_weight=0.0,
        alive_bonus=1.0,
        second_low=-_PAST_THE_POLE_LIMIT,
        second_high=_PAST_THE_POLE_LIMIT,
    ),
    "Swimmer-v5": Rule(2, control_weight=1e-4),
    "HalfCheetah-v5": Rule(1, control_weight=0.1),
    "Hopper-v5": Rule(1, 1.0, 1e-3, 1.0, 10.0, second_low=0.7, tilt_limit=0.2, state_limit=100.0),
    "Walker2d-v5": Rule(1, 1.0, 1e-3, 1.0, 10.0, second_low=0.8, second_high=2.0, tilt_limit=1.0),
}


@inner
def observe(rule: Rule, qpos: Floats, qvel: Floats, observation: Floats) -> None:
    seen = len(qpos) - rule.hidden_positions
    for i in range(seen):
        observation[i] = qpos[rule.hidden_positions + i]
    for i in range(len(qvel)):
        observation[seen + i] = min(max(qvel[i], -rule.speed_clip), rule.speed_clip)


@inner
def is_alive(rule: Rule, qpos: Floats, qvel: Floats) -> bool:
    alive = rule.second_low < qpos[1] < rule.second_high
    for i in range(2, len(qpos)):
        alive &= abs(qpos[i]) < (rule.tilt_limit if i == 2 else rule.state_limit)
    for i in range(len(qvel)):
        alive &= abs(qvel[i]) < rule.state_limit
    return alive


@inner
def reward_of(rule: Rule, speed: float, action: Floats, alive: bool) -> float:
    effort = 0.0
    for i in range(len(action)):
        effort += action[i] * action[i]
    return rule.forward_weight * speed + rule.alive_bonus * alive - rule.control_weight * effort
