"""The lander's shapes, masses and joints, and the records that hold an episode's state."""

import math
from typing import Any

import numpy as np

from ttopt_nb.jit import inner, vector_inner

Lander = Any  # a record of the type LANDER
Contact = Any  # a record of the type CONTACT

PIXEL = 1 / 30  # the task's drawing gives its lengths in these; ours are in metres
DT = 1 / 50  # seconds a step
WIDTH, HEIGHT = 600 * PIXEL, 400 * PIXEL
EDGES = 10  # of the ground, all of one width
EDGE_WIDTH = WIDTH / EDGES

# Bodies are numbered with the legs first, so that a leg's number also serves its joint.
LEGS, HULL = 2, 2
SIDE = np.array([-1.0, 1.0])  # of each leg's hip, as seen from that leg

# Outlines run anticlockwise.
_HULL_OUTLINE = PIXEL * np.array([17 - 10j, 17, 14 + 17j, -14 + 17j, -17, -17 - 10j])
_LEG_OUTLINE = PIXEL * np.array([-2 - 8j, 2 - 8j, 2 + 8j, -2 + 8j])


def _mass_centre_and_inertia(outline: Any, density: float) -> tuple[float, complex, float]:
    """Of a polygon, as a fan of triangles about the origin. The inertia is about the centre."""
    a, b = outline, np.roll(outline, -1)
    masses = density * (a.conj() * b).imag / 2
    centre = np.average((a + b) / 3, weights=masses)
    about_origin = masses @ (abs(a) ** 2 + (a.conj() * b).real + abs(b) ** 2) / 6
    return (
        float(masses.sum()),
        complex(centre),
        float(about_origin - masses.sum() * abs(centre) ** 2),
    )


HULL_MASS, HULL_CENTRE, HULL_INERTIA = _mass_centre_and_inertia(_HULL_OUTLINE, density=5.0)
LEG_MASS, _, LEG_INERTIA = _mass_centre_and_inertia(_LEG_OUTLINE, density=1.0)

# For each body, in its own frame and from its centre of mass. A leg's corners repeat to fill a row.
CORNER_COUNT = np.array([len(_LEG_OUTLINE)] * LEGS + [len(_HULL_OUTLINE)])
CORNERS = np.array(
    [np.resize(_LEG_OUTLINE, 7)] * LEGS + [np.resize(_HULL_OUTLINE - HULL_CENTRE, 7)]
)
_FACES = np.diff(CORNERS)  # face i runs from corner i to corner i + 1
FACE_NORMALS = -1j * _FACES / abs(_FACES)
RADIUS = abs(CORNERS).max(axis=1)

# Both legs turn on a pin at the hull's origin, between two stops. A motor presses them inwards.
PIN_ON_HULL = -HULL_CENTRE
PIN_ON_LEG = PIXEL * (20 * SIDE + 18j)
FIRST_LEG_ANGLE = 0.05 * SIDE  # the task's stops are measured from here
LOWER_STOP = np.array([0.4, -0.9]) + FIRST_LEG_ANGLE
UPPER_STOP = np.array([0.9, -0.4]) + FIRST_LEG_ANGLE
MOTOR_SPEED = 0.3 * SIDE
MOTOR_IMPULSE = 40 * DT  # the most in a step

# A leg is narrower than an edge, so it has one slot for the even edge near it and one for the odd.
SLOTS = 2 * LEGS


def _record_type(fields: list[Any]) -> np.dtype:
    """Its fields read as attributes, with the JIT on or off."""
    return np.dtype((np.record, np.dtype(fields, align=True)))


# Every field is made of 8-byte words, so that the episode loop can keep it as a row of doubles.
LANDER = _record_type(
    [
        ("centre", np.complex128, 3),
        ("heading", np.complex128, 3),  # exp(i * angle)
        ("velocity", np.complex128, 3),
        ("angle", np.float64, 3),
        ("spin", np.float64, 3),
        # The joints' impulses of the last step, from which the solver starts.
        ("pin", np.complex128, LEGS),
        ("motor", np.float64, LEGS),
        ("stop", np.float64, LEGS),
        ("at_stop", np.int64, LEGS),  # -1 at the lower, 1 at the upper, else 0
        # The same for the two points of each slot. A feature says what touches; 0 is nothing.
        ("feature", np.int64, (SLOTS, 2)),
        ("support", np.float64, (SLOTS, 2)),
        ("friction", np.float64, (SLOTS, 2)),
        ("on_ground", np.int64, LEGS),
        ("crashed", np.int64),
        ("still_steps", np.int64),
        ("ground", np.float64, EDGES + 1),  # heights
        ("gravity", np.float64),
        ("potential", np.float64),  # the reward is its growth
        ("stream", np.uint64, 4),  # of random numbers
    ]
)

# Where a body touches one edge of the ground. It lasts for a step.
CONTACT = _record_type(
    [
        ("count", np.int64),  # of points
        ("feature", np.int64, 2),
        # Either the body's corners lie on the ground's line, or the ground's on the body's face.
        # What belongs to the body is in its frame.
        ("on_face", np.bool_),
        ("line_normal", np.complex128),
        ("line_point", np.complex128),
        ("points", np.complex128, 2),
        # The rest serves the velocities.
        ("solved", np.int64),  # points; two that are almost one count as one
        ("normal", np.complex128),  # away from the ground
        ("support_arm", np.float64, 2),
        ("friction_arm", np.float64, 2),
        ("support_mass", np.float64, 2),
        ("friction_mass", np.float64, 2),
        ("support", np.float64, 2),
        ("friction", np.float64, 2),
    ]
)


@vector_inner
def dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@vector_inner
def cross(a: complex, b: complex) -> float:
    return a.real * b.imag - a.imag * b.real


@vector_inner
def scaled(vector: complex, factor: float) -> complex:
    """Half the work of `vector * factor`, which makes the factor complex first."""
    return complex(vector.real * factor, vector.imag * factor)


@inner
def clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@vector_inner
def heading_of(angle: float) -> complex:
    if abs(angle) > 0.05:
        return complex(math.cos(angle), math.sin(angle))
    square = angle * angle  # most turns are tiny, and these series are then within 1e-12
    cos = 1 - square * (1 / 2 - square * (1 / 24 - square * (1 / 720)))
    return complex(cos, angle * (1 - square * (1 / 6 - square * (1 / 120))))


@vector_inner
def move(lander: Lander, body: int, shift: complex, turn: float) -> None:
    lander.centre[body] += shift
    lander.angle[body] += turn
    lander.heading[body] *= heading_of(turn)


@inner
def place(lander: Lander, body: int, centre: complex, angle: float) -> None:
    lander.centre[body] = centre
    lander.angle[body] = angle
    lander.heading[body] = heading_of(angle)
