"""The values of a `Choice` that are no numbers: finding one again, and those that are branches."""

import contextlib
import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ttopt_nb.space.variables import Variable
from ttopt_nb.support.fingerprint import fingerprint


class Slot(NamedTuple):
    """Where a branch has a variable."""

    variable: int


class Branch(dict[Any, Any]):
    """A dict with slots or further branches among its values."""


def holds_variables(label: Any) -> bool:
    inside = label.values() if isinstance(label, Mapping) else label
    nested = isinstance(label, Mapping | list | tuple) and any(map(holds_variables, inside))
    return isinstance(label, Variable) or nested


def template_of(label: Any, path: str, add: Callable[[Any, str], int]) -> Any:
    """The label, with a slot for each of its variables, which `add(entry, name)` numbers."""
    if isinstance(label, Variable):
        return Slot(add(label, path))
    if not holds_variables(label):
        return label
    if not isinstance(label, Mapping):
        raise ValueError(f"{path} has variables in {label!r}; a branch must be a dict")
    return Branch({key: template_of(part, f"{path}.{key}", add) for key, part in label.items()})


def filled(template: Any, values: list[Any]) -> Any:
    if isinstance(template, Slot):
        return filled(values[template.variable], values)
    if isinstance(template, Branch):
        return {key: filled(part, values) for key, part in template.items()}
    return template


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
    def branches(self) -> list[int]:
        return [index for index, label in self.items() if isinstance(label, Slot | Branch)]

    def index_of(self, value: Any) -> int | None:
        for key in ("id", id(value)), (type(value), value), ("equal", value):
            with contextlib.suppress(KeyError, TypeError, ValueError):
                return self._by_key[key]
        alike = self._by_content.get(fingerprint(value), [])
        if len(alike) == 1 and alike[0] not in self.branches:
            return alike[0]
        for index, label in self.items():
            with contextlib.suppress(ValueError, TypeError):
                if index not in self.branches and label == value:
                    return index
        return None
