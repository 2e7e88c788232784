"""Where a model on a grid may be wrong though all points around are right: beside a sharp point.

At the tip of a cone, say, a model converges most slowly. It can then be far off at a few entries of
the lines through that tip, which random points do not meet.
"""

from collections.abc import Sequence

import numpy as np

from ttopt_nb.models.contraction import contract, packed
from ttopt_nb.models.optima import descend
from ttopt_nb.models.tensor_train import TensorTrain
from ttopt_nb.support.arrays import Floats, Ints

_MOST_POINTS = 4


def _difference(cores: Sequence[Floats], others: Sequence[Floats]) -> list[Floats]:
    """The cores of one train less another: theirs, side by side on the diagonal."""
    joined = []
    for core, other in zip(cores, others, strict=True):
        height, size, width = core.shape
        both = np.zeros((height + len(other), size, width + other.shape[2]))
        both[:height, :, :width], both[height:, :, width:] = core, other
        joined.append(both)
    joined[0] = joined[0][:1] - joined[0][1:]
    joined[-1] = joined[-1].sum(axis=2, keepdims=True)
    return joined


def sharp_points(cores: Sequence[Floats], coarser: float, starts: Ints, ranges: Ints) -> Ints:
    """(m, d) digits at which the train differs most from itself, rounded to the share `coarser`.

    They are found from `starts`, and within `ranges`, which has each mode's first and last digit.
    """
    details = packed(_difference(cores, TensorTrain(cores).round(coarser).cores))
    points = np.vstack([starts, starts])
    descend(details, points, np.repeat([1.0, -1.0], len(starts)), ranges)
    points = np.unique(points, axis=0)
    return points[np.argsort(-abs(contract(details, points)), kind="stable")[:_MOST_POINTS]]


def lines_through(points: Ints, ranges: Ints) -> Ints:
    """All digits within `ranges` that differ from one of these points in one mode at most."""
    lines = []
    for point in points:
        for mode, (first, last) in enumerate(ranges):
            line = np.tile(point, (last - first + 1, 1))
            line[:, mode] = np.arange(first, last + 1)
            lines.append(line)
    return np.vstack(lines)
