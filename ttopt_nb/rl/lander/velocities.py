"""Impulses that keep the joints together and the legs out of the ground: projected Gauss-Seidel.

The task asks for 180 sweeps, and on the ground they do not converge, since the legs are light. An
exact solution would be another task: a lander whose side engine still fires would come to rest in
it, and be paid for that. So we make the same sweeps there. In the air their outcome is known, and
is reached in a few.
"""

import math
from typing import NamedTuple

from ttopt_nb.jit import inner, routine, vector_inner
from ttopt_nb.rl.lander.bodies import (
    HULL,
    HULL_INERTIA,
    HULL_MASS,
    LEG_INERTIA,
    LEG_MASS,
    LOWER_STOP,
    MOTOR_IMPULSE,
    MOTOR_SPEED,
    SLOTS,
    UPPER_STOP,
    Contact,
    Lander,
    clamp,
    cross,
    dot,
    scaled,
)
from ttopt_nb.rl.lander.collisions import SKIN, is_in_the_air, keep_impulses, point_of
from ttopt_nb.rl.lander.joints import LOOSE_INERTIA, Pin, impulse_for, pin_of, response_to_torque
from ttopt_nb.support.arrays import Records

_SWEEPS = 180
_SETTLED = 1e-7  # a change of speed that Box2D's single precision would round away
_FRICTION = math.sqrt(0.1 * 0.2)  # between the ground's and a leg's
_WORST_CONDITION = 1000.0  # of two points that are solved together
_PER_HULL_MASS, _PER_HULL_INERTIA = 1 / HULL_MASS, 1 / HULL_INERTIA
_PER_LEG_MASS, _PER_LEG_INERTIA = 1 / LEG_MASS, 1 / LEG_INERTIA


class _Motion(NamedTuple):
    velocity: complex
    spin: float


class _Turn(NamedTuple):
    """The spin that a body gains from a unit of the pin's slip, and from a unit of torque."""

    by_slip: complex
    by_torque: float


class _Joint(NamedTuple):
    pin: Pin
    reaction: complex  # of the pin, to a unit of torque
    inertia: float
    # Products that are taken out of the sweeps, whose speed is that of their longest chain.
    hull_turn: _Turn
    leg_turn: _Turn
    motor_speed: float
    least_stop: float  # the range of the stop's impulse
    most_stop: float


class _Impulses(NamedTuple):
    """What a joint has applied to its leg in this step."""

    pin: complex
    motor: float
    stop: float


class _Drive(NamedTuple):
    """The speed that a motor will reach, if it can with an impulse in this range."""

    is_known: bool
    speed: float
    least: float
    most: float


_Swept = tuple[_Motion, _Motion, _Impulses]  # the hull's, the leg's and the joint's


@inner
def _motion_of(lander: Lander, body: int) -> _Motion:
    return _Motion(lander.velocity[body], lander.spin[body])


@inner
def _set_motion(lander: Lander, body: int, motion: _Motion) -> None:
    lander.velocity[body], lander.spin[body] = motion.velocity, motion.spin


@inner
def _is_settled(before: _Motion, after: _Motion) -> bool:
    change = after.velocity - before.velocity
    return abs(change.real) + abs(change.imag) + abs(after.spin - before.spin) < _SETTLED


@inner
def _turn_of(pin: Pin, reaction: complex, arm: complex, per_inertia: float) -> _Turn:
    by_slip = scaled(impulse_for(pin, complex(arm.imag, -arm.real)), per_inertia)
    return _Turn(by_slip, per_inertia * (1 + cross(arm, reaction)))


@inner
def _joint_of(lander: Lander, leg: int) -> tuple[_Joint, _Impulses]:
    angle = lander.angle[leg] - lander.angle[HULL]
    at_stop = -1 if angle <= LOWER_STOP[leg] else 1 if angle >= UPPER_STOP[leg] else 0
    stop = lander.stop[leg] if at_stop == lander.at_stop[leg] else 0.0
    lander.at_stop[leg] = at_stop
    pin = pin_of(lander, leg)
    reaction, inertia = response_to_torque(pin)
    least = -math.inf if at_stop > 0 else 0.0
    most = math.inf if at_stop < 0 else 0.0
    hull_turn = _turn_of(pin, reaction, pin.hull_arm, -_PER_HULL_INERTIA)
    leg_turn = _turn_of(pin, reaction, pin.leg_arm, _PER_LEG_INERTIA)
    joint = _Joint(pin, reaction, inertia, hull_turn, leg_turn, MOTOR_SPEED[leg], least, most)
    return joint, _Impulses(lander.pin[leg], lander.motor[leg], stop)


