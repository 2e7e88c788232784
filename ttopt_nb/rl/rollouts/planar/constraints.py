"""The constraint model: joint limits and contacts, as the solver takes them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from ttopt_nb.rl.rollouts.planar.collisions import (
    are_parallel,
    capsule_contact,
    floor_contact,
    may_touch,
)
from ttopt_nb.rl.rollouts.planar.dynamics import (
    Pose,
    Vector,
    ancestors,
    motion,
    of_joint,
    of_link,
    plus,
    wrench_of,
)
from ttopt_nb.rl.rollouts.planar.lanes import Number, cell, dot, is_zero, keep, when, where
from ttopt_nb.rl.rollouts.planar.model import CapsulePair, FloorPair, Limit, Model, Point, Softness
from ttopt_nb.rl.rollouts.planar.quadratic import Linear, Values, value_of


class Row(NamedTuple):
    """A way in which a constraint can push."""

    direction: tuple[float, ...]  # along the constraint's axes
    copies: int  # among MuJoCo's rows


class Constraint(NamedTuple):
    """Each row costs `copies * weight * min(direction . (axes - references), 0)^2 / 2`."""

    present: Any  # in any lane; only then do the axes, references and weight hold values
    rows: list[Row]
    axes: list[Linear]  # the acceleration along the normal, and with friction along the tangent
    references: Vector
    weight: Number  # 0 in the lanes that do not touch


_FRICTIONLESS = [Row((1.0,), 1)]


def _impedance(softness: Softness, depth: Number) -> Number:
    shallow, deep, width, midpoint, power = softness.impedance
    if shallow == deep:
        return deep
    x = depth / width
    x = where(x < 1.0, x, 1.0)
    rising, levelling = x, 1.0 - x
    for _ in range(power - 1):
        rising, levelling = rising * (x / midpoint), levelling * ((1.0 - x) / (1 - midpoint))
    return shallow + (deep - shallow) * where(x < midpoint, rising, 1.0 - levelling)


def _yielding(
    softness: Softness, distance: Number, axes: list[Linear], velocity: Values
) -> tuple[list[Linear], Vector, Number]:
    """A constraint's axes, references and weight, kept for use after the present `when`."""
    depth = softness.margin - distance
    impedance = _impedance(softness, depth)
    weight = where(depth > 0.0, impedance / ((1.0 - impedance) * softness.inverse_weight), 0.0)
    references = [-softness.damping * value_of(axis, velocity) for axis in axes]
    references[0] += softness.stiffness * impedance * depth
    kept: list[Linear] = [
        {variable: keep(part) for variable, part in axis.items() if not is_zero(part)}
        for axis in axes
    ]
    return kept, [keep(reference) for reference in references], keep(weight)


def _limit(joint: int, limit: Limit, position: Number, velocity: Values) -> Constraint:
    offset = position - (limit.low + limit.high) / 2
    distance = (limit.high - limit.low) / 2 - abs(offset)
    with when(present := (distance < limit.softness.margin).anywhere()):
        inwards = {of_joint(joint): where(offset < 0.0, 1.0, -1.0)}
        numbers = _yielding(limit.softness, distance, [inwards], velocity)
    return Constraint(present, _FRICTIONLESS, *numbers)


def _on_floor(pose: Pose, pair: FloorPair, end: Point, velocity: Values) -> Constraint:
    """Two of the friction pyramid's four edges leave the plane; within it they are the normal."""
    distance, normal, place = floor_contact(pose, pair, end)
    forces, rows = [normal], _FRICTIONLESS
    if pair.friction:
        forces.append((-normal[1], normal[0]))
        rows = [Row((1.0, 0.0), 2), Row((1.0, pair.friction), 1), Row((1.0, -pair.friction), 1)]
    with when(present := (distance < pair.softness.margin).anywhere()):
        twist = of_link(pair.capsule.link)
        axes: list[Linear] = [
            dict(zip(twist, wrench_of(force, place), strict=True)) for force in forces
        ]
        numbers = _yielding(pair.softness, distance, axes, velocity)
    return Constraint(present, rows, *numbers)


def _between_capsules(
    model: Model, pose: Pose, pair: CapsulePair, velocity: Values, second: bool
) -> Constraint:
    """A pair's first contact, or the `second` one, which only parallel capsules have."""
    pushed, pulled = ancestors(model, pair.second.link), ancestors(model, pair.first.link)
    senses = [int(j in pushed) - int(j in pulled) for j in range(len(model.joints))]
    possible = may_touch(pose, pair)
    if second:
        possible &= are_parallel(pose, pair)
    depth = cell(0.0)
    with when(possible.anywhere()):
        distance, normal, place = capsule_contact(pose, pair, -1.0 if second else 1.0)
        distance = where(possible, distance, pair.softness.margin)
        apart = {}
        for j, sense in enumerate(senses):
            wrench = wrench_of(normal, plus(place, pose.links[j].anchor, -1.0))
            apart[of_joint(j)] = sense * dot(pose.links[j].axis, wrench)
        numbers = _yielding(pair.softness, distance, [apart], velocity)
        depth.set(pair.softness.margin - distance)
    return Constraint((depth > 0.0).anywhere(), _FRICTIONLESS, *numbers)


def constraints_of(model: Model, pose: Pose, qpos: Vector, qvel: Vector) -> Iterator[Constraint]:
    velocity = motion(model, pose, qvel)
    for j, joint in enumerate(model.joints):
        if joint.limit:
            yield _limit(j, joint.limit, qpos[j], velocity)
    for pair in model.floor_pairs:
        for end in pair.capsule.ends:
            yield _on_floor(pose, pair, end, velocity)
    for capsules in model.capsule_pairs:
        for second in (False, True):
            yield _between_capsules(model, pose, capsules, velocity, second)
