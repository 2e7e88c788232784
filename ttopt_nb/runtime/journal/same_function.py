"""Whether a function still gives the values that a journal has stored, told from two calls."""

import math
import reprlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ttopt_nb.core.grid import LABELS, on_scale
from ttopt_nb.space import Space
from ttopt_nb.support.arrays import Floats

_OWN_ROUNDING = 1e-12  # of a value
_TERMS_ROUNDING = 1e-9  # of the function's range: near a minimum of 0, large terms cancel
_FIRST_ROWS = 16  # which cover the space, and so show that range
_NEIGHBOURS = 16
_CONFIDENCE = 0.99


class Evidence(NamedTuple):
    space: Space
    points: Floats
    values: Floats
    sign: float  # -1 if higher is better
    inexact: bool  # the values are known to be noisy, or the points were rounded


def sign_of_change(evidence: Evidence, call: Callable[[Floats], float]) -> str | None:
    """What shows that the function has changed, in words; or None."""
    if len(evidence.values) == 0:
        return None
    finite = np.isfinite(evidence.values)
    if not finite.any():
        value = call(evidence.points[0])
        return _story(evidence, 0, value) if math.isfinite(value) else None
    evidence = evidence._replace(points=evidence.points[finite], values=evidence.values[finite])
    points, values = evidence.points, evidence.values

    best = _best_row(evidence)
    first = call(points[best])
    if math.isclose(first, values[best], rel_tol=_OWN_ROUNDING):
        return None
    if evidence.inexact and _is_within_the_spread(evidence, best, [first]):
        return None

    early = values[:_FIRST_ROWS]
    rounding = _TERMS_ROUNDING * float(np.median(abs(early - np.median(early))))
    if abs(first - values[best]) <= rounding and not evidence.inexact:
        # Rounding would explain it, and so would another function with the same minimum.
        far = int(np.argsort(evidence.sign * early)[len(early) // 2])
        second = call(points[far])
        same = math.isclose(second, values[far], rel_tol=_OWN_ROUNDING, abs_tol=rounding)
        return None if same else _story(evidence, far, second)

    second = call(points[best])
    is_random = evidence.inexact or second != first or _has_unequal_repeats(evidence, best)
    if is_random and _is_within_the_spread(evidence, best, [first, second]):
        return None
    return _story(evidence, best, first)


def _story(evidence: Evidence, row: int, value: float) -> str:
    point = evidence.space.decode(evidence.points[row])
    shown = reprlib.repr(point if isinstance(point, dict) else point.tolist())
    return f"it has {evidence.values[row]} at {shown}, where fun now gives {value}"


def _best_row(evidence: Evidence) -> int:
    """With noise, the point that was repeated most is the one that the run believed in."""
    scores = evidence.sign * evidence.values
    if evidence.inexact:
        _, group, counts = np.unique(
            evidence.points, axis=0, return_inverse=True, return_counts=True
        )
        scores = np.where(counts[group.ravel()] == counts.max(), scores, np.inf)
    return int(scores.argmin())


def _has_unequal_repeats(evidence: Evidence, row: int) -> bool:
    repeats = evidence.values[(evidence.points == evidence.points[row]).all(axis=1)]
    return bool(repeats.min() < repeats.max())


def _values_around(evidence: Evidence, row: int) -> Floats:
    """Those of all repeats of a point, and of its nearest neighbours if the repeats are few."""
    grid = evidence.space.grid
    scaled = on_scale(grid, evidence.points)
    gaps = abs(scaled - scaled[row]) / np.where(grid.high > grid.low, grid.high - grid.low, 1.0)
    distances = np.where(grid.kind == LABELS, gaps > 0, gaps).sum(axis=1)
    radius = np.sort(distances)[:_NEIGHBOURS][-1]
    return evidence.values[distances <= radius]


def _is_within_the_spread(evidence: Evidence, row: int, fresh: list[float]) -> bool:
    """Whether a fresh value lies among the stored ones near its point, give or take their spread.

    The best stored value alone would not do, since it is also the luckiest.
    """
    fresh = [value for value in fresh if math.isfinite(value)]
    if not fresh:
        return False
    stored = _values_around(evidence, row)
    with np.errstate(over="ignore", invalid="ignore"):
        spread = max(float(np.std(stored)), float(np.ptp(fresh)) / math.sqrt(2))
    margin = stdtrit(max(len(stored) - 1, 1), _CONFIDENCE) * spread
    return any(stored.min() - margin <= value <= stored.max() + margin for value in fresh)
