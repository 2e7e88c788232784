"""Kernels whose instructions a Python function writes, through an LLVM builder."""

import functools
import hashlib
from collections.abc import Callable
from types import FunctionType
from typing import Any, NamedTuple

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ttopt_nb.jit import kernel


class Array(NamedTuple):
    """A contiguous array, as the LLVM values that an `emit` function works with."""

    data: Any
    length: Any  # of its first axis


def _intrinsic_for(emit: Callable[..., None]) -> Any:
    @intrinsic
    def code(typing_context: Any, arrays: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            unpacked = []
            for kind, value in zip(
                arrays, cgutils.unpack_tuple(builder, arguments[0]), strict=True
            ):
                array = context.make_array(kind)(context, builder, value)
                unpacked.append(Array(array.data, builder.extract_value(array.shape, 0)))
            emit(builder, *unpacked)

        return types.none(arrays), generate

    return code


def emitted_kernel(
    template: Any, emit: Callable[..., None], settings: tuple[Any, ...], kinds: list[Any]
) -> Any:
    """A kernel of one tuple of arrays, whose code `emit(*settings, builder, *arrays)` writes.

    `template` hands its argument to the global `_emitted`, and lives in a file that imports all
    that `emit` uses. The kernel is cached under that file's code and the `repr` of `settings`.
    """
    digest = hashlib.sha256(repr(settings).encode()).hexdigest()[:16]
    name = f"{emit.__name__}_{digest}"
    # As a global, not a closure, the code stays out of Numba's own part of the cache key.
    names = template.__globals__ | {"_emitted": _intrinsic_for(functools.partial(emit, *settings))}
    function = FunctionType(template.__code__, names, name)
    function.__qualname__ = name  # of its cache files and its machine code
    compiled: Any = kernel(function)
    compiled.compile((types.Tuple(kinds),))
    return compiled
