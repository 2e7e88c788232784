"""`Lanes`: one number for each of several episodes, held in a vector register.

The physics is ordinary Python arithmetic on `Lanes` and floats. It runs once, while Numba compiles
a kernel, and each operation on `Lanes` leaves an instruction in that kernel. So loops over the
model unroll, the model's numbers become constants, and whatever is multiplied by zero disappears.

No operation mixes lanes, and none may be reordered, so a lane's result ignores its neighbours.
"""

import contextlib
import contextvars
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from llvmlite import ir

Number = Any  # `Lanes`, or a float that is known while compiling


class Format(NamedTuple):
    """What a vector holds."""

    single: bool  # float32, or else float64
    lanes: int


_BUILDER: contextvars.ContextVar[Any] = contextvars.ContextVar("builder")
_FORMAT: contextvars.ContextVar[Format] = contextvars.ContextVar("format")


@contextlib.contextmanager
def emitting(builder: Any, vectors: Format) -> Iterator[None]:
    """Arithmetic inside the block goes to this LLVM builder, in vectors of this format."""
    builder_token, format_token = _BUILDER.set(builder), _FORMAT.set(vectors)
    try:
        yield
    finally:
        _BUILDER.reset(builder_token)
        _FORMAT.reset(format_token)


def current_builder() -> Any:
    return _BUILDER.get()


def is_single() -> bool:
    return _FORMAT.get().single


def vector_type() -> Any:
    return ir.VectorType(ir.FloatType() if is_single() else ir.DoubleType(), _FORMAT.get().lanes)


def _vector(number: Number) -> Any:
    if isinstance(number, Lanes):
        return number.vector
    return ir.Constant(vector_type(), [float(number)] * _FORMAT.get().lanes)


def _call(name: str, *vectors: Any) -> "Lanes":
    builder, vector = _BUILDER.get(), vector_type()
    name = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"
    kind = ir.FunctionType(vector, [vector] * len(vectors))
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return Lanes(builder.call(function, vectors))


class Mask:
    """One truth value for each lane. A comparison with NaN is false."""

    def __init__(self, bits: Any) -> None:
        self.bits = bits

    def __and__(self, other: "Mask") -> "Mask":
        return Mask(_BUILDER.get().and_(self.bits, other.bits))

    def anywhere(self) -> Any:
        """A condition for `when` or `repeat`."""
        builder, word = _BUILDER.get(), ir.IntType(_FORMAT.get().lanes)
        return builder.icmp_unsigned("!=", builder.bitcast(self.bits, word), word(0))


class Lanes:
    __array_ufunc__ = None  # NumPy's scalars must leave the operation to us

    def __init__(self, vector: Any, factors: tuple[Any, Any] | None = None) -> None:
        # A product remembers its factors, so that a sum fuses with it in the same way everywhere.
        self._vector, self.factors = vector, factors

    @property
    def vector(self) -> Any:
        return self._vector

    def __add__(self, other: Number) -> "Lanes":
        if is_zero(other):
            return read(self)
        for product, rest in ((other, self), (self, other)):
            if isinstance(product, Lanes) and product.factors:
                return _call("fmuladd", *product.factors, _vector(rest))
        return Lanes(_BUILDER.get().fadd(self.vector, _vector(other)))

    def __mul__(self, other: Number) -> Number:
        if not isinstance(other, Lanes) and other in (0, 1, -1):
            return 0.0 if other == 0 else read(self) if other == 1 else -self
        factors = self.vector, _vector(other)
        return Lanes(_BUILDER.get().fmul(*factors), factors)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Lanes":
        negate = _BUILDER.get().fneg
        factors = (negate(self.factors[0]), self.factors[1]) if self.factors else None
        return Lanes(negate(self.vector), factors)

    def __sub__(self, other: Number) -> "Lanes":
        return self + -other

    def __rsub__(self, other: Number) -> "Lanes":
        return other + -self

    def __truediv__(self, other: Number) -> Number:
        if not isinstance(other, Lanes):
            return self * (1 / other)
        return Lanes(_BUILDER.get().fdiv(self.vector, other.vector))

    def __rtruediv__(self, other: float) -> Number:
        return Lanes(_vector(other)) / self if other else 0.0

    def __abs__(self) -> "Lanes":
        return _call("fabs", self.vector)

    def __lt__(self, other: Number) -> Mask:
        return Mask(_BUILDER.get().fcmp_ordered("<", self.vector, _vector(other)))

    def __gt__(self, other: Number) -> Mask:
        return Mask(_BUILDER.get().fcmp_ordered(">", self.vector, _vector(other)))


