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
    labels, which have no order. A label that is a variable, or a dict that holds some, is a branch:
    its variables are in use only where it is chosen.
    """

    values: tuple[Any, ...]  # floats, if all are finite numbers
    given: tuple[Any, ...] = field(compare=False, repr=False)  # as they came, without repeats

    def __init__(self, values: Iterable[Any]) -> None:
        listed = list(values) if isinstance(values, Iterable) else []
        if isinstance(values, str) and values.isdigit():
            listed = list(map(int, listed))
        if isinstance(values, Set):  # whose order changes from process to process
            listed.sort(key=repr)
        given = tuple({_identity(value): value for value in listed}.values())
        floats = [as_float(value) for value in given]
        numeric = all(map(math.isfinite, floats))
        numeric &= not any(isinstance(value, str | bytes) for value in given)
        has_nan = any(isinstance(value, float) and math.isnan(value) for value in given)
        if not given or has_nan or (isinstance(values, str) and not values.isdigit()):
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
    """A variable that takes the integers from `low` to `high`, both included.

    With `log`, every decade between the ends counts the same.
    """

    low: int
    high: int
    log: bool = False

    def __post_init__(self) -> None:
        low = whole_number("Integer's low", self.low, 1 if self.log else -MOST_EXACT)
        whole_number("Integer's high", self.high, low)


@dataclass(frozen=True)
class Uniform:
    """A real variable: the same as `(low, high)`, which inside a branch would be a value."""

    low: float
    high: float

    def __post_init__(self) -> None:
        if not -math.inf < as_float(self.low) <= as_float(self.high) < math.inf:
            raise ValueError(f"Uniform needs finite ends with low <= high, got {self}")


Variable = Choice | Integer | Log | Uniform
