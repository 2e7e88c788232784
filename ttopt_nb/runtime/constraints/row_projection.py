"""Projecting a point onto many sparse linear rows, one row at a time (Hildreth's method).

A sweep costs as much as the matrix has entries, whereas a factorization of it may fill in. Each row
has a multiplier, and the point is the given one plus the rows times these, clipped to the box.
"""

import numpy as np

from ttopt_nb.jit import kernel
from ttopt_nb.runtime.constraints.feasible_set import FeasibleSet
from ttopt_nb.space import Space
from ttopt_nb.support.arrays import Floats, Ints

_SWEEPS_PER_STAGE = 40
# By stage: how far inside an inequality it aims, in steps. A wider margin is met sooner.
_MARGINS = np.geomspace(1e-12, 1e-3, 10)


@kernel
def _sweep(
    starts: Ints,
    columns: Ints,
    entries: Floats,
    ends: Floats,
    box: Floats,
    weights: Floats,
    norms: Floats,
    multipliers: Floats,
    unclipped: Floats,
) -> None:
    """`ends` is (2, rows) and `box` (2, d). `norms` are the rows' squared, under the `weights`."""
    for _ in range(_SWEEPS_PER_STAGE):
        for row in range(len(norms)):
            if norms[row] == 0:
                continue
            value = 0.0
            for place in range(starts[row], starts[row + 1]):
                column = columns[place]
                value += entries[place] * min(
                    max(unclipped[column], box[0, column]), box[1, column]
                )
            to_lower = (ends[0, row] - value) / norms[row]
            to_upper = (ends[1, row] - value) / norms[row]
            change = min(max(-multipliers[row], to_lower), to_upper)
            multipliers[row] += change
            for place in range(starts[row], starts[row + 1]):
                unclipped[columns[place]] += change * entries[place] * weights[columns[place]]


def project_row_by_row(rows: FeasibleSet, space: Space, point: Floats, scale: Floats) -> Floats:
    """A point that is feasible, or else near to that. `scale` is by continuous variable."""
    matrix, weights, box = rows.linear, np.zeros(len(point)), np.array([point, point])
    free = space.continuous
    weights[free], box[:, free] = scale**2, (space.lowest[free], space.highest[free])
    norms = matrix.power(2) @ weights
    sparse_rows = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data
    multipliers, unclipped = np.zeros(len(norms)), point.copy()
    for margin in _MARGINS:
        inset = np.minimum(margin * np.sqrt(norms), (rows.upper - rows.lower) / 2)
        ends = np.array([rows.lower + inset, rows.upper - inset])
        _sweep(*sparse_rows, ends, box, weights, norms, multipliers, unclipped)
        projected = unclipped.clip(*box)
        if rows.holds(projected):
            break
    return projected if np.isfinite(projected).all() else point
