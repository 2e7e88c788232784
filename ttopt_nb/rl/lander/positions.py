"""Moving the bodies, without changing their velocities, until joints and contacts nearly hold."""

import math

from ttopt_nb.jit import inner, routine
from ttopt_nb.rl.lander.bodies import (
    HULL,
    HULL_INERTIA,
    HULL_MASS,
    LEG_INERTIA,
    LEG_MASS,
    LEGS,
    LOWER_STOP,
    UPPER_STOP,
    Lander,
    clamp,
    cross,
    dot,
    move,
    scaled,
)
from ttopt_nb.rl.lander.collisions import is_in_the_air, point_of
from ttopt_nb.rl.lander.joints import LOOSE_INERTIA, Pin, impulse_for, pin_of, response_to_torque
from ttopt_nb.support.arrays import Records

SLACK = 0.005  # metres by which a pin may gape, or a leg sink in
_ANGLE_SLACK = math.radians(2)  # beyond a stop
_ANGLE_ROUNDING = 1e-6  # the sweeps only approach the slack; in Box2D, rounding takes them there
_MOST_SHIFT, _MOST_TURN = 0.2, math.radians(8)  # of one correction
_SWEEPS, _IMPACT_SWEEPS = 60, 20
_SHARE, _IMPACT_SHARE = 0.2, 0.75  # of a leg's depth that one sweep corrects
_SMALL_OVERSHOOT = 0.02


@inner
def _lift_leg(lander: Lander, contacts: Records, leg: int, share: float) -> float:
    """One sweep over the leg's points. It returns the greatest depth that it met."""
    deepest = 0.0
    for slot in range(2 * leg, 2 * leg + 2):
        for k in range(contacts[slot].count):
            arm, normal, gap = point_of(lander, leg, contacts[slot], k)
            deepest = max(deepest, -gap)
            lever = cross(arm, normal)
            lift = clamp(-share * (gap + SLACK), 0.0, _MOST_SHIFT)
            push = lift / (1 / LEG_MASS + lever * lever * (1 / LEG_INERTIA))
            move(
                lander, leg, scaled(normal, push * (1 / LEG_MASS)), lever * push * (1 / LEG_INERTIA)
            )
    return deepest


@inner
def _overshoot(lander: Lander, leg: int) -> float:
    """The angle by which the leg is beyond its stop's slack, with its sign."""
    angle = lander.angle[leg] - lander.angle[HULL]
    if lander.at_stop[leg] < 0:
        return float(min(angle - LOWER_STOP[leg] + _ANGLE_SLACK, 0.0))
    if lander.at_stop[leg] > 0:
        return float(max(angle - UPPER_STOP[leg] - _ANGLE_SLACK, 0.0))
    return 0.0


@inner
def _move_by_joint(lander: Lander, leg: int, pin: Pin, push: complex, torque: float) -> None:
    hull_turn = -(cross(pin.hull_arm, push) + torque) * (1 / HULL_INERTIA)
    leg_turn = (cross(pin.leg_arm, push) + torque) * (1 / LEG_INERTIA)
    move(lander, HULL, scaled(push, -1 / HULL_MASS), hull_turn)
    move(lander, leg, scaled(push, 1 / LEG_MASS), leg_turn)


@inner
def _close_joint(lander: Lander, leg: int) -> tuple[float, float]:
    """Turn the leg back to its stop, then close the pin. It returns both errors' sizes."""
    overshoot = _overshoot(lander, leg)
    if overshoot != 0:
        torque = -LOOSE_INERTIA * clamp(overshoot, -_MOST_TURN, _MOST_TURN)
        move(lander, HULL, 0j, -torque * (1 / HULL_INERTIA))
        move(lander, leg, 0j, torque * (1 / LEG_INERTIA))
    pin = pin_of(lander, leg)
    gape = lander.centre[leg] + pin.leg_arm - lander.centre[HULL] - pin.hull_arm
    _move_by_joint(lander, leg, pin, -impulse_for(pin, gape), 0.0)
    return math.sqrt(dot(gape, gape)), abs(overshoot)


@inner
def _skip_sweeps(lander: Lander, leg: int, sweeps: int) -> None:
    """In the air, each sweep takes the same small share off an overshoot: take them all at once."""
    pin = pin_of(lander, leg)
    reaction, inertia = response_to_torque(pin)
    left = math.pow(1 - LOOSE_INERTIA / inertia, sweeps)
    torque = -inertia * (1 - left) * _overshoot(lander, leg)
    _move_by_joint(lander, leg, pin, scaled(reaction, torque), torque)


@routine
def solve_positions(lander: Lander, contacts: Records) -> bool:
    """True if all errors came within their slack."""
    in_the_air = is_in_the_air(contacts)
    sweeps_left = _SWEEPS
    while sweeps_left > 0:
        sweeps_left -= 1
        depth = gape = overshoot = 0.0
        for leg in range(LEGS):
            depth = max(depth, _lift_leg(lander, contacts, leg, _SHARE))
        for leg in range(LEGS - 1, -1, -1):
            its_gape, its_overshoot = _close_joint(lander, leg)
            gape, overshoot = max(gape, its_gape), max(overshoot, its_overshoot)
        if depth <= 3 * SLACK and gape <= SLACK and overshoot <= _ANGLE_ROUNDING:
            return True
        if in_the_air and sweeps_left > 1 and gape <= SLACK and overshoot < _SMALL_OVERSHOOT:
            for leg in range(LEGS):
                _skip_sweeps(lander, leg, sweeps_left - 1)
            sweeps_left = 1
    return False


@routine
def lift_after_impact(lander: Lander, contacts: Records, leg: int) -> None:
    for _ in range(_IMPACT_SWEEPS):
        if _lift_leg(lander, contacts, leg, _IMPACT_SHARE) <= 1.5 * SLACK:
            return
