"""Gymnasium's classic control tasks as plants for the "compiled" engine.

A plant's vector is the environment's `state`, followed by the attributes that `PLANTS` lists.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ttopt_nb.jit import inner, jit
from ttopt_nb.support.arrays import Floats


@inner
def _within(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@inner
def _wrapped(angle: float) -> float:
    return (angle + math.pi) % (2 * math.pi) - math.pi


@jit()
def _step_pendulum(state: Floats, action: Floats) -> tuple[float, bool]:
    angle, spin, gravity, mass, length, dt, most_torque, most_spin = state
    torque = _within(action[0], most_torque)
    push = 1.5 * gravity / length * math.sin(angle) + 3 * torque / (mass * length**2)
    state[1] = _within(spin + dt * push, most_spin)
    state[0] += dt * state[1]
    return -(_wrapped(angle) ** 2 + 0.1 * spin**2 + 0.001 * torque**2), False


@jit()
def _observe_pendulum(state: Floats) -> Floats:
    return np.array((math.cos(state[0]), math.sin(state[0]), state[1]))


@jit()
def _step_cart_pole(state: Floats, action: int) -> tuple[float, bool]:
    speed, angle, spin = state[1:4]
    gravity, mass, pole, moment, length, force, dt, most_x, most_angle, only_penalty = state[4:]
    sin, cos = math.sin(angle), math.cos(angle)
    push = ((2 * action - 1) * force + moment * spin**2 * sin) / mass
    turn = (gravity * sin - cos * push) / (length * (4 / 3 - pole * cos**2 / mass))
    state[0] += dt * speed
    state[1] += dt * (push - moment * turn * cos / mass)
    state[2] += dt * spin
    state[3] += dt * turn
    fallen = abs(state[0]) > most_x or abs(state[2]) > most_angle
    if only_penalty:
        return -1.0 if fallen else 0.0, fallen
    return 1.0, fallen


@jit()
def _observe_cart_pole(state: Floats) -> Floats:
    return state[:4]


@inner
def _acrobot_rates(
    state: Floats, rate: tuple[float, ...], dt: float, torque: float
) -> tuple[float, ...]:
    """M(q) q'' = forces, for two links that hang, at the state moved on by `rate * dt`."""
    first, second = state[0] + dt * rate[0], state[1] + dt * rate[1]
    spin1, spin2 = state[2] + dt * rate[2], state[3] + dt * rate[3]
    mass1, mass2, length = state[4], state[5], state[6]
    centre1, centre2, inertia = state[7], state[8], state[9]
    coupling, outer = mass2 * length * centre2, mass2 * centre2**2 + inertia
    mixed = outer + coupling * math.cos(second)
    whole = mass1 * centre1**2 + inertia + mass2 * length**2 + 2 * mixed - outer
    weight = 9.8 * mass2 * centre2 * math.sin(first + second)
    force1 = coupling * math.sin(second) * spin2 * (spin2 + 2 * spin1) - weight
    force1 -= 9.8 * (mass1 * centre1 + mass2 * length) * math.sin(first)
    force2 = torque - coupling * math.sin(second) * spin1**2 - weight
    determinant = whole * outer - mixed**2
    return (
        spin1,
        spin2,
        (outer * force1 - mixed * force2) / determinant,
        (whole * force2 - mixed * force1) / determinant,
    )


@jit()
def _step_acrobot(state: Floats, action: int) -> tuple[float, bool]:
    dt, torque = state[10], state[13 + action]
    a = _acrobot_rates(state, (0.0, 0.0, 0.0, 0.0), 0.0, torque)
    b = _acrobot_rates(state, a, dt / 2, torque)
    c = _acrobot_rates(state, b, dt / 2, torque)
    d = _acrobot_rates(state, c, dt, torque)
    for i in range(4):
        moved = state[i] + dt / 6 * (a[i] + 2 * b[i] + 2 * c[i] + d[i])
        state[i] = _wrapped(moved) if i < 2 else _within(moved, state[9 + i])
    raised = -math.cos(state[0]) - math.cos(state[0] + state[1]) > 1
    return 0.0 if raised else -1.0, raised


@jit()
def _observe_acrobot(state: Floats) -> Floats:
    first, second = state[0], state[1]
    return np.array(
        (math.cos(first), math.sin(first), math.cos(second), math.sin(second), state[2], state[3])
    )


@inner
def _drive(state: Floats, push: float) -> bool:
    """True at the goal."""
    most_speed, left, right, goal, goal_speed = state[2], state[3], state[4], state[5], state[6]
    speed = _within(state[1] + push, most_speed)
    state[0] = min(max(state[0] + speed, left), right)
    state[1] = max(speed, 0.0) if state[0] == left else speed
    return state[0] >= goal and state[1] >= goal_speed


@jit()
def _step_car(state: Floats, action: int) -> tuple[float, bool]:
    force, gravity = state[7:]
    return -1.0, _drive(state, (action - 1) * force - gravity * math.cos(3 * state[0]))


@jit()
def _step_continuous_car(state: Floats, action: Floats) -> tuple[float, bool]:
    power, least_action, most_action = state[7:]
    push = min(max(action[0], least_action), most_action) * power
    arrived = _drive(state, push - 0.0025 * math.cos(3 * state[0]))
    return (100.0 if arrived else 0.0) - 0.1 * action[0] ** 2, arrived


@jit()
def _observe_car(state: Floats) -> Floats:
    return state[:2]


class Plant(NamedTuple):
    step: Callable[..., tuple[float, bool]]
    observe: Callable[[Floats], Floats]
    settings: str  # names of the environment's attributes


_TRACK = "max_speed min_position max_position goal_position goal_velocity"
# By the environment's class, below `gymnasium.envs`.
PLANTS = {
    "classic_control.pendulum.PendulumEnv": Plant(
        _step_pendulum, _observe_pendulum, "g m l dt max_torque max_speed"
    ),
    "classic_control.cartpole.CartPoleEnv": Plant(
        _step_cart_pole,
        _observe_cart_pole,
        "gravity total_mass masspole polemass_length length force_mag tau "
        "x_threshold theta_threshold_radians _sutton_barto_reward",
    ),
    "classic_control.acrobot.AcrobotEnv": Plant(
        _step_acrobot,
        _observe_acrobot,
        "LINK_MASS_1 LINK_MASS_2 LINK_LENGTH_1 LINK_COM_POS_1 LINK_COM_POS_2 LINK_MOI "
        "dt MAX_VEL_1 MAX_VEL_2 AVAIL_TORQUE",
    ),
    "classic_control.mountain_car.MountainCarEnv": Plant(
        _step_car, _observe_car, f"{_TRACK} force gravity"
    ),
    "classic_control.continuous_mountain_car.Continuous_MountainCarEnv": Plant(
        _step_continuous_car, _observe_car, f"{_TRACK} power min_action max_action"
    ),
}
