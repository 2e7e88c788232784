"""A digest of a function and of all that it reads, which spares a journal's check its calls.

It exists only where all of that can be seen: Python code, plain data, and mathematics from known
modules. A function that may read a file, a program or a library's object has none.
"""

import builtins
import cmath
import dis
import functools
import hashlib
import itertools
import math
import operator
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import scipy
import scipy.linalg
import scipy.special

from ttopt_nb.runtime.objective import Objective
from ttopt_nb.space import Space
from ttopt_nb.space.labels import Branch, Labels, Slot

_KNOWN_MODULES = (
    *(builtins, cmath, functools, itertools, math, operator),
    *(np, np.linalg, np.fft, np.random, scipy.linalg, scipy.special),
)
# Their names that reach outside the process, or past what is followed here.
_WAYS_OUT = {
    *("open", "input", "eval", "exec", "globals", "__import__", "__globals__"),
    *("load", "loadtxt", "genfromtxt", "fromfile", "fromregex", "memmap", "lib", "ctypeslib"),
}
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, type(...))
_BOOKKEEPING = {"__dict__", "__weakref__", "__doc__", "__annotations__", "__firstlineno__"}


class _CannotTellError(Exception):
    pass


def _is_known(value: Any) -> bool:
    """Whether it is one of the known modules, or a harmless function or class of one."""
    if isinstance(value, ModuleType):
        return value in _KNOWN_MODULES
    name = getattr(value, "__name__", None) if callable(value) else None
    if not isinstance(name, str) or name in _WAYS_OUT:
        return False
    return any(vars(module).get(name) is value for module in _KNOWN_MODULES)


def _global_names(code: CodeType) -> list[str]:
    """Those that it reads, in its inner functions too."""
    names = []
    for instruction in dis.get_instructions(code):
        if instruction.opname == "IMPORT_NAME":
            raise _CannotTellError
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            names.append(instruction.argval)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names += _global_names(constant)
    return names


def _parts_of_function(function: FunctionType) -> list[Any]:
    visible = vars(builtins) | function.__globals__
    read = [visible.get(name) for name in _global_names(function.__code__)]
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    defaults = [function.__defaults__, function.__kwdefaults__]
    return [function.__code__, read, cells, defaults, vars(function)]


def _parts_of(value: Any) -> list[Any]:
    """All that decides what a value does."""
    kind = type(value)
    if kind in (list, tuple, Slot):
        return list(value)
    if kind in (dict, Branch, Labels):
        return list(value.items())
    if kind in (set, frozenset):
        return sorted(value, key=repr)
    if kind is FunctionType:
        return _parts_of_function(value)
    if kind is CodeType:
        if not _WAYS_OUT.isdisjoint(value.co_names):
            raise _CannotTellError
        variables = [value.co_varnames, value.co_freevars, value.co_argcount]
        return [value.co_code, value.co_exceptiontable, value.co_consts, value.co_names, variables]
    if kind is functools.partial:
        return [value.func, value.args, value.keywords]
    if kind is MethodType:
        return [value.__func__, value.__self__]
    if kind in (staticmethod, classmethod):
        return [value.__func__]
    if kind is property:
        return [value.fget]
    if kind is np.random.Generator:
        return [value.bit_generator.state]
    if kind is type:
        members = {name: own for name, own in vars(value).items() if name not in _BOOKKEEPING}
        return [members, value.__bases__]
    if kind.__new__ is object.__new__ and hasattr(value, "__dict__"):  # all its state is there
        return [kind, vars(value)]
    raise _CannotTellError


class _Digest:
    def __init__(self) -> None:
        self.hash = hashlib.sha256()
        self._seen: dict[int, tuple[int, Any]] = {}  # it holds each value, so no id is used again

    def _write(self, *words: Any) -> None:
        self.hash.update(repr(words).encode())

    def add(self, value: Any) -> None:
        kind = type(value)
        if kind in _PLAIN:
            self._write(value)
        elif (kind is np.ndarray or isinstance(value, np.generic)) and not value.dtype.hasobject:
            self._write(value.dtype, value.shape)
            self.hash.update(value.tobytes())
        elif _is_known(value):
            self._write(getattr(value, "__module__", None), value.__name__)
        elif id(value) in self._seen:
            self._write("again", self._seen[id(value)][0])
        else:
            if kind is not tuple:  # whether two equal tuples are one is up to the compiler
                self._seen[id(value)] = len(self._seen), value
            parts = _parts_of(value)
            self._write(kind.__name__, len(parts))
            for part in parts:
                self.add(part)


def function_digest(objective: Objective, space: Space) -> str | None:
    """None if the function may read something that cannot be seen from here."""
    digest = _Digest()
    try:
        digest.add([objective.fun, objective.args, space.labels, np.__version__, scipy.__version__])
    except (_CannotTellError, RecursionError, ValueError):  # the last: an empty cell, a huge int
        return None
    return digest.hash.hexdigest()[:16]
