"""The digest under which a job's records are stored: of its code and of all that this reads.

It follows names, not files. So an edit of one method runs that method again, and an edit of a
legend in the same script runs nothing. Comments and docstrings do not count.

- A function of the user's counts by its bytecode, defaults and closure, and the globals it reads.
- A class or a module of the user's counts by its members.
- A part of ttopt_nb counts by its file and all that this imports, as a kernel does.
- A part of an installed library counts by its name.
- Any other object counts by what `pickle` would keep of it.
"""

import argparse
import dis
import hashlib
import importlib.machinery
import importlib.util
import sys
import sysconfig
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from ttopt_nb.jit.code_digest import file_digest

_PACKAGE = Path(__file__).parents[1]
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...))
# Its state is new in each process, and every distribution of SciPy's holds it.
_GLOBAL_GENERATOR = np.random.mtrand._rand
_READS_A_GLOBAL = ("LOAD_GLOBAL", "LOAD_NAME")
_READS_AN_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD")


def job_digest(job: Callable[..., Any]) -> str:
    digest = _Digest()
    digest.add(job)
    return digest.hash.hexdigest()[:12]


def _is_ours(file: str | None) -> bool:
    return file is not None and Path(file).is_relative_to(_PACKAGE)


def _is_installed(file: str) -> bool:
    path = Path(file)
    in_packages = "site-packages" in path.parts or "dist-packages" in path.parts
    return in_packages or path.is_relative_to(_STANDARD_LIBRARY) or file.startswith("<frozen")


def _file_of(module: ModuleType) -> str | None:
    """None for a module that is built into Python; "" for code that was typed at a prompt."""
    if module.__name__ in sys.builtin_module_names:
        return None
    return vars(module).get("__file__") or ""


def _file_of_class(kind: type) -> str | None:
    module = sys.modules.get(kind.__module__)
    return "" if module is None else _file_of(module)


def _is_a_librarys(kind: type) -> bool:
    file = _file_of_class(kind)
    return file is None or _is_installed(file)


def _members(owner: type | ModuleType) -> dict[str, Any]:
    """Without what Python itself puts there, such as the docstring; methods like __call__ stay."""
    return {
        name: member
        for name, member in vars(owner).items()
        if not name.startswith(("__", "_abc_")) or isinstance(member, FunctionType)
    }


def _all_instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Those of nested functions too."""
    yield from (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _all_instructions(constant)


def _globals_read(function: FunctionType) -> list[Any]:
    """Where the code says `flags.budget` or `module.name`, only that attribute is read."""
    values, follows = [], False
    for step in _all_instructions(function.__code__):
        if step.opname in _READS_A_GLOBAL and step.argval in function.__globals__:
            values.append(function.__globals__[step.argval])
        elif follows and step.opname in _READS_AN_ATTRIBUTE and step.argval in vars(values[-1]):
            values[-1] = vars(values[-1])[step.argval]
        else:
            follows = False
            continue
        follows = _is_read_by_name(values[-1])
    return values


def _is_read_by_name(value: Any) -> bool:
    if not isinstance(value, ModuleType):
        return isinstance(value, argparse.Namespace)
    file = _file_of(value)
    return file is not None and (_is_ours(file) or not _is_installed(file))


def _files_imported(function: FunctionType) -> Iterator[str]:
    """The user's and our modules that `function` imports when it runs. None is imported here."""
    steps = list(_all_instructions(function.__code__))
    for place, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
            dots, taken = steps[place - 2].argval, steps[place - 1].argval or ()
            package = function.__globals__.get("__package__")
            module = importlib.util.resolve_name("." * dots + step.argval, package)
            for name in [module, *(f"{module}.{each}" for each in taken)]:
                file = _source_file(name)
                if file and (_is_ours(file) or not _is_installed(file)):
                    yield file


