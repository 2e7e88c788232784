"""How a leg's joint answers impulses in its present pose, for the velocities and the positions."""

from typing import NamedTuple

from ttopt_nb.jit import vector_inner
from ttopt_nb.rl.lander.bodies import (
    HULL,
    HULL_INERTIA,
    HULL_MASS,
    LEG_INERTIA,
    LEG_MASS,
    PIN_ON_HULL,
    PIN_ON_LEG,
    Lander,
    dot,
    scaled,
)

# The joint's inertia if the leg and the hull each turned about its own centre, with no pin.
LOOSE_INERTIA = 1 / (1 / HULL_INERTIA + 1 / LEG_INERTIA)


class Pin(NamedTuple):
    """Its arms from both centres, and the symmetric matrix from a slip to the impulse for it."""

    hull_arm: complex
    leg_arm: complex
    xx: float
    xy: float
    yy: float


@vector_inner
def pin_of(lander: Lander, leg: int) -> Pin:
    a, b = lander.heading[HULL] * PIN_ON_HULL, lander.heading[leg] * PIN_ON_LEG[leg]
    linear, on_hull, on_leg = 1 / HULL_MASS + 1 / LEG_MASS, 1 / HULL_INERTIA, 1 / LEG_INERTIA
    xx = linear + on_hull * a.imag * a.imag + on_leg * b.imag * b.imag
    xy = -on_hull * a.real * a.imag - on_leg * b.real * b.imag
    yy = linear + on_hull * a.real * a.real + on_leg * b.real * b.real
    inverse = 1 / (xx * yy - xy * xy)
    return Pin(a, b, yy * inverse, -xy * inverse, xx * inverse)


@vector_inner
def impulse_for(pin: Pin, slip: complex) -> complex:
    """On the leg; the hull gets its opposite."""
    return complex(pin.xx * slip.real + pin.xy * slip.imag, pin.xy * slip.real + pin.yy * slip.imag)


@vector_inner
def response_to_torque(pin: Pin) -> tuple[complex, float]:
    """The pin's impulse against a unit of torque, and the joint's inertia while the pin holds."""
    arms = scaled(pin.hull_arm, 1 / HULL_INERTIA) + scaled(pin.leg_arm, 1 / LEG_INERTIA)
    slip = complex(-arms.imag, arms.real)
    reaction = -impulse_for(pin, slip)
    return reaction, 1 / (1 / LOOSE_INERTIA + dot(reaction, slip))
