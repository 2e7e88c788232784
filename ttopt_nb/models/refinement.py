"""Which variables of a growing model need more Chebyshev nodes."""

import math

import numpy as np

from ttopt_nb.models.entries import Entries
from ttopt_nb.models.fit import Fit
from ttopt_nb.models.pivoting import LEAD
from ttopt_nb.models.sampling import Sample, Sampler
from ttopt_nb.support.arrays import Ints

_NODES_SHARE = 0.5  # of the tolerance, for the error between the nodes
_BALANCE = 0.2  # nodes are due once their error is this share of the model's


def variables_by_decay(fit: Fit, tolerance: float, residual: float, rounding: float) -> Ints:
    """Those whose Chebyshev terms have not decayed, the worst first. All sizes are relative.

    Nodes keep pace with the pivots and their `residual`, so the model is good whenever a run ends.
    """
    errors, allowed = fit.node_errors, _NODES_SHARE * tolerance
    if fit.node_error <= max(allowed, _BALANCE * fit.error):
        return np.empty(0, np.int64)
    each = allowed / math.sqrt(np.count_nonzero(errors))
    least = max(each, _BALANCE * residual, rounding, LEAD * errors.max())
    order = np.argsort(-errors, kind="stable")
    return order[errors[order] > least]


def variable_by_miss(fit: Fit, missed: Sample, entries: Entries, sampler: Sampler) -> Ints:
    """The one whose nodes step over the first of these points; none if the nearest node shows it.

    It walks from that node to the point, one variable at a time, and sees where the miss grows.
    """
    place = missed.places[:1]
    digits = sampler.nearest(place)
    node = sampler.places_of(digits)
    between = np.flatnonzero(place[0] != node[0])
    if not 0 < len(between) < entries.room:
        return between[:0]
    at_node = fit.at(node) - entries.values[entries.find_points(digits)]
    at_place = fit.at(place) - missed.values[:1]
    if abs(at_node[0]) > abs(at_place[0]) / 2:
        return between[:0]
    if len(between) == 1:
        return between
    walk = sampler.at(np.where(np.arange(place.size) <= between[:-1, None], place, node))
    misses = np.concatenate([at_node, fit.at(walk.places) - walk.values, at_place])
    return between[[abs(np.diff(misses)).argmax()]]