class Cell(Lanes):
    """Lanes in memory, to be set. Only cells carry values out of a `when` or round a loop."""

    def __init__(self, pointer: Any) -> None:
        super().__init__(None)
        self._pointer = pointer

    @property
    def vector(self) -> Any:
        return _BUILDER.get().load(self._pointer, align=4)

    def set(self, number: Number) -> None:
        _BUILDER.get().store(_vector(number), self._pointer, align=4)


class _Volatile:
    """Marks a load or a store of llvmlite's, which has no option for it."""

    align = None

    def descr(self, text: list[str]) -> None:
        plain: list[str] = []
        super().descr(plain)  # type: ignore[misc]
        text.append("".join(plain).replace(" ", " volatile ", 1))


class _VolatileLoad(_Volatile, ir.LoadInstr):
    pass


class _VolatileStore(_Volatile, ir.StoreInstr):
    pass


class Slot(Cell):
    """A cell that stays in memory, for numbers that live too long to deserve a register.

    Left alone, LLVM hoists work on them out of loops and branches, and spills the results.
    """

    @property
    def vector(self) -> Any:
        builder = _BUILDER.get()
        builder._insert(load := _VolatileLoad(builder.block, self._pointer))
        return load

    def set(self, number: Number) -> None:
        builder = _BUILDER.get()
        builder._insert(_VolatileStore(builder.block, _vector(number), self._pointer))


def _on_the_stack() -> Any:
    builder = _BUILDER.get()
    with builder.goto_entry_block():
        return builder.alloca(vector_type())


def cell(number: Number) -> Cell:
    made = Cell(_on_the_stack())
    made.set(number)
    return made


def slot(number: Number) -> Slot:
    made = Slot(_on_the_stack())
    made.set(number)
    return made


def keep(number: Number) -> Number:
    """The number, put away for later. A later `when` on the same condition can read it."""
    return slot(number) if isinstance(number, Lanes) else number


def read(number: Number) -> Number:
    """The value that a cell has now."""
    return Lanes(number.vector) if isinstance(number, Cell) else number


def is_zero(number: Number) -> bool:
    """Whether it is zero in every state."""
    return not isinstance(number, Lanes) and number == 0


def when(condition: Any) -> Any:
    """`with when(mask.anywhere()):` skips work that no lane needs."""
    return _BUILDER.get().if_then(condition)


def repeat(most: int, body: Callable[[Lanes], Any]) -> None:
    """Run `body(turn)` up to `most` times, while the condition that it returns, if any, holds."""
    builder, turn = _BUILDER.get(), cell(0.0)
    top = builder.append_basic_block("turn")
    builder.branch(top)
    builder.position_at_end(top)
    wanted = body(read(turn))
    turn.set(turn + 1.0)
    again, after = (turn < most).anywhere(), builder.append_basic_block("after")
    builder.cbranch(again if wanted is None else builder.and_(again, wanted), top, after)
    builder.position_at_end(after)


def differ(one: Lanes, other: Lanes) -> Mask:
    return Mask(_BUILDER.get().fcmp_ordered("!=", one.vector, other.vector))


def where(mask: Mask, yes: Number, no: Number) -> Lanes:
    return Lanes(_BUILDER.get().select(mask.bits, _vector(yes), _vector(no)))


def clip(number: Lanes, low: Number, high: Number) -> Lanes:
    """NaN stays NaN."""
    number = where(number < low, low, number)
    return where(number > high, high, number)


def sqrt(number: Lanes) -> Lanes:
    return _call("sqrt", number.vector)


def negated_if_odd(number: Lanes, parity: Lanes) -> Lanes:
    """Change the sign where the last bit of `parity` is set."""
    builder, (single, lanes) = _BUILDER.get(), _FORMAT.get()
    width = 32 if single else 64
    words = ir.VectorType(ir.IntType(width), lanes)
    signs = builder.shl(builder.bitcast(parity.vector, words), words([width - 1] * lanes))
    flipped = builder.xor(builder.bitcast(number.vector, words), signs)
    return Lanes(builder.bitcast(flipped, vector_type()))


def dot(left: Iterable[Number], right: Iterable[Number], start: Number = 0.0) -> Number:
    return sum((a * b for a, b in zip(left, right, strict=True)), start)
