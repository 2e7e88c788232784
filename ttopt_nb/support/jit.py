"""How every kernel is compiled and cached."""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching
from numpy.typing import NDArray

from ttopt_nb.support.inlining import inner as inner
from ttopt_nb.support.inlining import rare_routine as rare_routine
from ttopt_nb.support.inlining import routine as routine
from ttopt_nb.support.inlining import vector_inner as vector_inner

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Words = NDArray[np.uint64]
Records = Any  # an array of one record: the mutable scalars of a kernel
# As an index it spares the test for a negative one, which stops vectorizing.
unsigned: Any = np.uint64

_Function = TypeVar("_Function", bound=Callable[..., Any])
_ROOT = Path(__file__).parents[2]
_ALWAYS: dict[str, Any] = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
_IMPORT = re.compile(rb"^from (ttopt_nb\.[\w.]+) import", re.MULTILINE)


@functools.cache  # Numba recognises a record type quickly only if it is the same object
def _record_type(fields: tuple[tuple[str, type], ...]) -> np.dtype:
    return np.dtype((np.record, np.dtype(list(fields), align=True)))


def record(**fields: type) -> Records:
    """One zeroed record whose fields read as attributes, with the JIT on or off."""
    return np.zeros(1, _record_type(tuple(fields.items())))


@functools.cache
def _source_stamp(module: str) -> bytes:
    """A digest of a module and of every module of ours that it imports, however indirectly."""
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    source = path.read_bytes() if path.is_file() else b""
    imported = [_source_stamp(name.decode()) for name in _IMPORT.findall(source)]
    return hashlib.sha256(source + b"".join(imported)).digest()


class _Index(caching.IndexDataCacheFile):
    def _load_index(self) -> dict[Any, str]:
        # A stale index may name a class that has gone; that is a miss like any other.
        with contextlib.suppress(AttributeError, ImportError):
            return super()._load_index()
        return {}


class _Cache(caching.FunctionCache):
    """Numba watches a function's own file only, which leaves callers of an edited kernel stale."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = _source_stamp(function.__module__)
        self._cache_file = _Index(self._cache_path, self._impl.filename_base, stamp)


def jit(**options: Any) -> Callable[[_Function], _Function]:
    """`numba.njit` with the project's disk cache."""

    def compile_lazily(function: _Function) -> _Function:
        dispatcher: Any = numba.njit(**_ALWAYS, **options)(function)
        if dispatcher is not function:
            with contextlib.suppress(RuntimeError):  # no writable folder: compile in each process
                dispatcher._cache = _Cache(function)
        return cast(_Function, dispatcher)

    return compile_lazily


# Without Numba's runtime a kernel counts no references, and one that allocates does not compile.
kernel = jit(_nrt=False)
