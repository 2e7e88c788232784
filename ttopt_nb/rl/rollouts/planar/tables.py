"""A kernel's arrays as `Lanes`, and loops over them whose lengths are known only when it runs."""

import contextlib
from collections.abc import Iterator
from typing import Any

from llvmlite import ir

from ttopt_nb.jit.emitting import Array
from ttopt_nb.rl.rollouts.planar.lanes import Cell, Lanes, current_builder, vector_type

_INTEGER, _LANE = ir.IntType(64), ir.IntType(32)


class Index:
    """A whole number in the running kernel, which all lanes share."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __add__(self, other: "Index | int") -> "Index":
        return Index(current_builder().add(self.value, _integer(other)))

    def __mul__(self, other: "Index | int") -> "Index":
        return Index(current_builder().mul(self.value, _integer(other)))

    def equals(self, other: int) -> Any:
        """A condition for `when`."""
        return current_builder().icmp_signed("==", self.value, _integer(other))


def _integer(index: Index | int) -> Any:
    return index.value if isinstance(index, Index) else _INTEGER(index)


def _address(array: Array, kind: Any, index: Index | int) -> Any:
    builder = current_builder()
    return builder.gep(builder.bitcast(array.data, kind.as_pointer()), [_integer(index)])


def length_of(array: Array) -> Index:
    return Index(array.length)


def row_of(array: Array, row: Index | int) -> Cell:
    """Of a (rows, lanes) array."""
    return Cell(_address(array, vector_type(), row))


def rows_of(array: Array, first: int, end: int) -> list[Cell]:
    return [row_of(array, row) for row in range(first, end)]


def index_at(array: Array, index: Index | int) -> Index:
    """An entry of an int64 array, counted across its rows."""
    return Index(current_builder().load(_address(array, _INTEGER, index)))


def number_at(array: Array, index: Index | int) -> Lanes:
    """An entry of a float64 array, in every single-precision lane."""
    builder, vector = current_builder(), vector_type()
    number = builder.fptrunc(builder.load(_address(array, ir.DoubleType(), index)), vector.element)
    first = builder.insert_element(vector(ir.Undefined), number, _LANE(0))
    from_the_first = ir.VectorType(_LANE, vector.count)([0] * vector.count)
    return Lanes(builder.shuffle_vector(first, first, from_the_first))


def add_moments(sums: Array, squares: Array, row: Index, number: Lanes) -> None:
    """Add single-precision lanes, and their squares, to a row of two float64 tables."""
    builder, doubles = current_builder(), ir.VectorType(ir.DoubleType(), vector_type().count)
    wide = builder.fpext(number.vector, doubles)
    for table, term in ((sums, wide), (squares, builder.fmul(wide, wide))):
        address = _address(table, doubles, row)
        builder.store(builder.fadd(builder.load(address, align=8), term), address, align=8)


@contextlib.contextmanager
def each(count: Index) -> Iterator[Index]:
    """`with each(count) as i:` runs the block for i from 0 to `count` - 1."""
    builder = current_builder()
    before = builder.block
    top, body, after = (builder.append_basic_block(name) for name in ("each", "body", "after"))
    builder.branch(top)
    builder.position_at_end(top)
    counter = builder.phi(_INTEGER)
    counter.add_incoming(_INTEGER(0), before)
    builder.cbranch(builder.icmp_signed("<", counter, count.value), body, after)
    builder.position_at_end(body)
    yield Index(counter)
    counter.add_incoming(builder.add(counter, _INTEGER(1)), builder.block)
    builder.branch(top)
    builder.position_at_end(after)
