"""Smooth dynamics: kinematics, the inertia matrix M and the forces, as in M a = force.

Positions are taken from the first hinge's anchor, along the world's axes. A *twist* is (spin,
velocity of the point at that origin) and a *wrench* is (torque about it, force), so the quantities
of different links add without any change of frame.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from ttopt_nb.rl.rollouts.planar.elementary import cos_sin
from ttopt_nb.rl.rollouts.planar.lanes import Number, clip, dot, is_zero
from ttopt_nb.rl.rollouts.planar.model import Body, Model, Point

Vector = Sequence[Number]
Symmetric = defaultdict[tuple[int, int], Number]  # entries (i, j) with i >= j; the rest are zero


class Link(NamedTuple):
    angle: Number
    rotation: tuple[Number, Number]  # its cosine and sine
    anchor: Vector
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


def symmetric() -> Symmetric:
    return defaultdict(float)


def times(matrix: Symmetric, vector: Vector) -> Vector:
    size = range(len(vector))
    return [dot([matrix[max(i, j), min(i, j)] for j in size], vector) for i in size]


def kinematics(model: Model, qpos: Vector, qvel: Vector) -> Pose:
    still = (0.0, 0.0, 0.0)
    origin: Vector = model.origin
    links = {-1: Link(0.0, (1.0, 0.0), still[:2], still, still, still[:2])}
    for j, joint in enumerate(model.joints):
        parent, moved = links[joint.parent], qpos[j] - joint.qpos0
        arm, spin = parent.turned(joint.anchor), parent.twist[0]
        x, y = anchor = plus(parent.anchor, arm)
        axis = (joint.turn, joint.turn * y, -joint.turn * x) if joint.turn else (0.0, *joint.axis)
        origin = plus(origin, joint.axis, moved)
        angle, twist = parent.angle + joint.turn * moved, plus(parent.twist, axis, qvel[j])
        drift = plus(parent.drift, arm, -(spin * spin))
        links[j] = Link(angle, cos_sin(angle), anchor, axis, twist, drift)
    return Pose(origin, links)


def twists(model: Model, pose: Pose, rates: Vector) -> dict[int, Vector]:
    """Each link's Jacobian times `rates`."""
    result: dict[int, Vector] = {-1: (0.0, 0.0, 0.0)}
    for j, joint in enumerate(model.joints):
        result[j] = plus(result[joint.parent], pose.links[j].axis, rates[j])
    return result


def ancestors(model: Model, link: int) -> list[int]:
    """The joints that move a link."""
    return [link, *ancestors(model, model.joints[link].parent)] if link >= 0 else []


def joint_inertia(model: Model, pose: Pose, inertias: dict[int, Symmetric]) -> Symmetric:
    """The sum of J' I J over the links' 3 x 3 inertias: the composite rigid body algorithm."""
    matrix = symmetric()
    composite: dict[int, Symmetric] = defaultdict(symmetric)
    for j in reversed(range(len(model.joints))):
        for entry, value in inertias.get(j, {}).items():
            composite[j][entry] += value
        momentum = times(composite[j], pose.links[j].axis)
        for i in ancestors(model, j):
            matrix[j, i] = dot(pose.links[i].axis, momentum)
        for entry, value in composite[j].items():
            composite[model.joints[j].parent][entry] += value
    return matrix


def joint_forces(model: Model, pose: Pose, wrenches: dict[int, Vector]) -> Vector:
    """The sum of J' w over the links' wrenches."""
    carried = {j: wrenches.get(j, (0.0, 0.0, 0.0)) for j in pose.links}
    for j, joint in reversed(list(enumerate(model.joints))):
        carried[joint.parent] = plus(carried[joint.parent], carried[j])
    return [dot(pose.links[j].axis, carried[j]) for j in range(len(model.joints))]


def inertia_matrix(model: Model, pose: Pose) -> Symmetric:
    inertias: dict[int, Symmetric] = defaultdict(symmetric)
    for body in model.bodies:
        (x, y), mass, own = pose.links[body.link].place(body.centre), body.mass, inertias[body.link]
        own[0, 0] += body.inertia + mass * x * x + mass * y * y
        own[1, 0] -= mass * y
        own[2, 0] += mass * x
        own[1, 1] += mass
        own[2, 2] += mass
    matrix = joint_inertia(model, pose, inertias)
    for j, joint in enumerate(model.joints):
        matrix[j, j] += joint.armature
    return matrix


def _body_wrench(model: Model, body: Body, link: Link) -> Vector:
    """Gravity and the fluid, less the force that the body's present motion takes."""
    (spin, *velocity), (x, y) = link.twist, link.place(body.centre)
    pull = plus(plus(model.gravity, link.drift, -1.0), link.turned(body.centre), spin * spin)
    force: Vector = [body.mass * part for part in pull]
    for drag in body.drags:
        axis = link.turned(drag.axis)
        speed = dot(axis, plus(velocity, (-y, x), spin))
        force = plus(force, axis, -(drag.linear + drag.quadratic * abs(speed)) * speed)
    torque, *_ = wrench_of(force, (x, y))
    return torque - dot(body.spin_drag, (1.0, abs(spin))) * spin, *force


def motor_forces(model: Model, controls: Vector) -> Vector:
    forces: list[Number] = [0.0] * len(model.joints)
    for motor, control in zip(model.motors, controls, strict=True):
        forces[motor.joint] += motor.gear * clip(control, motor.low, motor.high)
    return forces


def smooth_forces(model: Model, pose: Pose, qpos: Vector, qvel: Vector, motors: Vector) -> Vector:
    """Actuation and passive forces, less the bias."""
    wrenches: dict[int, Vector] = defaultdict(lambda: (0.0, 0.0, 0.0))
    for body in model.bodies:
        own = _body_wrench(model, body, pose.links[body.link])
        wrenches[body.link] = plus(wrenches[body.link], own)
    passive = [
        -joint.stiffness * (qpos[j] - joint.spring_rest) - joint.damping * qvel[j]
        for j, joint in enumerate(model.joints)
    ]
    return plus(plus(motors, passive), joint_forces(model, pose, wrenches))


def solve(matrix: Symmetric, forces: Vector) -> Vector:
    """Solve by L' D L. Eliminating from the last joint to the first keeps a tree's zeros."""
    matrix, solution, inverses = matrix.copy(), list(forces), {}
    for k in reversed(range(len(forces))):
        inverses[k] = 1.0 / matrix[k, k]
        for i in reversed(range(k)):
            if not is_zero(factor := matrix[k, i] * inverses[k]):
                for j in range(i + 1):
                    matrix[i, j] -= factor * matrix[k, j]
                solution[i] -= factor * solution[k]
                matrix[k, i] = factor
    for k in range(len(forces)):
        solution[k] = dot(
            [-matrix[k, i] for i in range(k)], solution[:k], solution[k] * inverses[k]
        )
    return solution
