"""Optuna's distributions as plain tuples, and proposals that give a value for any of them.

A value is a float, as in Optuna's storage, where a category stands as its index.
"""

import math
from typing import Any, NamedTuple

from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution

_MOST_LEVELS = 2**40  # with more, a share in float64 no longer names each level safely


class Range(NamedTuple):
    """The values that one `suggest` call allows. A *share* goes through them from 0 to 1."""

    low: Any  # these three are Python ints for an integer, which may exceed float64's digits
    high: Any
    step: Any  # 0 for a real number
    log: bool
    kind: type  # float, int, or str for categories

    @property
    def levels(self) -> int:
        """How many evenly spaced values it has; 0 if they are uneven or too many."""
        if not self.step or self.log:
            return 0
        count = round((self.high - self.low) / self.step) + 1
        return count if count <= _MOST_LEVELS else 0

    def contains(self, value: float) -> bool:
        return float(self.low) <= value <= float(self.high)

    def nearest(self, value: float) -> Any:
        """The nearest allowed value; an exact int unless the range is of floats."""
        value = min(max(value, self.low), self.high)
        if not self.step:
            return value
        if self.kind is float:
            steps = round((value - self.low) / self.step)
        else:
            steps = (round(value) - self.low + self.step // 2) // self.step
        return min(self.low + steps * self.step, self.high)

    def _ends_on_scale(self) -> tuple[float, float]:
        """Half a step beyond the ends, so that these get as large a share as the others."""
        low, high = self.low - self.step / 2, self.high + self.step / 2
        return (math.log(low), math.log(high)) if self.log else (low, high)

    def at_share(self, share: float) -> Any:
        low, high = self._ends_on_scale()
        place = (1 - share) * low + share * high
        return self.nearest(math.exp(place) if self.log else place)

    def share_of(self, value: float) -> float:
        low, high = self._ends_on_scale()
        place = math.log(value) if self.log else value
        return (place / 2 - low / 2) / (high / 2 - low / 2)  # halved, as the width may overflow


def range_of(distribution: Any) -> Range:
    if isinstance(distribution, CategoricalDistribution):
        return Range(0, len(distribution.choices) - 1, 1, False, str)
    kind = int if isinstance(distribution, IntDistribution) else float
    return Range(
        distribution.low, distribution.high, distribution.step or 0, distribution.log, kind
    )


def as_parameter(distribution: BaseDistribution, value: Any) -> Any:
    """What `suggest` returns for a value of `Range.nearest`."""
    if isinstance(distribution, CategoricalDistribution):
        return distribution.choices[value]
    return value


class Proposal(NamedTuple):
    """The parameters for one trial, whose ranges are known only once it asks for them."""

    values: dict[str, float]
    shares: dict[str, float]

    def value_for(self, name: str, asked: Range) -> Any:
        """None for a parameter that it does not have."""
        if name in self.shares:
            return asked.at_share(self.shares[name])
        if name in self.values:
            return asked.nearest(self.values[name])
        return None
