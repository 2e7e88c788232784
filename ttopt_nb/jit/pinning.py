"""Handing a kernel a whole tree of arrays as one address.

Numba types, unboxes and copies a tuple field by field, at every call. For a search that would
cost more than a step does. A pinned tuple reads the same, in Python and in a kernel.
"""

import functools
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    intrinsic,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

_Tuple = TypeVar("_Tuple", bound=tuple[Any, ...])
_WORD = ir.IntType(64)
_SMALL_BYTES, _LINE_BYTES = 2**14, 128


class _PinnedType(types.Type):
    def __init__(self, name: str, fields: tuple[tuple[str, Any], ...]) -> None:
        self.fields = fields
        super().__init__(name)

    @property
    def key(self) -> Any:
        return self.name, self.fields


@register_model(_PinnedType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _PinnedType

    def generic_resolve(self, kind: _PinnedType, name: str) -> Any:
        return dict(kind.fields).get(name)


def _load(builder: Any, pointer: Any, kind: Any) -> Any:
    """Word by word, each marked as constant, so that LLVM may lift the loads out of loops."""
    if not isinstance(kind, ir.Aggregate):
        word = builder.load(pointer)
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word
    whole = kind(ir.Undefined)
    for index, part in enumerate(kind.elements):
        loaded = _load(builder, cgutils.gep_inbounds(builder, pointer, 0, index), part)
        whole = builder.insert_value(whole, loaded, index)
    return whole


@lower_getattr_generic(_PinnedType)
def _field(context: Any, builder: Any, kind: _PinnedType, address: Any, name: str) -> Any:
    parts = [context.get_value_type(part) for _, part in kind.fields]
    index = list(dict(kind.fields)).index(name)
    table = builder.inttoptr(address, ir.LiteralStructType(parts).as_pointer())
    return _load(builder, cgutils.gep_inbounds(builder, table, 0, index), parts[index])


@unbox(_PinnedType)
def _unbox(kind: _PinnedType, pinned: Any, boxer: Any) -> Any:
    number = boxer.pyapi.object_getattr_string(pinned, "address")
    address = boxer.pyapi.long_as_longlong(number)
    boxer.pyapi.decref(number)
    return NativeValue(address)


@intrinsic
def pinned_at(typing_context: Any, like: Any, address: Any) -> Any:
    """In a kernel: the pinned tuple with this `address`, which has the type of `like`."""
    return like(like, types.int64), lambda context, builder, signature, values: values[1]


def _with_own_cache_lines(array: np.ndarray) -> np.ndarray:
    """Pad small arrays, which NumPy packs tightly: threads slow each other on a shared line."""
    if array.nbytes > _SMALL_BYTES:
        return np.ascontiguousarray(array)
    buffer = np.empty(array.nbytes + 2 * _LINE_BYTES, np.uint8)
    padded = np.ndarray(array.shape, array.dtype, buffer, _LINE_BYTES)
    padded[...] = array
    return padded


@functools.cache
def _array_type(dtype: np.dtype, ndim: int) -> Any:
    return types.Array(numba.from_dtype(dtype), ndim, "C")


_pinned_type = functools.cache(_PinnedType)


class _Pinned:
    def __init__(self, content: Any) -> None:
        words, fields = [], []
        for name, value in zip(content._fields, content, strict=True):
            if isinstance(value, np.ndarray):
                value = _with_own_cache_lines(value)
                # Numba's arraystruct.h, with no owner: this object keeps the array alive.
                words += [0, 0, value.size, value.itemsize, value.ctypes.data]
                words += value.shape + value.strides
                fields.append((name, _array_type(value.dtype, value.ndim)))
            else:
                value = pin(value)
                words.append(value.address)
                fields.append((name, value._numba_type_))
            setattr(self, name, value)
        self._table = np.array(words, np.int64)
        self.address = self._table.ctypes.data
        self._numba_type_ = _pinned_type(type(content).__name__, tuple(fields))

    def __reduce__(self) -> Any:
        raise TypeError("a pinned tuple cannot be copied: kernels know its arrays by address")


def pin(content: _Tuple) -> _Tuple:
    """A `NamedTuple` of arrays and of further such tuples, in the form that kernels take quickly.

    Small arrays are copied, so use the result from here on. Pinned parts are shared.
    """
    return content if isinstance(content, _Pinned) else cast(_Tuple, _Pinned(content))
