"""Smooth dynamics: kinematics, and the cost a' M a / 2 - force' a that accelerations minimize.

Vectors lie along the world's axes. A link's *twist* is (spin, velocity of its anchor), and a
*wrench* on it is (torque about its anchor, force).

The cost is written in each joint's acceleration and in the twist that these give to each link.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ttopt_nb.rl.rollouts.planar.elementary import cos_sin
from ttopt_nb.rl.rollouts.planar.lanes import Number, clip, dot
from ttopt_nb.rl.rollouts.planar.model import Body, Model, Point
from ttopt_nb.rl.rollouts.planar.quadratic import Quadratic, Values, Variable

Vector = Sequence[Number]


def of_joint(joint: int) -> Variable:
    return joint, 3


def of_link(link: int) -> list[Variable]:
    """The three parts of its twist."""
    return [(link, part) for part in range(3)]


class Link(NamedTuple):
    angle: Number
    rotation: tuple[Number, Number]  # its cosine and sine
    arm: Vector  # from its parent's anchor to its own
    anchor: Vector  # from the first hinge's
    axis: Vector  # the twist of its joint at unit speed
    twist: Vector
    drift: Vector  # the anchor's acceleration while no joint accelerates

    def turned(self, vector: Point) -> Vector:
        (cos, sin), (x, y) = self.rotation, vector
        return cos * x - sin * y, sin * x + cos * y

    def place(self, point: Point) -> Vector:
        return plus(self.anchor, self.turned(point))


class Pose(NamedTuple):
    origin: Vector  # in the world
    links: dict[int, Link]


def plus(left: Vector, right: Vector, factor: Number = 1.0) -> Vector:
    return [a + factor * b for a, b in zip(left, right, strict=True)]


def wrench_of(force: Vector, place: Vector) -> Vector:
    return place[0] * force[1] - place[1] * force[0], *force


def _twist_at(arm: Vector, twist: Vector) -> Vector:
    """The same motion, told by the velocity of the point at the end of an arm."""
    spin, along_x, along_y = twist
    return spin, along_x - spin * arm[1], along_y + spin * arm[0]


def kinematics(model: Model, qpos: Vector, qvel: Vector) -> Pose:
    still = (0.0, 0.0, 0.0)
    origin: Vector = model.origin
    links = {-1: Link(0.0, (1.0, 0.0), still[:2], still[:2], still, still, still[:2])}
    for j, joint in enumerate(model.joints):
        parent, moved = links[joint.parent], qpos[j] - joint.qpos0
        arm, spin = parent.turned(joint.anchor), parent.twist[0]
        axis = (joint.turn, 0.0, 0.0) if joint.turn else (0.0, *joint.axis)
        origin = plus(origin, joint.axis, moved)
        angle = parent.angle + joint.turn * moved
        twist = plus(_twist_at(arm, parent.twist), axis, qvel[j])
        anchor, drift = plus(parent.anchor, arm), plus(parent.drift, arm, -(spin * spin))
        links[j] = Link(angle, cos_sin(angle), arm, anchor, axis, twist, drift)
    return Pose(origin, links)


def ancestors(model: Model, link: int) -> list[int]:
    """The joints that move a link."""
    return [link, *ancestors(model, model.joints[link].parent)] if link >= 0 else []


def leaves_first(model: Model) -> list[int]:
    """The joints, deepest first. So two legs take turns, and the processor overlaps their work."""
    return sorted(range(len(model.joints)), key=lambda j: len(ancestors(model, j)))[::-1]


def outwards(model: Model, pose: Pose, rate_of: Callable[[int, Values], Number]) -> Values:
    """Each joint's speed or acceleration, and each link's twist, from the root to the leaves.

    When `rate_of(j, values)` is asked, link j has the twist that it would with joint j locked.
    """
    values: dict[Variable, Number] = {}
    for j in reversed(leaves_first(model)):
        link, parent = pose.links[j], model.joints[j].parent
        inherited = [values.get(part, 0.0) for part in of_link(parent)]
        locked = _twist_at(link.arm, inherited)
        values.update(zip(of_link(j), locked, strict=True))
        values[of_joint(j)] = rate = rate_of(j, values)
        values.update(zip(of_link(j), plus(locked, link.axis, rate), strict=True))
    return values


def motion(model: Model, pose: Pose, rates: Vector) -> Values:
    """The joints' speeds or accelerations, and the twists that they give to the links."""
    return outwards(model, pose, lambda j, _: rates[j])


def inertia_of(model: Model, pose: Pose) -> Quadratic:
    """a' M a / 2."""
    cost = Quadratic()
    for body in model.bodies:
        (x, y), mass = pose.links[body.link].turned(body.centre), body.mass
        spin, along_x, along_y = of_link(body.link)
        cost.add(spin, spin, body.inertia + mass * dot(body.centre, body.centre))
        cost.add(along_x, spin, -mass * y)
        cost.add(along_y, spin, mass * x)
        cost.add(along_x, along_x, mass)
        cost.add(along_y, along_y, mass)
    for j, joint in enumerate(model.joints):
        cost.add(of_joint(j), of_joint(j), joint.armature)
    return cost


def _body_wrench(model: Model, body: Body, link: Link) -> Vector:
    """Gravity and the fluid, less the force that the body's present motion takes."""
    centre = link.turned(body.centre)
    spin, *velocity = _twist_at(centre, link.twist)
    pull = plus(plus(model.gravity, link.drift, -1.0), centre, spin * spin)
    force: Vector = [body.mass * part for part in pull]
    for drag in body.drags:
        axis = link.turned(drag.axis)
        speed = dot(axis, velocity)
        force = plus(force, axis, -(drag.linear + drag.quadratic * abs(speed)) * speed)
    torque, *_ = wrench_of(force, centre)
    return torque - dot(body.spin_drag, (1.0, abs(spin))) * spin, *force


def motor_forces(model: Model, controls: Vector) -> Vector:
    forces: list[Number] = [0.0] * len(model.joints)
    for motor, control in zip(model.motors, controls, strict=True):
        forces[motor.joint] += motor.gear * clip(control, motor.low, motor.high)
    return forces


def add_smooth_forces(
    cost: Quadratic, model: Model, pose: Pose, qpos: Vector, qvel: Vector, motors: Vector
) -> None:
    """Actuation and passive forces, less the bias."""
    for body in model.bodies:
        cost.pull(of_link(body.link), _body_wrench(model, body, pose.links[body.link]))
    for j, joint in enumerate(model.joints):
        spring = joint.stiffness * (qpos[j] - joint.spring_rest)
        cost.pull([of_joint(j)], [motors[j] - spring - joint.damping * qvel[j]])
