"""The values of a `Choice` that are no numbers: finding one again, and those that are branches."""

import contextlib
import copy
import functools
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ttopt_nb.space.variables import Variable, extent_of
from ttopt_nb.support.fingerprint import fingerprint


class Slot(NamedTuple):
    """Where a branch has a variable."""

    variable: int


class Branch(dict[Any, Any]):
    """A dict with slots or further branches among its values."""


def template_of(label: Any, path: str, add: Callable[[Any, str], int]) -> Any:
    """The label, with a slot for each of its variables, which `add(entry, name)` numbers."""
    if isinstance(label, Variable):
        return Slot(add(label, path))
    if extent_of(label).variables == 0:
        return label
    if not isinstance(label, Mapping):
        raise ValueError(f"{path} has variables in {label!r}; a branch must be a dict")
    return Branch({key: template_of(part, f"{path}.{key}", add) for key, part in label.items()})


MUTABLE = (list, dict, set, bytearray, np.ndarray, tuple)  # a tuple may hold any of the others


def own_copy(label: Any, copies: dict[int, Any]) -> Any:
    """Containers are copied at every depth, and other objects stay the ones that they are."""
    if not isinstance(label, MUTABLE):
        return label
    if id(label) in copies:
        return copies[id(label)]
    if isinstance(label, tuple):
        parts = [own_copy(part, copies) for part in label]
        if all(map(operator.is_, parts, label)):
            copies[id(label)] = label
        else:
            copies[id(label)] = getattr(label, "_make", type(label))(parts)
        return copies[id(label)]
    twin: Any = copy.copy(label)
    copies[id(label)] = twin
    if isinstance(label, dict | list):
        for key, part in label.items() if isinstance(label, dict) else enumerate(label):
            if isinstance(part, MUTABLE):
                twin[key] = own_copy(part, copies)
    return twin


def filled(template: Any, value_of: Callable[[int], Any]) -> Any:
    """A label with its variables' values in its slots, which the caller may change freely."""
    if isinstance(template, Slot):
        return filled(value_of(template.variable), value_of)
    if isinstance(template, Branch):
        return {key: filled(part, value_of) for key, part in template.items()}
    return own_copy(template, {})


def is_missing(value: Any) -> bool:
    """None, or what pandas puts in its place."""
    is_nan = isinstance(value, float | np.floating) and math.isnan(value)
    return value is None or is_nan or type(value).__name__ == "NAType"


def is_same(label: Any, value: Any) -> bool:
    with contextlib.suppress(ValueError, TypeError):  # arrays
        if label is value or bool(label == value):
            return True
    return fingerprint(label) == fingerprint(value)


class Labels(dict[int, Any]):
    """By index. A value finds its label even if it went through pickle or JSON."""

    def __reduce__(self) -> Any:
        return Labels, (dict(self),)  # without the tables, whose ids would be stale

    @functools.cached_property
    def _by_key(self) -> dict[Any, int]:
        found: dict[Any, int] = {}
        for index, label in reversed(self.items()):
            found["id", id(label)] = index
            with contextlib.suppress(TypeError):
                found[type(label), label] = found["equal", label] = index
        return found

    @functools.cached_property
    def _by_content(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for index, label in self.items():
            found.setdefault(fingerprint(label), []).append(index)
        return found

    @functools.cached_property
    def branches(self) -> dict[int, Any]:
        return {index: label for index, label in self.items() if isinstance(label, Slot | Branch)}

    def index_of(self, value: Any) -> int | None:
        if is_missing(value):
            value = None
        for key in ("id", id(value)), (type(value), value), ("equal", value):
            with contextlib.suppress(KeyError, TypeError, ValueError):
                return self._by_key[key]
        alike = self._by_content.get(fingerprint(value), [])
        if len(alike) == 1 and alike[0] not in self.branches:
            return alike[0]
        for index in alike:  # [1] and [1.0] hold the same, but are not the same
            if index not in self.branches and repr(self[index]) == repr(value):
                return index
        for index, label in self.items():
            with contextlib.suppress(ValueError, TypeError):
                if index not in self.branches and label == value:
                    return index
        return None