def _source_file(module: str) -> str | None:
    top, *parts = module.split(".")
    try:
        spec = importlib.util.find_spec(top)
    except ValueError:  # a module without a spec, such as __main__
        return None
    for part in parts:
        if spec is None or spec.submodule_search_locations is None:
            return None
        spec = importlib.machinery.PathFinder.find_spec(part, list(spec.submodule_search_locations))
    return spec.origin if spec and spec.origin and spec.origin.endswith(".py") else None


class _Digest:
    """Walks from one object through all that it refers to, and hashes what it meets."""

    def __init__(self) -> None:
        self.hash = hashlib.sha256()
        self._met: dict[int, tuple[int, Any]] = {}  # it holds the objects, so no id comes twice
        self._files: set[str] = set()

    def _note(self, *words: Any) -> None:
        self.hash.update(repr(words).encode())

    def add(self, value: Any) -> None:
        if type(value) in _PLAIN:
            self._note(value)
        elif type(value) in (tuple, set, frozenset):
            self._add_all(value if type(value) is tuple else sorted(value, key=repr))
        elif id(value) in self._met:
            self._note("again", self._met[id(value)][0])
        else:
            self._met[id(value)] = len(self._met), value
            self._add_object(value)

    def _add_all(self, values: Any) -> None:
        self._note("items", len(values))
        for value in values:
            self.add(value)

    def _add_object(self, value: Any) -> None:
        if type(value) is list:
            self._add_all(value)
        elif type(value) is dict:
            self._add_all(value.items())
        elif type(value) is np.ndarray and not value.dtype.hasobject:
            self._note(value.shape, str(value.dtype))
            self.hash.update(value.tobytes())
        elif isinstance(value, CodeType):
            self._add_code(value)
        elif isinstance(value, FunctionType):
            self._add_function(value)
        elif isinstance(value, ModuleType):
            if self._is_the_users(value.__name__, _file_of(value)):
                self.add(_members(value))
        elif isinstance(value, type):
            if self._is_the_users(value.__qualname__, _file_of_class(value)):
                self.add((value.__bases__, _members(value)))
        elif value is _GLOBAL_GENERATOR:
            self._note("numpy.random")
        elif isinstance(value, property):
            self.add((value.fget, value.fset))
        elif "__wrapped__" in dir(value) and _is_a_librarys(type(value)):
            self.add((type(value), value.__wrapped__))  # as Numba's dispatchers, or functools.cache
        else:
            self._add_state(value)

    def _is_the_users(self, name: str, file: str | None) -> bool:
        """If not, this adds all that stands for it."""
        self._note(name)
        if file is None:
            return False
        if _is_ours(file):
            self._add_file(file)
            return False
        return not _is_installed(file)

    def _add_file(self, file: str) -> None:
        if file not in self._files:
            self._files.add(file)
            self._note(file_digest(Path(file)))

    def _add_function(self, function: FunctionType) -> None:
        if self._is_the_users(function.__qualname__, function.__code__.co_filename):
            self.add((function.__code__, function.__defaults__, function.__kwdefaults__))
            self.add((vars(function), _globals_read(function)))
            for file in _files_imported(function):
                self._add_file(file)
        for cell in function.__closure__ or ():  # a library's decorator may hold the user's code
            try:
                content = cell.cell_contents
            except ValueError:  # not yet assigned
                content = None
            self.add(content)

    def _add_code(self, code: CodeType) -> None:
        self._note(code.co_varnames, code.co_argcount, code.co_kwonlyargcount)
        self._note(code.co_exceptiontable)
        for step in dis.get_instructions(code):
            if step.opcode in dis.hasconst:
                self._note(step.opname)
                self.add(code.co_consts[step.arg or 0])
            else:
                self._note(step.opname, step.argval)

    def _add_state(self, value: Any) -> None:
        self.add(type(value))
        try:
            recipe = value.__reduce_ex__(4)
        except Exception:  # a lock or an open file, or an object that refuses to be pickled
            recipe = (getattr(value, "__dict__", None),)
        if isinstance(recipe, str):
            self._note(recipe)
        else:
            self._add_all([list(part) if isinstance(part, Iterator) else part for part in recipe])
