"""The entries of `bounds` that are more than a `(low, high)` pair."""

import math
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ttopt_nb.support.checks import whole_number

MOST_EXACT = 2**53  # float64 holds every integer up to here
MOST_VARIABLES = 500_000
DEEPEST_BRANCH = 100  # Python's stack ends not far beyond


def as_float(value: Any) -> float:
    """NaN for what is no number, and an infinity for what is too large for float64."""
    try:
        return float(value) + 0.0
    except OverflowError:
        return math.inf if value > 0 else -math.inf
    except (TypeError, ValueError):
        return math.nan


class Extent(NamedTuple):
    """How far an entry or a label unfolds. A part that stands in it twice counts twice."""

    variables: int = 0
    depth: int = 0  # of the choices inside each other

    @property
    def is_too_large(self) -> bool:
        return self.variables > MOST_VARIABLES or self.depth > DEEPEST_BRANCH


def extent_of(value: Any, seen: dict[int, tuple[Extent, Any]] | None = None) -> Extent:
    if isinstance(value, Choice):
        return value.extent
    if isinstance(value, Integer | Log | Uniform):
        return Extent(1, 0)
    if not isinstance(value, Mapping | list | tuple):
        return Extent()
    seen = {} if seen is None else seen
    if id(value) not in seen:
        seen[id(value)] = Extent(), value  # it may hold itself
        parts = value.values() if isinstance(value, Mapping) else value
        extents = [extent_of(part, seen) for part in parts]
        depth = max((own.depth for own in extents), default=0)
        seen[id(value)] = Extent(sum(own.variables for own in extents), depth), value
    return seen[id(value)][0]


def _identity(value: Any) -> tuple[type, Any]:
    if extent_of(value).is_too_large:  # to hash it would take as long as to unfold it
        return object, id(value)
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
    extent: Extent = field(compare=False, repr=False)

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
        inside = Extent() if numeric else extent_of(given)
        object.__setattr__(self, "extent", Extent(inside.variables + 1, inside.depth + 1))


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
