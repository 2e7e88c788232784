"""Sorting inside kernels, where NumPy's sorts would allocate."""

from ttopt_nb.jit import Floats, Ints, routine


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
