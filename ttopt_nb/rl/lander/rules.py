"""The task on top of the physics: its start, its engines, the observation and the reward."""

import math

import numpy as np

from ttopt_nb.jit import inner, kernel
from ttopt_nb.rl.lander.bodies import (
    CONTACT,
    DT,
    EDGES,
    FIRST_LEG_ANGLE,
    HEIGHT,
    HULL,
    HULL_CENTRE,
    HULL_INERTIA,
    HULL_MASS,
    LANDER,
    LEGS,
    PIN_ON_LEG,
    PIXEL,
    SLOTS,
    WIDTH,
    Lander,
    cross,
    place,
    scaled,
)
from ttopt_nb.rl.lander.draws import seed_stream, uniform
from ttopt_nb.rl.lander.physics import step_world
from ttopt_nb.support.arrays import Floats, Ints, Records

INPUTS = 8
_PAD_HEIGHT = HEIGHT / 4
_TARGET = complex(WIDTH / 2, _PAD_HEIGHT + 18 * PIXEL)
_FIRST_FORCE = 1000.0
_MAIN_POWER, _SIDE_POWER = 13.0, 0.6
_MAIN_COST, _SIDE_COST = 0.3, 0.03
_PRIZE = 100.0  # for coming to rest; a crash, or leaving the picture, costs as much


@inner
def _draw_ground(lander: Lander) -> None:
    """Random heights, with the pad in the middle, each then blended with its two neighbours."""
    for i in range(EDGES + 1):
        height = uniform(lander.stream, 0.0, HEIGHT / 2)
        lander.ground[i] = _PAD_HEIGHT if abs(i - EDGES // 2) <= 2 else height
    spare = uniform(lander.stream, 0.0, HEIGHT / 2)  # the neighbour beyond both ends
    previous = spare
    for i in range(EDGES + 1):
        own, following = lander.ground[i], lander.ground[i + 1] if i < EDGES else spare
        lander.ground[i] = 0.33 * (previous + own + following)
        previous = own


@inner
def _set_out(lander: Lander, seed: int) -> None:
    """The record is all zeros before. The legs start off their pins; the first step mends that."""
    seed_stream(lander.stream, seed)
    _draw_ground(lander)
    top = complex(WIDTH / 2, HEIGHT)
    place(lander, HULL, top + HULL_CENTRE, 0.0)
    sideways = uniform(lander.stream, -_FIRST_FORCE, _FIRST_FORCE)
    upwards = uniform(lander.stream, -_FIRST_FORCE, _FIRST_FORCE)
    lander.velocity[HULL] = scaled(complex(sideways, upwards), DT / HULL_MASS)
    for leg in range(LEGS):
        place(lander, leg, top - PIN_ON_LEG[leg].real, FIRST_LEG_ANGLE[leg])


@inner
def _origin_of(lander: Lander) -> complex:
    """The hull's, from its centre of mass."""
    return complex(-lander.heading[HULL] * HULL_CENTRE)


@inner
def _thrust(lander: Lander, where: complex, impulse: complex) -> None:
    """`where` is measured from the hull's origin."""
    lander.velocity[HULL] += scaled(impulse, 1 / HULL_MASS)
    lander.spin[HULL] += cross(_origin_of(lander) + where, impulse) * (1 / HULL_INERTIA)


@inner
def _fire(lander: Lander, main: float, side: float) -> float:
    """It returns the fuel's cost. A nozzle shakes, and pushes in proportion to its offset."""
    heading, cost = lander.heading[HULL], 0.0
    down = complex(heading.imag, -heading.real)
    shake_along = uniform(lander.stream, -1.0, 1.0) * PIXEL
    shake_across = uniform(lander.stream, -1.0, 1.0) * PIXEL
    if main > 0:
        throttle = (min(main, 1.0) + 1) / 2
        offset = scaled(down, 4 * PIXEL + 2 * shake_along) - scaled(heading, shake_across)
        _thrust(lander, offset, scaled(offset, -_MAIN_POWER * throttle))
        cost += _MAIN_COST * throttle
    if abs(side) > 0.5:
        throttle = min(abs(side), 1.0)
        outwards = math.copysign(12 * PIXEL, side) + 3 * shake_across
        offset = scaled(down, shake_along) - scaled(heading, outwards)
        mount = complex(-17 * PIXEL * heading.imag, 14 * PIXEL * heading.real)  # on an ellipse
        _thrust(lander, mount + offset, scaled(offset, -_SIDE_POWER * throttle))
        cost += _SIDE_COST * throttle
    return cost


@inner
def _observe(lander: Lander, seen: Floats) -> float:
    """It returns the potential: high when near the pad, slow, upright and on both legs."""
    off_target = lander.centre[HULL] + _origin_of(lander) - _TARGET
    x, y = off_target.real * (2 / WIDTH), off_target.imag * (2 / HEIGHT)
    vx = lander.velocity[HULL].real * (WIDTH / 2 * DT)
    vy = lander.velocity[HULL].imag * (HEIGHT / 2 * DT)
    angle, spin = lander.angle[HULL], lander.spin[HULL] * (20 * DT)
    first_leg, second_leg = float(lander.on_ground[0]), float(lander.on_ground[1])
    values = x, y, vx, vy, angle, spin, first_leg, second_leg
    for i in range(INPUTS):
        seen[i] = np.float32(values[i])
    faults = math.sqrt(x * x + y * y) + math.sqrt(vx * vx + vy * vy) + abs(angle)
    return float(10 * (first_leg + second_leg) - 100 * faults)


@inner
def controls_of(choice: int) -> tuple[float, float]:
    """For the discrete task's actions: nothing, the left engine, the main one, or the right."""
    if choice == 2:
        return 1.0, 0.0
    return 0.0, 0.0 if choice == 0 else choice - 2.0


@kernel
def step(
    landers: Records, row: int, contacts: Records, main: float, side: float, seen: Floats
) -> tuple[float, bool]:
    """Move one lander on, and fill in its observation. It returns the reward, and the end."""
    lander = landers[row]
    fuel = _fire(lander, main, side)
    at_rest = step_world(lander, contacts)
    before, lander.potential = lander.potential, _observe(lander, seen)
    if at_rest:
        return _PRIZE, True
    if lander.crashed or abs(seen[0]) >= 1:
        return -_PRIZE, True
    return lander.potential - before - fuel, False


@kernel
def _begin(landers: Records, contacts: Records, seeds: Ints, seen: Floats) -> None:
    for row in range(len(seeds)):
        _set_out(landers[row], seeds[row])
        step(landers, row, contacts, 0.0, 0.0, seen[row])


def new_contacts() -> Records:
    return np.zeros(SLOTS, CONTACT)


def new_landers(seeds: Ints, gravity: float) -> tuple[Records, Floats]:
    """The states and observations that Gymnasium's `reset` gives for these seeds."""
    landers, seen = np.zeros(len(seeds), LANDER), np.empty((len(seeds), INPUTS))
    landers["gravity"] = gravity
    _begin(landers, new_contacts(), seeds, seen)
    return landers, seen
