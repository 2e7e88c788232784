"""One step of the lander's world: contacts, velocities, positions, sleep, and then impacts."""

import math

from ttopt_nb.jit import inner, routine
from ttopt_nb.rl.lander.bodies import DT, HULL, LEGS, Lander, dot, move, place, scaled
from ttopt_nb.rl.lander.collisions import find_contacts, hull_touches
from ttopt_nb.rl.lander.impacts import NO_EDGE, Path, first_impact
from ttopt_nb.rl.lander.positions import lift_after_impact, solve_positions
from ttopt_nb.rl.lander.velocities import solve_velocities, stop_leg
from ttopt_nb.support.arrays import Records

_BODIES = LEGS + 1
_MOST_SHIFT, _MOST_TURN = 2.0, math.pi / 2  # in a step; a faster body is slowed
_STILL_SPEED, _STILL_SPIN = 0.01, math.radians(2)
_STEPS_TO_SLEEP = 25  # half a second
_MOST_IMPACTS = 9  # of a leg in a step

_Pose = tuple[complex, float, complex]  # centre, angle and heading


@inner
def _pose_of(lander: Lander, body: int) -> _Pose:
    return lander.centre[body], lander.angle[body], lander.heading[body]


@inner
def _path_from(lander: Lander, body: int, start: _Pose) -> Path:
    centre, angle, heading = start
    return Path(
        body, centre, angle, heading, lander.centre[body] - centre, lander.angle[body] - angle
    )


@inner
def _coast(lander: Lander, body: int, seconds: float) -> None:
    squared_shift = dot(lander.velocity[body], lander.velocity[body]) * seconds * seconds
    if squared_shift > _MOST_SHIFT * _MOST_SHIFT:
        lander.velocity[body] = scaled(
            lander.velocity[body], _MOST_SHIFT / math.sqrt(squared_shift)
        )
    if abs(lander.spin[body]) * seconds > _MOST_TURN:
        lander.spin[body] = math.copysign(_MOST_TURN / seconds, lander.spin[body])
    move(lander, body, scaled(lander.velocity[body], seconds), lander.spin[body] * seconds)


@inner
def _is_still(lander: Lander) -> bool:
    for body in range(_BODIES):
        too_fast = dot(lander.velocity[body], lander.velocity[body]) > _STILL_SPEED * _STILL_SPEED
        if too_fast or abs(lander.spin[body]) > _STILL_SPIN:
            return False
    return True


@routine
def _land_leg(lander: Lander, contacts: Records, leg: int, start: _Pose) -> None:
    """Take the leg back to each impact on its path, and let it go on from there."""
    seconds, ignored = DT, NO_EDGE
    for _ in range(_MOST_IMPACTS):
        path = _path_from(lander, leg, start)
        share, edge = first_impact(lander, path, ignored)
        if edge == NO_EDGE:
            return
        place(
            lander,
            leg,
            path.start + scaled(path.shift, share),
            path.start_angle + share * path.turn,
        )
        find_contacts(lander, contacts, leg)
        if contacts[2 * leg + edge % 2].count == 0:  # it passes just beyond that edge's end
            place(lander, leg, path.start + path.shift, path.start_angle + path.turn)
            ignored = edge
            continue
        lift_after_impact(lander, contacts, leg)
        stop_leg(lander, contacts, leg)
        start, seconds = _pose_of(lander, leg), (1 - share) * seconds
        _coast(lander, leg, seconds)


@inner
def step_world(lander: Lander, contacts: Records) -> bool:
    """True if the lander has come to rest. `contacts` is room for SLOTS of them.

    The ground does not stop the hull, since its first touch ends the episode.
    """
    starts = _pose_of(lander, 0), _pose_of(lander, 1), _pose_of(lander, HULL)
    lander.crashed |= hull_touches(lander, contacts)
    for leg in range(LEGS):
        find_contacts(lander, contacts, leg)
    for body in range(_BODIES):
        lander.velocity[body] += complex(0.0, DT * lander.gravity)
    solve_velocities(lander, contacts)
    for body in range(_BODIES):
        _coast(lander, body, DT)
    holds = solve_positions(lander, contacts)

    lander.still_steps = lander.still_steps + 1 if _is_still(lander) else 0
    if holds and lander.still_steps >= _STEPS_TO_SLEEP:
        for body in range(_BODIES):
            lander.velocity[body], lander.spin[body] = 0j, 0.0
        return True

    for leg in range(LEGS):
        _land_leg(lander, contacts, leg, starts[leg])
    _, edge = first_impact(lander, _path_from(lander, HULL, starts[HULL]), NO_EDGE)
    lander.crashed |= edge != NO_EDGE
    return False
