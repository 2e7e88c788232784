"""A block's scores to the weights that maxvol sees."""

import math

from ttopt_nb.jit import inner
from ttopt_nb.support.arrays import Floats, Ints
from ttopt_nb.support.sorting import sort_order

ARCTANGENT, BY_RANK, BY_LEVEL, MAGNITUDE = range(4)
MAPPINGS = {"arctangent": ARCTANGENT, "magnitude": MAGNITUDE}  # of the published search
_DECAY = 0.1  # a weight falls by e over this share of the block


@inner
def weigh_by_arctangent(scores: Floats, count: int, best: float, weights: Floats) -> None:
    """Equation 7 of the paper. An infinite score weighs nothing."""
    for i in range(count):
        finite = scores[i] < math.inf
        weights[i] = math.pi / 2 - math.atan(scores[i] - best) if finite else 0.0


@inner
def weigh_by_rank(scores: Floats, count: int, order: Ints, weights: Floats) -> None:
    """`exp(-rank / (0.1 count))`, where a score's rank is the number of lower scores."""
    sort_order(scores, count, order)
    ratio, weight = math.exp(-1.0 / (_DECAY * count)), 1.0
    for rank in range(count):
        tied = rank > 0 and scores[order[rank]] == scores[order[rank - 1]]
        weights[order[rank]] = weights[order[rank - 1]] if tied else weight
        weight *= ratio


@inner
def weigh_by_level(scores: Floats, count: int, order: Ints, weights: Floats) -> None:
    """`1 / (1 + level)`, where a score's level is the number of distinct lower scores.

    This has the arctangent's long tail, which lets maxvol tell poor rows apart too.
    """
    sort_order(scores, count, order)
    level = 0
    for rank in range(count):
        level += rank > 0 and scores[order[rank]] > scores[order[rank - 1]]
        weights[order[rank]] = 1 / (1 + level)


@inner
def weigh(kind: int, scores: Floats, count: int, best: float, order: Ints, weights: Floats) -> None:
    if kind == ARCTANGENT:
        weigh_by_arctangent(scores, count, best, weights)
    elif kind == MAGNITUDE:  # the tensor itself, whose low rank any mapping would spoil
        for i in range(count):
            weights[i] = scores[i] if scores[i] < math.inf else 0.0
    elif kind == BY_RANK:
        weigh_by_rank(scores, count, order, weights)
    else:
        weigh_by_level(scores, count, order, weights)
