"""`inner`: functions that become machine code only as part of the kernels that call them.

Numba optimizes and assembles a jitted function once for itself and again inside each caller, at
every level of nesting, which multiplies the search's compile time. An inner function stays LLVM IR
until a kernel links it. Called from Python, it runs as plain Python.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

from numba import types
from numba.core import codegen, compiler, cpu
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _IrOnly(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _register(
    function: _Function, fastmath: set[str], attributes: tuple[str, ...] = ()
) -> _Function:
    @functools.cache
    def translate(argument_types: tuple[Any, ...]) -> Any:
        flags = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt, flags.forceinline, flags.error_model = False, not attributes, "numpy"
        flags.fastmath = cpu.FastMathOptions(fastmath)
        typing, target = cpu_target.typing_context, cpu_target.target_context
        library = _IrOnly(target.codegen(), function.__qualname__)
        result = compiler.compile_extra(
            typing, target, function, argument_types, None, flags, {}, library
        )
        for attribute in attributes:
            library.get_function(result.fndesc.llvm_func_name).add_function_attribute(attribute)
        return result

    class Typing(AbstractTemplate):
        key = function

        def generic(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            return translate(tuple(map(types.unliteral, arguments))).signature

    infer_global(function, types.Function(Typing))

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        translated = translate(signature.args)
        context.add_linking_libs([translated.library])
        return context.call_internal(builder, translated.fndesc, signature, arguments)

    return function


def inner(function: _Function) -> _Function:
    """Like a kernel, an inner function cannot allocate. It takes positional arguments only."""
    return _register(function, set())


def vector_inner(function: _Function) -> _Function:
    """An inner function whose sums may be reordered, so that they vectorize."""
    return _register(function, {"reassoc", "contract"})


def routine(function: _Function) -> _Function:
    """A large inner function, which stays one piece of machine code for all of its callers."""
    return _register(function, set(), ("noinline",))


def rare_routine(function: _Function) -> _Function:
    """A routine that runs too seldom to repay the time that unrolling its loops would take."""
    return _register(function, set(), ("noinline", "optsize"))
