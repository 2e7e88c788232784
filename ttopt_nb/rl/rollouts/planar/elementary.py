"""Sine, cosine and tanh of `Lanes`, from arithmetic alone, to the precision of the vectors."""

import functools
import math

from numpy.polynomial import Chebyshev, Polynomial

from ttopt_nb.rl.rollouts.planar.lanes import Lanes, Number, clip, is_single, negated_if_odd

_PI_REST = 1.2246467991473532e-16  # pi - math.pi
# Taylor's series, to 3e-16 within a quarter turn.
_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(10)]
_COSINE = [(-1) ** k / math.factorial(2 * k) for k in range(11)]
# Lambert's continued fraction for tanh(x) / x, cut after seven terms, as polynomials in x^2.
_TANH_NUMERATOR = [1.0, 17325 / 135135, 378 / 135135, 1 / 135135]
_TANH_DENOMINATOR = [1.0, 62370 / 135135, 3150 / 135135, 28 / 135135]
_TANH_IS_ONE = 9.1  # from here on, in single precision


@functools.cache
def _series(single: bool) -> list[list[Number]]:
    """Of cos(x) and sin(x) / x, in x^2. For singles, Chebyshev's cut to five terms errs by 5e-8."""
    if not single:
        return [_COSINE, _SINE]
    squares = [0, (math.pi / 2) ** 2]
    chebyshev = [Polynomial(each).convert(squares, Chebyshev) for each in (_COSINE, _SINE)]
    return [each.truncate(5).convert(kind=Polynomial).coef.tolist() for each in chebyshev]


def _polynomial(coefficients: list[Number], x: Lanes) -> Lanes:
    """Estrin's scheme, whose chains of dependent operations are shorter than Horner's."""
    while len(coefficients) > 1:
        pairs = zip(coefficients[::2], [*coefficients[1::2], 0.0], strict=False)
        coefficients, x = [low + high * x for low, high in pairs], x * x
    return coefficients[0]


def cos_sin(angle: Number) -> tuple[Number, Number]:
    if not isinstance(angle, Lanes):
        return math.cos(angle), math.sin(angle)
    digits, head_digits = (23, 10) if is_single() else (52, 26)
    pi_head = round(math.pi * 2**head_digits) / 2**head_digits  # its multiples are exact
    rounder = 1.5 * 2**digits  # adding it rounds to a whole number, which the last bits then hold
    shifted = angle / math.pi + rounder
    half_turns = shifted - rounder
    rest = angle - half_turns * pi_head - half_turns * (math.pi - pi_head + _PI_REST)
    cosine, sine_over_rest = (_polynomial(each, rest * rest) for each in _series(is_single()))
    return negated_if_odd(cosine, shifted), negated_if_odd(rest, shifted) * sine_over_rest


def tanh(x: Lanes) -> Lanes:
    """In single precision. With tanh(x / 2) = p / q, it is 2 p q / (p^2 + q^2)."""
    half = clip(x, -_TANH_IS_ONE, _TANH_IS_ONE) / 2
    square = half * half
    p, q = half * _polynomial(_TANH_NUMERATOR, square), _polynomial(_TANH_DENOMINATOR, square)
    return 2.0 * p * q / (p * p + q * q)
