"""How kernels are compiled and cached. No other folder touches Numba's internals.

A *kernel* is called from Python. An *inner* function becomes part of the kernels that call it. A
*part* has machine code and a cache of its own, and is compiled only for runs that `prepare` it.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from ttopt_nb.jit.cache import attach_cache
from ttopt_nb.jit.inlining import inlined, separate
from ttopt_nb.jit.notice import watch

# As an index it spares the test for a negative one, which stops vectorizing.
unsigned: Any = np.uint64

_Function = TypeVar("_Function", bound=Callable[..., Any])
_ALWAYS: dict[str, Any] = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}


@functools.cache  # Numba recognises a record type quickly only if it is the same object
def _record_type(fields: tuple[tuple[str, type], ...]) -> np.dtype:
    return np.dtype((np.record, np.dtype(list(fields), align=True)))


def record(**fields: type) -> Any:
    """One zeroed record whose fields read as attributes, with the JIT on or off."""
    return np.zeros(1, _record_type(tuple(fields.items())))


def jit(**options: Any) -> Callable[[_Function], _Function]:
    """`numba.njit` with the project's disk cache."""

    def compile_lazily(function: _Function) -> _Function:
        dispatcher: Any = numba.njit(**_ALWAYS, **options)(function)
        if dispatcher is function:  # the JIT is off; hashes and draws overflow on purpose
            return np.errstate(over="ignore")(function)
        attach_cache(dispatcher)
        return cast(_Function, watch(dispatcher))

    return compile_lazily


# Without Numba's runtime a kernel counts no references, and one that allocates does not compile.
kernel = jit(_nrt=False)


def inner(function: _Function) -> _Function:
    """It cannot allocate, and takes positional arguments only. From Python it runs as Python."""
    return inlined(function, set(), ("alwaysinline",))


def vector_inner(function: _Function) -> _Function:
    """An inner function whose sums may be reordered, so that they vectorize."""
    return inlined(function, {"reassoc", "contract"}, ("alwaysinline",))


def routine(function: _Function) -> _Function:
    """A large inner function, which stays one piece of machine code in each kernel."""
    return inlined(function, set(), ("noinline",))


def rare_routine(function: _Function) -> _Function:
    """A routine that runs too seldom to repay the time that unrolling its loops would take."""
    return inlined(function, set(), ("noinline", "optsize"))


def part(function: _Function) -> _Function:
    """It returns an int64, and all its callers give it the same types of arguments."""
    return separate(function, jit(_nrt=False, no_cpython_wrapper=True))
