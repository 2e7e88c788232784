"""The scale of a real variable: between its values and their shares, from 0 to 1, of its range."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from ttopt_nb.support.arrays import Floats

_SLACK = 1e-12  # a value so little outside the range is its end, after rounding


@dataclass(frozen=True, eq=False)
class Scale:
    """Linear, unless `log` is set or `quantiles` holds the values at evenly spaced shares."""

    low: float
    high: float
    log: bool = False
    quantiles: Floats | None = None

    @functools.cached_property
    def _spline(self) -> Any:
        assert self.quantiles is not None
        return make_interp_spline(np.linspace(0, 1, len(self.quantiles)), self.quantiles, k=5)

    @property
    def _ends(self) -> tuple[float, float]:
        return (math.log(self.low), math.log(self.high)) if self.log else (self.low, self.high)

    def values(self, shares: Floats) -> Floats:
        if self.quantiles is not None:
            values = self._spline(shares)
        else:
            low, high = self._ends
            values = low + shares * (high - low)
            values = np.exp(values) if self.log else values
        values[shares <= 0] = self.low
        values[shares >= 1] = self.high
        return np.asarray(values.clip(self.low, self.high))

    def even_values(self, count: int) -> Floats:
        """On a linear scale these are, to the last digit, the levels that `minimize` has."""
        if self.log or self.quantiles is not None:
            return self.values(np.linspace(0, 1, count))
        values = self.low + np.arange(count) * ((self.high - self.low) / (count - 1))
        values[-1] = self.high
        return values

    def shares(self, values: Floats) -> Floats:
        """NaN for a value outside the range."""
        linear = not self.log and self.quantiles is None
        slack = _SLACK * (abs(values) + (self.high - self.low if linear else 0.0))
        inside = np.minimum(np.maximum(values, self.low), self.high)
        if self.quantiles is not None:
            shares = self._inverted(inside, self.quantiles)
        else:
            low, high = self._ends
            shares = ((np.log(inside) if self.log else inside) - low) / (high - low)
        valid = np.isfinite(values) & (abs(values - inside) <= slack)
        return np.where(valid, shares, np.nan)

    def _inverted(self, values: Floats, quantiles: Floats) -> Floats:
        """Newton's method, from the table's linear guess."""
        step = 1 / (len(quantiles) - 1)
        shares = np.interp(values, quantiles, np.arange(len(quantiles)) * step)
        for _ in range(2):
            slopes = self._spline(shares, 1)
            moves = (values - self._spline(shares)) / np.where(slopes > 0, slopes, np.inf)
            shares += np.minimum(np.maximum(moves, -step), step)
        return np.minimum(np.maximum(shares, 0.0), 1.0)
