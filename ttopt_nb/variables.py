"""The entries of `bounds` that are more than a `(low, high)` pair."""

import math
from collections.abc import Iterable, Set
from dataclasses import dataclass, field
from typing import Any

from ttopt_nb.support.checks import whole_number

MOST_EXACT = 2**53  # float64 holds every integer up to here


def as_float(value: Any) -> float:
    """NaN for what is no number, and an infinity for what is too large for float64."""
    try:
        return float(value) + 0.0
    except OverflowError:
        return math.inf if value > 0 else -math.inf
    except (TypeError, ValueError):
        return math.nan


def _identity(value: Any) -> tuple[type, Any]:
    try:
        hash(value)
    except TypeError:
        return object, id(value)
    return type(value), value


@dataclass(frozen=True, init=False)
class Choice:
    """A variable that takes only the given values.

    Finite numbers are sorted, and the search takes neighbours to be alike. Any other values are
    labels, which have no order.
    """

    values: tuple[Any, ...]  # floats, if all can be read as such
    given: tuple[Any, ...] = field(compare=False, repr=False)  # as they came, without repeats

    def __init__(self, values: Iterable[Any]) -> None:
        listed = list(values) if isinstance(values, Iterable) else []
        if isinstance(values, Set):  # whose order changes from process to process
            listed.sort(key=repr)
        given = tuple({_identity(value): value for value in listed}.values())
        floats = [as_float(value) for value in given]
        numeric = all(map(math.isfinite, floats))
        has_nan = any(isinstance(value, float) and math.isnan(value) for value in given)
        if not given or has_nan or (isinstance(values, str) and not numeric):
            raise ValueError(f"Choice needs a list of one or more values, not NaN; got {values!r}")
        object.__setattr__(self, "values", tuple(sorted(set(floats))) if numeric else given)
        object.__setattr__(self, "given", given)


@dataclass(frozen=True)
class Log:
    """A positive real variable, for which every decade between the ends counts the same."""

    low: float
    high: float

    def __post_init__(self) -> None:
        if not 0 < as_float(self.low) <= as_float(self.high) < math.inf:
            raise ValueError(f"Log needs finite ends with 0 < low <= high, got {self}")


@dataclass(frozen=True)
class Integer:
    """A variable that takes the integers from `low` to `high`, both included."""

    low: int
    high: int

    def __post_init__(self) -> None:
        low = whole_number("Integer's low", self.low, -MOST_EXACT)
        whole_number("Integer's high", self.high, low)
