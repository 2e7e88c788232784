"""When, within a step, a moving body first comes close to the ground: conservative advancement."""

from typing import NamedTuple

from ttopt_nb.jit import inner, routine
from ttopt_nb.rl.lander.bodies import RADIUS, Lander, heading_of, scaled
from ttopt_nb.rl.lander.collisions import (
    Edge,
    Shape,
    edge_of,
    edge_under,
    gap_above_edge,
    gap_before_face,
    may_reach,
    normal_towards,
    widest_face_gap,
)

NO_EDGE = -1
_CLOSE, _TOLERANCE = 0.005, 0.00125  # the gap between outlines at an impact
_NO_FACE = -1
_MOST_TRIES = 20


class Path(NamedTuple):
    """A body goes straight from its start to where it is now, and turns evenly."""

    body: int
    start: complex
    start_angle: float
    start_heading: complex
    shift: complex
    turn: float


@inner
def shape_at(path: Path, share: float) -> Shape:
    heading = path.start_heading * heading_of(share * path.turn)
    return Shape(path.body, path.start + scaled(path.shift, share), heading)


@routine
def _gap_at(path: Path, share: float, edge: Edge, normal: complex, face: int) -> float:
    """Along the normal of one of the body's faces, or else along the edge's."""
    if face == _NO_FACE:
        return gap_above_edge(shape_at(path, share), edge, normal)
    return gap_before_face(shape_at(path, share), edge, face)


@routine
def _impact_on(path: Path, edge: Edge) -> float:
    """The share of the path before the impact; 1 if there is none."""
    share = 0.0
    for _ in range(_MOST_TRIES):
        shape = shape_at(path, share)
        normal = normal_towards(edge, shape.centre)
        gap, face = widest_face_gap(shape, edge)
        edge_gap = gap_above_edge(shape, edge, normal)
        if edge_gap >= gap:
            gap, face = edge_gap, _NO_FACE
        if gap <= 0:  # it is in the ground already, which the contacts mend
            return 1.0
        if gap < _CLOSE + _TOLERANCE:
            return share

        late, late_gap = 1.0, _gap_at(path, 1.0, edge, normal, face)
        if late_gap > _CLOSE - _TOLERANCE:
            return 1.0
        early, early_gap = share, gap
        for turn in range(_MOST_TRIES):  # when this axis closes: halve and interpolate in turn
            way = (early_gap - _CLOSE) / (early_gap - late_gap) if turn % 2 else 0.5
            share = early + way * (late - early)
            gap = _gap_at(path, share, edge, normal, face)
            if abs(gap - _CLOSE) < _TOLERANCE:
                break
            if gap > _CLOSE:
                early, early_gap = share, gap
            else:
                late, late_gap = share, gap
    return 1.0


@inner
def first_impact(lander: Lander, path: Path, ignored: int) -> tuple[float, int]:
    """The share of the path before it, and the number of the edge, which is not `ignored`."""
    start, end, radius = path.start, path.start + path.shift, RADIUS[path.body]
    leftmost = edge_under(min(start.real, end.real) - radius)
    rightmost = edge_under(max(start.real, end.real) + radius)
    first, its_edge = 1.0, NO_EDGE
    for number in range(leftmost, rightmost + 1):
        if number != ignored and may_reach(lander, number, min(start.imag, end.imag) - radius):
            share = _impact_on(path, edge_of(lander, number))
            if share < first:
                first, its_edge = share, number
    return first, its_edge