@vector_inner
def _through_joint(
    pin: Pin, hull: _Motion, leg: _Motion, impulse: complex, torque: float
) -> tuple[_Motion, _Motion]:
    hull_spin = hull.spin - _PER_HULL_INERTIA * (cross(pin.hull_arm, impulse) + torque)
    leg_spin = leg.spin + _PER_LEG_INERTIA * (cross(pin.leg_arm, impulse) + torque)
    return (
        _Motion(hull.velocity - scaled(impulse, _PER_HULL_MASS), hull_spin),
        _Motion(leg.velocity + scaled(impulse, _PER_LEG_MASS), leg_spin),
    )


@vector_inner
def _velocity_at(motion: _Motion, arm: complex) -> complex:
    return motion.velocity + complex(-motion.spin * arm.imag, motion.spin * arm.real)


@vector_inner
def _slip_and_rate(joint: _Joint, hull: _Motion, leg: _Motion) -> tuple[complex, float]:
    """How fast the pin comes apart, and how fast the joint would turn once that is stopped."""
    slip = _velocity_at(leg, joint.pin.leg_arm) - _velocity_at(hull, joint.pin.hull_arm)
    return slip, leg.spin - hull.spin + dot(joint.reaction, slip)


@vector_inner
def _turned(spin: float, turn: _Turn, slip: complex, torque: float) -> float:
    return spin + dot(turn.by_slip, slip) + turn.by_torque * torque


@vector_inner
def _with_motor(
    joint: _Joint, hull: _Motion, leg: _Motion, applied: _Impulses, more_motor: float
) -> _Swept:
    """Add to the motor's impulse, and then solve the stop and the pin together."""
    slip, rate = _slip_and_rate(joint, hull, leg)
    without_stop = more_motor - applied.stop
    least, most = without_stop + joint.least_stop, without_stop + joint.most_stop
    torque = clamp(-joint.inertia * rate, least, most)
    impulse = scaled(joint.reaction, torque) - impulse_for(joint.pin, slip)
    hull_spin = _turned(hull.spin, joint.hull_turn, slip, torque)
    leg_spin = _turned(leg.spin, joint.leg_turn, slip, torque)
    return (
        _Motion(hull.velocity - scaled(impulse, _PER_HULL_MASS), hull_spin),
        _Motion(leg.velocity + scaled(impulse, _PER_LEG_MASS), leg_spin),
        _Impulses(applied.pin + impulse, applied.motor + more_motor, torque - without_stop),
    )


@vector_inner
def _sweep_joint(joint: _Joint, hull: _Motion, leg: _Motion, applied: _Impulses) -> _Swept:
    """The motor pushes as if there were no pin, so a sweep does only 3 % of its work."""
    wanted = LOOSE_INERTIA * (joint.motor_speed - (leg.spin - hull.spin))
    more_motor = clamp(wanted, -MOTOR_IMPULSE - applied.motor, MOTOR_IMPULSE - applied.motor)
    return _with_motor(joint, hull, leg, applied, more_motor)


@inner
def _drive_in_the_air(joint: _Joint, hull: _Motion, leg: _Motion, applied: _Impulses) -> _Drive:
    """What all the sweeps would make of the motor, if nothing touches the leg."""
    _, rate = _slip_and_rate(joint, hull, leg)
    meets_stop = joint.most_stop > 0 if joint.motor_speed < 0 else joint.least_stop < 0
    if meets_stop:
        # It presses the leg on the stop, a little harder with each sweep, unless a jolt lifts it.
        motor = applied.motor + _SWEEPS * LOOSE_INERTIA * joint.motor_speed
        motor = clamp(motor, -MOTOR_IMPULSE, MOTOR_IMPULSE)
        stays = joint.least_stop <= applied.stop - joint.inertia * rate <= joint.most_stop
        return _Drive(stays, 0.0, motor, motor)
    error_left = math.pow(1 - LOOSE_INERTIA / joint.inertia, _SWEEPS) * (rate - joint.motor_speed)
    return _Drive(True, joint.motor_speed + error_left, -MOTOR_IMPULSE, MOTOR_IMPULSE)


