"""What a value holds, as a digest that is the same in every process and after pickling."""

import dataclasses
import enum
import functools
import hashlib
import os
from collections.abc import Iterator, Mapping, Set
from numbers import Integral, Real
from types import FunctionType
from typing import Any

import numpy as np

_DEEPEST = 8  # which also ends cycles


def _members(value: Any, objects: bool) -> Any:
    """What stands for a value that is no plain container; None if nothing is known of it."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "to_numpy"):  # pandas
        return [[*getattr(value, "columns", ())], value.to_numpy()]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return [getattr(value, field.name, None) for field in dataclasses.fields(value)]
    if not objects:
        return None
    if isinstance(value, FunctionType):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        code = value.__code__
        return [value.__qualname__, cells, value.__defaults__, code.co_consts, code.co_names]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    slots = [getattr(value, name, None) for name in getattr(value, "__slots__", ())]
    own = {} if isinstance(value, type) else getattr(value, "__dict__", {})
    return [getattr(value, "__qualname__", type(value).__qualname__), own, slots]


def _pieces(value: Any, objects: bool, depth: int) -> Iterator[bytes]:
    if isinstance(value, np.ndarray | np.generic) and (
        value.ndim == 0 or value.dtype.kind not in "fiub"
    ):
        value = value.tolist()
    if isinstance(value, np.ndarray):
        yield repr(value.shape).encode() + np.ascontiguousarray(value, "<f8").tobytes()
    elif isinstance(value, enum.Enum | str | bytes | complex | range | None):
        yield repr(value).encode()
    elif isinstance(value, Real):
        whole = isinstance(value, Integral) or float(value).is_integer()
        yield repr(value.__floor__() if whole else float(value)).encode()
    elif depth == _DEEPEST:
        return
    elif isinstance(value, Mapping | Set):
        items = value.items() if isinstance(value, Mapping) else value
        yield b"{%b}" % b"".join(sorted(_digest(item, objects, depth + 1) for item in items))
    elif isinstance(value, list | tuple):  # the same, since JSON turns one into the other
        yield b"[%b]" % b"".join(_digest(item, objects, depth + 1) for item in value)
    else:
        yield from _pieces(_members(value, objects), objects, depth + 1)


def _digest(value: Any, objects: bool, depth: int) -> bytes:
    return hashlib.sha256(b"".join(_pieces(value, objects, depth))).digest()


def fingerprint(value: Any, objects: bool = True) -> str:
    """Without `objects` only data counts, and not the state of a connection, say, or a logger."""
    return _digest(value, objects, 0).hex()[:16]
