"""What kernels use of the processor and of C: vector width, tiny numbers, and C functions."""

import platform
from typing import Any

import llvmlite.binding
import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
# The bits of x86's floating-point mode that take denormal inputs and results as zero.
FLUSH_DENORMALS = 0x8040


def has_avx512() -> bool:
    """Whether the processor that Numba compiles for has vectors of 64 bytes."""
    features = numba.config.CPU_FEATURES
    if features is None:
        features = llvmlite.binding.get_host_cpu_features().flatten()
    return bool(numba.config.ENABLE_AVX) and "+avx512f" in features.split(",")


def _move_mode(builder: Any, instruction: str, cell: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{instruction}")
    builder.call(function, [builder.bitcast(cell, cgutils.voidptr_t)])


@intrinsic
def float_mode(typing_context: Any) -> Any:
    """This thread's floating-point mode on x86, where denormals can be slow; elsewhere 0."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        cell = cgutils.alloca_once_value(builder, cgutils.int32_t(0))
        if _IS_X86:
            _move_mode(builder, "stmxcsr", cell)
        return builder.load(cell)

    return types.int32(), generate


@intrinsic
def set_float_mode(typing_context: Any, mode: Any) -> Any:
    """Whoever changes the mode restores it before Python runs again."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        if _IS_X86:
            _move_mode(builder, "ldmxcsr", cgutils.alloca_once_value(builder, arguments[0]))

    return types.none(types.int32), generate


@intrinsic
def call_c(typing_context: Any, address: Any, first: Any, second: Any) -> Any:
    """Call the C function `void f(void *, void *)` that lies at this address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.intp_t] * 2)
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.none(types.intp, types.intp, types.intp), generate