@vector_inner
def _solve_joint(
    joint: _Joint, drive: _Drive, hull: _Motion, leg: _Motion, applied: _Impulses
) -> _Swept:
    """All of one joint at once. Only the other joint is left to upset it."""
    _, rate = _slip_and_rate(joint, hull, leg)
    motor = applied.motor + applied.stop + joint.inertia * (drive.speed - rate)
    return _with_motor(
        joint, hull, leg, applied, clamp(motor, drive.least, drive.most) - applied.motor
    )


@vector_inner
def _pushed(leg: _Motion, direction: complex, arm: float, impulse: float) -> _Motion:
    velocity = leg.velocity + scaled(direction, _PER_LEG_MASS * impulse)
    return _Motion(velocity, leg.spin + _PER_LEG_INERTIA * arm * impulse)


@inner
def _tangent_of(contact: Contact) -> complex:
    return complex(contact.normal.imag, -contact.normal.real)


@inner
def _coupling(first_arm: float, second_arm: float) -> float:
    """The speed at one point from a unit of impulse, in the same direction, at another."""
    return _PER_LEG_MASS + _PER_LEG_INERTIA * first_arm * second_arm


@routine
def _prepare(lander: Lander, leg: int, contact: Contact) -> None:
    for k in range(contact.count):
        arm, contact.normal, gap = point_of(lander, leg, contact, k)
        # The impulses act midway between the two outlines.
        way = scaled(contact.normal, (gap + SKIN) / 2)
        arm = arm + way if contact.on_face else arm - way
        contact.support_arm[k] = cross(arm, contact.normal)
        contact.friction_arm[k] = cross(arm, _tangent_of(contact))
        contact.support_mass[k] = 1 / _coupling(contact.support_arm[k], contact.support_arm[k])
        contact.friction_mass[k] = 1 / _coupling(contact.friction_arm[k], contact.friction_arm[k])
    contact.solved = contact.count
    if contact.count == 2:
        first, second = 1 / contact.support_mass[0], 1 / contact.support_mass[1]
        shared = _coupling(contact.support_arm[0], contact.support_arm[1])
        if first * first >= _WORST_CONDITION * (first * second - shared * shared):
            contact.solved = 1


@inner
def _warm_started(contact: Contact, leg: _Motion) -> _Motion:
    for k in range(contact.solved):
        leg = _pushed(leg, contact.normal, contact.support_arm[k], contact.support[k])
        leg = _pushed(leg, _tangent_of(contact), contact.friction_arm[k], contact.friction[k])
    return leg


@vector_inner
def _more_friction(contact: Contact, k: int, leg: _Motion) -> float:
    most, old = _FRICTION * contact.support[k], contact.friction[k]
    sliding = dot(_tangent_of(contact), leg.velocity) + contact.friction_arm[k] * leg.spin
    return clamp(-contact.friction_mass[k] * sliding, -most - old, most - old)


@vector_inner
def _rubbed(contact: Contact, k: int, leg: _Motion, more: float) -> _Motion:
    contact.friction[k] += more
    return _pushed(leg, _tangent_of(contact), contact.friction_arm[k], more)


@vector_inner
def _rising(contact: Contact, k: int, leg: _Motion) -> float:
    return float(dot(contact.normal, leg.velocity) + contact.support_arm[k] * leg.spin)


@vector_inner
def _supported(contact: Contact, k: int, leg: _Motion, more: float) -> _Motion:
    contact.support[k] += more
    return _pushed(leg, contact.normal, contact.support_arm[k], more)


