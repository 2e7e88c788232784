"""The linear algebra of one Gauss-Newton step of a repair, with dense or sparse slopes."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ttopt_nb.support.arrays import Floats

_RIDGE = 1e-12


def _least_norm(slopes: Any, gaps: Floats) -> Floats:
    if not sparse.issparse(slopes):
        return np.linalg.lstsq(slopes, gaps)[0]
    normal = slopes @ slopes.T + _RIDGE * sparse.eye_array(len(gaps))
    # It is positive definite, so it needs no pivoting, and a symmetric order fills it in least.
    solve = splu(
        sparse.csc_array(normal),
        "MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    ).solve
    step = slopes.T @ solve(gaps)
    return step + slopes.T @ solve(gaps - slopes @ step)


def shortest_step(slopes: Any, gaps: Floats, least: Floats, most: Floats) -> Floats:
    """`slopes @ step = gaps` as nearly as it can be. A variable that meets a limit stays."""
    norms = np.maximum(np.sqrt((slopes * slopes).sum(axis=1)), 1e-300)
    slopes, gaps = slopes * (1 / norms[:, None]), gaps / norms
    slopes = sparse.csc_array(slopes) if sparse.issparse(slopes) else slopes
    step, free = np.zeros(len(least)), np.ones(len(least), bool)
    while free.any():
        rest = gaps - slopes @ (step * ~free)
        step[free] = _least_norm(slopes[:, np.flatnonzero(free)], rest)
        outside = (step < least) | (step > most)
        if not outside.any():
            break
        step, free = step.clip(least, most), free & ~outside
    return step
