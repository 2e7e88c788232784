"""Collision detection: how far apart two shapes are, along which normal, and where they meet."""

import math
from typing import NamedTuple

from ttopt_nb.rl.rollouts.planar.dynamics import Pose, Vector, plus
from ttopt_nb.rl.rollouts.planar.lanes import Mask, Number, clip, dot, is_single, sqrt, where
from ttopt_nb.rl.rollouts.planar.model import Capsule, CapsulePair, FloorPair, Point


class Contact(NamedTuple):
    distance: Number  # negative where the shapes overlap
    normal: Vector
    place: Vector  # halfway through the overlap; on the floor, from the link's anchor


def floor_contact(pose: Pose, pair: FloorPair, end: Point) -> Contact:
    """A capsule meets the floor as its two end spheres."""
    link, radius = pose.links[pair.capsule.link], pair.capsule.radius
    height = dot(pair.normal, plus(pose.origin, link.anchor)) - (pair.level + radius)
    centre = link.turned(end)
    distance = height + dot(pair.normal, centre)
    return Contact(distance, pair.normal, plus(centre, pair.normal, -radius - distance / 2))


def _segment(pose: Pose, capsule: Capsule) -> tuple[Vector, Vector, float]:
    """Its middle, the vector from there to an end, and that vector's length."""
    (ax, ay), (bx, by), link = *capsule.ends, pose.links[capsule.link]
    half = (ax - bx) / 2, (ay - by) / 2
    return link.place(((ax + bx) / 2, (ay + by) / 2)), link.turned(half), math.hypot(*half)


def may_touch(pose: Pose, pair: CapsulePair) -> Number:
    """Whether the capsules' bounding circles overlap."""
    (one, _, length), (other, _, other_length) = (
        _segment(pose, pair.first),
        _segment(pose, pair.second),
    )
    reach = length + other_length + pair.first.radius + pair.second.radius + pair.softness.margin
    apart = plus(other, one, -1.0)
    return dot(apart, apart) < reach**2


def _cross(left: Vector, right: Vector) -> Number:
    return left[0] * right[1] - left[1] * right[0]


def are_parallel(pose: Pose, pair: CapsulePair) -> Mask:
    """Then the capsules meet twice: at each end of the stretch along which they lie together."""
    _, u, u_length = _segment(pose, pair.first)
    _, v, v_length = _segment(pose, pair.second)
    return abs(_cross(u, v)) < pair.parallel_within * u_length * v_length


def capsule_contact(pose: Pose, pair: CapsulePair, end: float) -> Contact:
    """The spheres at the nearest points of the two axes. The normal leads from first to second.

    Of parallel axes, these are the points nearest to the first one's `end`, which is 1 or -1.
    """
    one, u, u_length = _segment(pose, pair.first)
    other, v, v_length = _segment(pose, pair.second)
    apart, uu, vv, uv = plus(other, one, -1.0), u_length**2, v_length**2, dot(u, v)
    along_u, along_v = dot(apart, u), dot(apart, v)
    # The points are `one + s u` and `other + t v`.
    s = where(are_parallel(pose, pair), end, clip(_cross(apart, v) / _cross(u, v), -1, 1))
    opposite = (uv * s - along_v) / vv
    t = clip(opposite, -1, 1)
    s = where(abs(opposite) > 1.0, clip((uv * t + along_u) / uu, -1, 1), s)
    nearest = plus(one, u, s)
    between = plus(plus(other, v, t), nearest, -1.0)
    length = sqrt(dot(between, between))
    # Where the axes cross, MuJoCo's normal leaves the plane, and so pushes nothing.
    rounding = 1e-5 if is_single() else 1e-12
    inverse = where(length > rounding, 1.0 / length, 0.0)
    normal = [part * inverse for part in between]
    distance = length - (pair.first.radius + pair.second.radius)
    return Contact(distance, normal, plus(nearest, normal, pair.first.radius + distance / 2))