@routine
def _sweep_two_points(contact: Contact, leg: _Motion) -> _Motion:
    """Their supports are found at once: each is zero, or else its point does not rise."""
    for k in range(2):
        leg = _rubbed(contact, k, leg, _more_friction(contact, k, leg))
    a, b = contact.support_arm[0], contact.support_arm[1]
    aa, ab, bb = _coupling(a, a), _coupling(a, b), _coupling(b, b)
    sinking_a = aa * contact.support[0] + ab * contact.support[1] - _rising(contact, 0, leg)
    sinking_b = ab * contact.support[0] + bb * contact.support[1] - _rising(contact, 1, leg)
    determinant = aa * bb - ab * ab
    first = (bb * sinking_a - ab * sinking_b) / determinant
    second = (aa * sinking_b - ab * sinking_a) / determinant
    if first < 0 or second < 0:
        first, second = max(sinking_a / aa, 0.0), 0.0
        if ab * first < sinking_b:
            first, second = 0.0, max(sinking_b / bb, 0.0)
    leg = _supported(contact, 0, leg, first - contact.support[0])
    return _supported(contact, 1, leg, second - contact.support[1])


@vector_inner
def _sweep_contact(contact: Contact, leg: _Motion) -> _Motion:
    if contact.solved == 1:
        friction = _more_friction(contact, 0, leg)
        lifted = _PER_LEG_INERTIA * contact.support_arm[0] * contact.friction_arm[0]  # by friction
        rising = _rising(contact, 0, leg) + lifted * friction
        support = max(-contact.support_mass[0] * rising, -contact.support[0])
        return _supported(contact, 0, _rubbed(contact, 0, leg, friction), support)
    if contact.solved == 2:
        return _sweep_two_points(contact, leg)
    return leg


@inner
def _keep(lander: Lander, leg: int, motion: _Motion, applied: _Impulses) -> None:
    _set_motion(lander, leg, motion)
    lander.pin[leg], lander.motor[leg], lander.stop[leg] = applied.pin, applied.motor, applied.stop


@routine
def solve_velocities(lander: Lander, contacts: Records) -> None:
    """The two legs are written out, so that all velocities stay in registers."""
    for slot in range(SLOTS):
        _prepare(lander, slot // 2, contacts[slot])
    hull, leg0, leg1 = _motion_of(lander, HULL), _motion_of(lander, 0), _motion_of(lander, 1)
    joint0, applied0 = _joint_of(lander, 0)
    joint1, applied1 = _joint_of(lander, 1)
    hull, leg0 = _through_joint(
        joint0.pin, hull, leg0, applied0.pin, applied0.motor + applied0.stop
    )
    hull, leg1 = _through_joint(
        joint1.pin, hull, leg1, applied1.pin, applied1.motor + applied1.stop
    )
    leg0 = _warm_started(contacts[1], _warm_started(contacts[0], leg0))
    leg1 = _warm_started(contacts[3], _warm_started(contacts[2], leg1))

    drive0 = _drive_in_the_air(joint0, hull, leg0, applied0)
    drive1 = _drive_in_the_air(joint1, hull, leg1, applied1)
    if is_in_the_air(contacts) and drive0.is_known and drive1.is_known:
        for _ in range(_SWEEPS):
            hull, leg1, applied1 = _solve_joint(joint1, drive1, hull, leg1, applied1)
            before = hull
            hull, leg0, applied0 = _solve_joint(joint0, drive0, hull, leg0, applied0)
            if _is_settled(before, hull):
                break
    else:
        for _ in range(_SWEEPS):
            hull, leg1, applied1 = _sweep_joint(joint1, hull, leg1, applied1)
            leg1 = _sweep_contact(contacts[3], _sweep_contact(contacts[2], leg1))
            hull, leg0, applied0 = _sweep_joint(joint0, hull, leg0, applied0)
            leg0 = _sweep_contact(contacts[1], _sweep_contact(contacts[0], leg0))

    _set_motion(lander, HULL, hull)
    _keep(lander, 0, leg0, applied0)
    _keep(lander, 1, leg1, applied1)
    for slot in range(SLOTS):
        keep_impulses(lander, slot, contacts[slot])


@routine
def stop_leg(lander: Lander, contacts: Records, leg: int) -> None:
    """An impact within a step: the ground stops the leg alone, and its joint learns of it later."""
    for slot in range(2 * leg, 2 * leg + 2):
        _prepare(lander, leg, contacts[slot])
        for k in range(2):
            contacts[slot].support[k] = contacts[slot].friction[k] = 0.0
    motion = _motion_of(lander, leg)
    for _ in range(_SWEEPS):
        before = motion
        motion = _sweep_contact(contacts[2 * leg + 1], _sweep_contact(contacts[2 * leg], motion))
        if _is_settled(before, motion):
            break
    _set_motion(lander, leg, motion)
