"""Addresses: of jitted functions, so that callers compile without them, and of memory."""

from collections.abc import Callable
from typing import Any

from numba import typeof, types
from numba.core import callconv, cgutils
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
    """Emit a call of the jitted function at `address`. Gives Numba's status, and the result."""
    convention, returned, kinds = context.call_conv, signature.return_type, signature.args
    function = builder.inttoptr(address, convention.get_function_type(returned, kinds).as_pointer())
    borrowed = [_borrow(context, builder, *pair) for pair in zip(kinds, values, strict=True)]
    return convention.call_function(builder, function, returned, kinds, borrowed)


# An exception inside `prange` can vanish, so the two callers below return instead of raising.


@intrinsic
def call_for_flag(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call a function that returns a bool. It gives False if the function raised."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        unpacked = cgutils.unpack_tuple(builder, values[1])
        called = types.boolean(*arguments)
        status, flag = call_address(context, builder, values[0], called, unpacked)
        return builder.select(status.is_ok, flag, flag.type(0))

    return types.boolean(types.int64, arguments), generate


@intrinsic
def call_for_exception(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call a function that returns an int64. It gives 0, or what `raise_exception` takes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        unpacked = cgutils.unpack_tuple(builder, values[1])
        status, _ = call_address(context, builder, values[0], types.int64(*arguments), unpacked)
        exception = builder.ptrtoint(status.excinfoptr, values[0].type)
        return builder.select(status.is_user_exc, exception, exception.type(0))

    return types.int64(types.int64, arguments), generate


@intrinsic
def raise_exception(typing_context: Any, exception: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        convention = context.call_conv
        pointer = builder.inttoptr(values[0], callconv.excinfo_ptr_t)
        status = convention._get_return_status(builder, callconv.RETCODE_USEREXC, pointer)
        convention.return_status_propagate(builder, status)

    return types.none(types.int64), generate


def _pointer_to(kind: Any) -> Any:
    @intrinsic
    def pointer(typing_context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

        return types.CPointer(kind)(types.int64), generate

    return pointer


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


def machine_code_of(dispatcher: Any) -> tuple[Any, ...]:
    """A key for code that was built on a caller's jitted function: `recompile` changes it."""
    return tuple(compiled.library for compiled in dispatcher.overloads.values())
