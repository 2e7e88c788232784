"""What the parts of `tt_cross.py` share: their grid, their error and their medians."""

import numpy as np

from ttopt_nb.scripts import Row, number
from ttopt_nb.support.arrays import Floats

LEVELS = 32


def median(rows: list[Row], key: str, style: str, unit: float = 1) -> str:
    return number(np.median([row[key] for row in rows]) * unit if rows else None, style)


def relative_error(estimates: Floats, values: Floats) -> float:
    return float(np.sqrt(np.mean((estimates - values) ** 2)) / values.std())
