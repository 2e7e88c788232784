"""One number that ranks feasible points by their score, and below them the others by violation."""

from typing import Any

import numpy as np

_INFEASIBLE = 1e304  # times 1 + log(1 + violation), which stays finite


def feasible_score(score: Any) -> Any:
    """A score that is NaN or huge becomes the worst that a feasible point can have."""
    return np.fmin(score, _INFEASIBLE / 2)


def infeasible_score(violation: Any) -> Any:
    return _INFEASIBLE * (1 + np.log1p(np.minimum(violation, 1e300)))
