"""`Lanes`: one number for each of several episodes, held in a vector register.

The physics is ordinary Python arithmetic on `Lanes` and floats. It runs once, while Numba compiles
a kernel, and each operation on `Lanes` leaves an instruction in that kernel. So loops over the
model unroll, the model's numbers become constants, and whatever is multiplied by zero disappears.

No operation mixes lanes, and none may be reordered, so a lane's result ignores its neighbours.
"""

import contextlib
import contextvars
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from llvmlite import ir

from ttopt_nb.rl.rollouts.state import LANES

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_BUILDER: contextvars.ContextVar[Any] = contextvars.ContextVar("builder")
_PI_REST = 1.2246467991473532e-16  # pi - math.pi
_PI_HEAD = round(math.pi * 2**26) / 2**26  # its multiples are exact
# Taylor's series, to 3e-16 within a quarter turn.
_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(10)]
_COSINE = [(-1) ** k / math.factorial(2 * k) for k in range(11)]

Number = Any  # `Lanes`, or a float that is known while compiling


@contextlib.contextmanager
def emitting(builder: Any) -> Iterator[None]:
    """Arithmetic inside the block goes to this LLVM builder."""
    token = _BUILDER.set(builder)
    try:
        yield
    finally:
        _BUILDER.reset(token)


def _vector(number: Number) -> Any:
    if isinstance(number, Lanes):
        return number.vector
    return ir.Constant(_VECTOR, [float(number)] * LANES)


def _call(name: str, *vectors: Any) -> "Lanes":
    builder, name = _BUILDER.get(), f"llvm.{name}.v{LANES}f64"
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(vectors))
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
        builder, word = _BUILDER.get(), ir.IntType(LANES)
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
        if not isinstance(other, Lanes) and other == 0:
            return Lanes(self.vector, self.factors)
        for product, rest in ((other, self), (self, other)):
            if isinstance(product, Lanes) and product.factors:
                return _call("fmuladd", *product.factors, _vector(rest))
        return Lanes(_BUILDER.get().fadd(self.vector, _vector(other)))

    def __mul__(self, other: Number) -> Number:
        if not isinstance(other, Lanes) and other in (0, 1, -1):
            return 0.0 if other == 0 else self + 0.0 if other == 1 else -self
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
        return _BUILDER.get().load(self._pointer, align=8)

    def set(self, number: Number) -> None:
        _BUILDER.get().store(_vector(number), self._pointer, align=8)


def cell(number: Number) -> Cell:
    builder = _BUILDER.get()
    with builder.goto_entry_block():
        made = Cell(builder.alloca(_VECTOR))
    made.set(number)
    return made


def keep(number: Number) -> Number:
    """The number, in a form that a later `when` on the same condition can read."""
    return cell(number) if isinstance(number, Lanes) else number


def row_of(data: Any, row: int) -> Cell:
    """A row of the (rows, LANES) array that starts at the pointer `data`."""
    builder = _BUILDER.get()
    return Cell(builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [ir.IntType(64)(row)]))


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
    wanted = body(turn + 0.0)
    turn.set(turn + 1.0)
    again, after = (turn < most).anywhere(), builder.append_basic_block("after")
    builder.cbranch(again if wanted is None else builder.and_(again, wanted), top, after)
    builder.position_at_end(after)


def where(mask: Mask, yes: Number, no: Number) -> Lanes:
    return Lanes(_BUILDER.get().select(mask.bits, _vector(yes), _vector(no)))


def clip(number: Lanes, low: float, high: float) -> Lanes:
    """NaN stays NaN."""
    number = where(number < low, low, number)
    return where(number > high, high, number)


def sqrt(number: Lanes) -> Lanes:
    return _call("sqrt", number.vector)


def dot(left: Iterable[Number], right: Iterable[Number], start: Number = 0.0) -> Number:
    return sum((a * b for a, b in zip(left, right, strict=True)), start)


def _polynomial(coefficients: list[Number], x: Lanes) -> Lanes:
    """Estrin's scheme, whose chains of dependent operations are shorter than Horner's."""
    while len(coefficients) > 1:
        pairs = zip(coefficients[::2], [*coefficients[1::2], 0.0], strict=False)
        coefficients, x = [low + high * x for low, high in pairs], x * x
    return coefficients[0]


def cos_sin(angle: Number) -> tuple[Number, Number]:
    if not isinstance(angle, Lanes):
        return math.cos(angle), math.sin(angle)
    half_turns = _call("rint", (angle / math.pi).vector)
    rest = angle - half_turns * _PI_HEAD - half_turns * (math.pi - _PI_HEAD + _PI_REST)
    sign = 1.0 - 2.0 * abs(half_turns - 2.0 * _call("rint", (half_turns / 2).vector))
    square = rest * rest
    return sign * _polynomial(_COSINE, square), sign * rest * _polynomial(_SINE, square)
