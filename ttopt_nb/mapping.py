"""A block's scores to the weights that maxvol sees: the lower the score, the larger the weight."""

import math

from ttopt_nb.jit import Floats, Ints, inner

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
    for i in range(count):
        order[i] = i
    # Shell sort: NumPy's sorts allocate, and most blocks are tiny.
    gap = 1
    while gap < count // 9:
        gap = 3 * gap + 1
    while gap > 0:
        for i in range(gap, count):
            cell, j = order[i], i
            while j >= gap and scores[order[j - gap]] > scores[cell]:
                order[j] = order[j - gap]
                j -= gap
            order[j] = cell
        gap //= 3
    ratio, weight = math.exp(-1.0 / (_DECAY * count)), 1.0
    for rank in range(count):
        tied = rank > 0 and scores[order[rank]] == scores[order[rank - 1]]
        weights[order[rank]] = weights[order[rank - 1]] if tied else weight
        weight *= ratio
