"""Where a body touches the ground, by separating axes and by clipping one outline to the other."""

import math
from typing import NamedTuple

from ttopt_nb.jit import inner, routine
from ttopt_nb.rl.lander.bodies import (
    CORNER_COUNT,
    CORNERS,
    EDGE_WIDTH,
    EDGES,
    FACE_NORMALS,
    HULL,
    RADIUS,
    Contact,
    Lander,
    dot,
    scaled,
)
from ttopt_nb.support.arrays import Records

SKIN = 0.02  # outlines touch at this distance
_FEATURES_PER_LINE = 16


class Shape(NamedTuple):
    """A body's outline in the world."""

    body: int
    centre: complex
    heading: complex


class Edge(NamedTuple):
    number: int
    left: complex
    right: complex


@inner
def edge_of(lander: Lander, number: int) -> Edge:
    left = complex(number * EDGE_WIDTH, lander.ground[number])
    return Edge(number, left, complex(left.real + EDGE_WIDTH, lander.ground[number + 1]))


@inner
def edge_under(x: float) -> int:
    """Its number, which may lie beyond the ground."""
    return int(math.floor(x / EDGE_WIDTH))  # noqa: RUF046 (Numba's floor is not always whole)


@inner
def may_reach(lander: Lander, number: int, lowest: float) -> bool:
    """Whether there is such an edge, and it comes near the height `lowest`."""
    if number < 0 or number >= EDGES:
        return False
    return bool(lowest - SKIN <= max(lander.ground[number], lander.ground[number + 1]))


@inner
def _corner(shape: Shape, index: int) -> complex:
    return complex(shape.centre + shape.heading * CORNERS[shape.body, index])


@inner
def normal_towards(edge: Edge, point: complex) -> complex:
    along = edge.right - edge.left
    normal = scaled(1j * along, 1 / math.sqrt(dot(along, along)))
    return normal if dot(normal, point - edge.left) >= 0 else -normal


@inner
def gap_above_edge(shape: Shape, edge: Edge, normal: complex) -> float:
    gap = math.inf
    for index in range(CORNER_COUNT[shape.body]):
        gap = min(gap, dot(normal, _corner(shape, index) - edge.left))
    return gap


@inner
def gap_before_face(shape: Shape, edge: Edge, face: int) -> float:
    normal, corner = shape.heading * FACE_NORMALS[shape.body, face], _corner(shape, face)
    return min(dot(normal, edge.left - corner), dot(normal, edge.right - corner))


@inner
def widest_face_gap(shape: Shape, edge: Edge) -> tuple[float, int]:
    widest, its_face = -math.inf, 0
    for face in range(CORNER_COUNT[shape.body]):
        gap = gap_before_face(shape, edge, face)
        if gap > widest:
            widest, its_face = gap, face
    return widest, its_face


@inner
def _face_against(shape: Shape, normal: complex) -> int:
    least, its_face = math.inf, 0
    for face in range(CORNER_COUNT[shape.body]):
        alignment = dot(normal, shape.heading * FACE_NORMALS[shape.body, face])
        if alignment < least:
            least, its_face = alignment, face
    return its_face


@inner
def _clip(
    contact: Contact,
    line: tuple[complex, complex],
    normal: complex,
    ends: tuple[complex, complex],
    features: tuple[int, int],
) -> None:
    """The contact's points are the ends, cut to the length of `line`, that lie within its skin."""
    along = line[1] - line[0]
    length = dot(along, along)
    places = dot(along, ends[0] - line[0]) / length, dot(along, ends[1] - line[0]) / length
    if max(places[0], places[1]) < 0 or min(places[0], places[1]) > 1:
        return
    for end in range(2):
        point, feature = ends[end], features[end]
        bound = min(max(places[end], 0.0), 1.0)
        if bound != places[end]:
            point = ends[0] + scaled(
                ends[1] - ends[0], (bound - places[0]) / (places[1] - places[0])
            )
            feature += _FEATURES_PER_LINE // 2
        if dot(normal, point - line[0]) <= SKIN:
            contact.points[contact.count], contact.feature[contact.count] = point, feature
            contact.count += 1


