"""The constraint model: joint limits and contacts, as rows (J, D, aref) for the solver."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from ttopt_nb.rl.rollouts.planar.collisions import (
    are_parallel,
    capsule_contact,
    floor_contact,
    may_touch,
)
from ttopt_nb.rl.rollouts.planar.dynamics import Pose, Vector, ancestors, plus, wrench_of
from ttopt_nb.rl.rollouts.planar.lanes import Number, cell, dot, keep, when, where
from ttopt_nb.rl.rollouts.planar.model import CapsulePair, FloorPair, Limit, Model, Point, Softness

JOINT_SPACE = -2


class Row(NamedTuple):
    """It costs `weight * min(direction . acceleration - reference, 0)^2 / 2`."""

    direction: Vector
    weight: Number  # 0 in the lanes that do not touch
    reference: Number


class Constraint(NamedTuple):
    present: Any  # in any lane; only then do the rows hold values
    space: int  # the link on whose twist the directions act, or JOINT_SPACE
    rows: list[Row]


def _impedance(softness: Softness, depth: Number) -> Number:
    shallow, deep, width, midpoint, power = softness.impedance
    if shallow == deep:
        return deep
    x = where(depth < width, depth / width, 1.0)
    rising, levelling = x, 1.0 - x
    for _ in range(power - 1):
        rising, levelling = rising * (x / midpoint), levelling * ((1.0 - x) / (1 - midpoint))
    return shallow + (deep - shallow) * where(x < midpoint, rising, 1.0 - levelling)


def _rows(
    softness: Softness, distance: Number, velocity: Vector, edges: list[tuple[Vector, float]]
) -> list[Row]:
    """A row for each (direction, number of MuJoCo's rows that have it)."""
    depth = softness.margin - distance
    impedance = _impedance(softness, depth)
    weight = where(depth > 0.0, impedance / ((1.0 - impedance) * softness.inverse_weight), 0.0)
    push = softness.stiffness * impedance * depth
    return [
        Row(
            [keep(part) for part in direction],
            keep(count * weight),
            keep(push - softness.damping * dot(direction, velocity)),
        )
        for direction, count in edges
    ]


def _limit(joint: int, limit: Limit, qpos: Vector, qvel: Vector) -> Constraint:
    below, above = qpos[joint] - limit.low, limit.high - qpos[joint]
    distance = where(below < above, below, above)
    with when(present := (distance < limit.softness.margin).anywhere()):
        direction: list[Number] = [0.0] * len(qpos)
        direction[joint] = where(below < above, 1.0, -1.0)
        rows = _rows(limit.softness, distance, qvel, [(direction, 1.0)])
    return Constraint(present, JOINT_SPACE, rows)


def _on_floor(pose: Pose, pair: FloorPair, end: Point) -> Constraint:
    """Two of the friction pyramid's four edges leave the plane; within it they are the normal."""
    distance, normal, place = floor_contact(pose, pair, end)
    link, tangent = pair.capsule.link, (-normal[1], normal[0])
    forces = [(normal, 2.0 if pair.friction else 1.0)]
    if pair.friction:
        forces += [(plus(normal, tangent, side * pair.friction), 1.0) for side in (1, -1)]
    with when(present := (distance < pair.softness.margin).anywhere()):
        edges = [(wrench_of(force, place), count) for force, count in forces]
        rows = _rows(pair.softness, distance, pose.links[link].twist, edges)
    return Constraint(present, link, rows)


def _between_capsules(
    model: Model, pose: Pose, pair: CapsulePair, qvel: Vector, second: bool
) -> Constraint:
    """A pair's first contact, or the `second` one, which only parallel capsules have."""
    pushed, pulled = ancestors(model, pair.second.link), ancestors(model, pair.first.link)
    senses = [(j in pushed) - (j in pulled) for j in range(len(qvel))]
    possible = may_touch(pose, pair)
    if second:
        possible &= are_parallel(pose, pair)
    depth = cell(0.0)
    with when(possible.anywhere()):
        distance, normal, place = capsule_contact(pose, pair, -1.0 if second else 1.0)
        distance = where(possible, distance, pair.softness.margin)
        wrench = wrench_of(normal, place)
        direction = [sense * dot(pose.links[j].axis, wrench) for j, sense in enumerate(senses)]
        rows = _rows(pair.softness, distance, qvel, [(direction, 1.0)])
        depth.set(pair.softness.margin - distance)
    return Constraint((depth > 0.0).anywhere(), JOINT_SPACE, rows)


def constraints_of(model: Model, pose: Pose, qpos: Vector, qvel: Vector) -> Iterator[Constraint]:
    for j, joint in enumerate(model.joints):
        if joint.limit:
            yield _limit(j, joint.limit, qpos, qvel)
    for pair in model.floor_pairs:
        for end in pair.capsule.ends:
            yield _on_floor(pose, pair, end)
    for capsules in model.capsule_pairs:
        for second in (False, True):
            yield _between_capsules(model, pose, capsules, qvel, second)
