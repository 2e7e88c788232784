"""Addresses: of jitted functions, so that callers compile without them, and of memory."""

from collections.abc import Callable
from typing import Any

from numba import typeof, types
from numba.core import cgutils
from numba.extending import intrinsic, is_jitted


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


def call_address(context: Any, builder: Any, address: Any, signature: Any, values: Any) -> Any:
    """It gives 0 if the function raised, because an exception inside `prange` can vanish."""
    convention, returned, kinds = context.call_conv, signature.return_type, signature.args
    function = builder.inttoptr(address, convention.get_function_type(returned, kinds).as_pointer())
    borrowed = [_borrow(context, builder, *pair) for pair in zip(kinds, values, strict=True)]
    status, result = convention.call_function(builder, function, returned, kinds, borrowed)
    return builder.select(status.is_ok, result, result.type(0))


def _caller(returned: Any) -> Any:
    """`call(address, arguments)` for jitted functions that return this type."""

    @intrinsic
    def call(typing_context: Any, address: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            unpacked = cgutils.unpack_tuple(builder, values[1])
            return call_address(context, builder, values[0], returned(*arguments), unpacked)

        return returned(types.int64, arguments), generate

    return call


def _pointer_to(kind: Any) -> Any:
    @intrinsic
    def pointer(typing_context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

        return types.CPointer(kind)(types.int64), generate

    return pointer


call_for_flag, call_for_count = _caller(types.boolean), _caller(types.int64)
doubles_at, integers_at = _pointer_to(types.float64), _pointer_to(types.int32)


def emitted(emit: Callable[[Any, Any], None]) -> Any:
    """A function of one array, whose code is what `emit(builder, pointer to its data)` writes."""

    @intrinsic
    def code(typing_context: Any, array: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            emit(builder, context.make_array(array)(context, builder, arguments[0]).data)

        return types.none(array), generate

    return code


def address_of(dispatcher: Any) -> int:
    (compiled,) = dispatcher.overloads.values()
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def returned_type(dispatcher: Any, argument_types: tuple[Any, ...]) -> Any:
    """What a caller's jitted function gives for such arguments; None if it needs Python."""
    if not is_jitted(dispatcher) or dispatcher.targetoptions.get("forceobj"):
        return None
    found = dispatcher.typingctx.resolve_function_type(typeof(dispatcher), argument_types, {})
    return getattr(found, "return_type", None)
