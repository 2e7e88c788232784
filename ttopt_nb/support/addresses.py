"""Calling a jitted function through its address, so that the caller compiles without it."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _borrow(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """The value with its arrays' owners hidden, or threads would fight over reference counts."""
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = cgutils.get_null_value(array.meminfo.type)
        return array._getvalue()
    if isinstance(kind, types.BaseAnonymousTuple):
        parts = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
        return context.make_tuple(
            builder, kind, [_borrow(context, builder, *part) for part in parts]
        )
    return value


def _caller(returned: Any) -> Any:
    """`call(address, arguments)` for jitted functions that return this type.

    It gives 0 if the function raised, because an exception inside `prange` can vanish.
    """

    @intrinsic
    def call(typing_context: Any, address: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            convention, kinds = context.call_conv, tuple(arguments)
            function_type = convention.get_function_type(returned, kinds)
            function = builder.inttoptr(values[0], function_type.as_pointer())
            unpacked = cgutils.unpack_tuple(
                builder, _borrow(context, builder, arguments, values[1])
            )
            status, result = convention.call_function(builder, function, returned, kinds, unpacked)
            return builder.select(status.is_ok, result, result.type(0))

        return returned(types.int64, arguments), generate

    return call


call_for_flag, call_for_count = _caller(types.boolean), _caller(types.int64)


def address_of(dispatcher: Any) -> int:
    (compiled,) = dispatcher.overloads.values()
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))
