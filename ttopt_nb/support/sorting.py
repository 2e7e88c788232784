"""Sorting inside kernels, where NumPy's sorts would allocate."""

from ttopt_nb.jit import routine
from ttopt_nb.support.arrays import Floats, Ints


@routine
def sort_order(scores: Floats, count: int, order: Ints) -> None:
    """`order[:count] = argsort(scores[:count])`, by Shell's method: most counts are tiny."""
    for i in range(count):
        order[i] = i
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


@routine
def smallest(scores: Floats, chosen: Ints) -> None:
    """Fill `chosen` with the places of the lowest scores, best first, and then with -1."""
    count = 0
    for place in range(len(scores) if len(chosen) else 0):
        if count < len(chosen) or scores[place] < scores[chosen[-1]]:
            count = min(count + 1, len(chosen))
            j = count - 1
            while j > 0 and scores[chosen[j - 1]] > scores[place]:
                chosen[j] = chosen[j - 1]
                j -= 1
            chosen[j] = place
    for j in range(count, len(chosen)):
        chosen[j] = -1