@routine
def _collide(contact: Contact, shape: Shape, edge: Edge) -> None:
    normal = normal_towards(edge, shape.centre)
    edge_gap = gap_above_edge(shape, edge, normal)
    if edge_gap > SKIN:
        return
    face_gap, face = widest_face_gap(shape, edge)
    if face_gap > SKIN:
        return

    ground = edge.left, edge.right
    contact.on_face = face_gap > 0.98 * edge_gap + 0.001  # the margin keeps the choice steady
    if contact.on_face:
        contact.line_normal = FACE_NORMALS[shape.body, face]
        contact.line_point = CORNERS[shape.body, face]
        first = 1 + _FEATURES_PER_LINE * (EDGES * (face + 1) + edge.number)
        corners = _corner(shape, face), _corner(shape, face + 1)
        _clip(contact, corners, shape.heading * contact.line_normal, ground, (first, first + 1))
    else:
        contact.line_normal, contact.line_point = normal, edge.left
        face, first = _face_against(shape, normal), 1 + _FEATURES_PER_LINE * edge.number
        corners = _corner(shape, face), _corner(shape, face + 1)
        features = first + face, first + (face + 1) % CORNER_COUNT[shape.body]
        _clip(contact, ground, normal, corners, features)
        for k in range(contact.count):
            contact.points[k] = (contact.points[k] - shape.centre) * shape.heading.conjugate()


@inner
def _find(lander: Lander, body: int, even: Contact, odd: Contact) -> int:
    """Fill in the contacts with the two nearest edges. It returns the left one's number."""
    shape = Shape(body, lander.centre[body], lander.heading[body])
    first = edge_under(shape.centre.real - RADIUS[body] - SKIN)
    even.count = odd.count = 0
    for number in range(first, first + 2):
        if may_reach(lander, number, shape.centre.imag - RADIUS[body]):
            _collide(odd if number % 2 else even, shape, edge_of(lander, number))
    return first


@inner
def hull_touches(lander: Lander, contacts: Records) -> bool:
    """It overwrites two of the contacts."""
    _find(lander, HULL, contacts[0], contacts[1])
    return bool(contacts[0].count + contacts[1].count > 0)


@inner
def _carry_over(lander: Lander, slot: int, contact: Contact) -> None:
    """A point that touched before starts from its last impulses."""
    for k in range(contact.count):
        contact.support[k] = contact.friction[k] = 0.0
        for old in range(2):
            if lander.feature[slot, old] == contact.feature[k]:
                contact.support[k] = lander.support[slot, old]
                contact.friction[k] = lander.friction[slot, old]
    keep_impulses(lander, slot, contact)


@inner
def keep_impulses(lander: Lander, slot: int, contact: Contact) -> None:
    lander.feature[slot, 0] = lander.feature[slot, 1] = 0
    for k in range(contact.count):
        lander.feature[slot, k] = contact.feature[k]
        lander.support[slot, k], lander.friction[slot, k] = contact.support[k], contact.friction[k]


@routine
def find_contacts(lander: Lander, contacts: Records, leg: int) -> None:
    """Fill the leg's two slots, and tell the task whether it is on the ground."""
    first = _find(lander, leg, contacts[2 * leg], contacts[2 * leg + 1])
    for number in (first + 1, first):
        slot = 2 * leg + number % 2
        touched, touches = lander.feature[slot, 0] != 0, contacts[slot].count > 0
        # The task heeds only the latest event: a leg that leaves one of two edges counts as lifted.
        if touches != touched:
            lander.on_ground[leg] = touches
        _carry_over(lander, slot, contacts[slot])


@inner
def is_in_the_air(contacts: Records) -> bool:
    return bool(contacts[0].count + contacts[1].count + contacts[2].count + contacts[3].count == 0)


@inner
def point_of(lander: Lander, leg: int, contact: Contact, k: int) -> tuple[complex, complex, float]:
    """A point's arm from the leg's centre, the normal away from the ground, and the skins' gap."""
    centre, heading = lander.centre[leg], lander.heading[leg]
    if contact.on_face:
        arm, outward = contact.points[k] - centre, heading * contact.line_normal
        return arm, -outward, dot(outward, arm - heading * contact.line_point) - SKIN
    arm, normal = heading * contact.points[k], contact.line_normal
    return arm, normal, dot(normal, centre + arm - contact.line_point) - SKIN
