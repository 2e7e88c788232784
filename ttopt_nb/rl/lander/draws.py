"""The uniform draws of `np.random.default_rng(seed)`, which make a seed's episode Gymnasium's own.

Seeding NumPy's generator would take a third of the time of a short episode, and a kernel cannot
keep one for each lane. A stream is PCG64's state and increment, as two words each, the high first.
"""

import numpy as np

from ttopt_nb.jit import inner, unsigned
from ttopt_nb.support.arrays import Words

_LOW_HALF, _HALF, _QUARTER = unsigned(0xFFFFFFFF), unsigned(32), unsigned(16)
_ONE = unsigned(1)
_MULTIPLIER_HIGH, _MULTIPLIER_LOW = unsigned(0x2360ED051FC65DA4), unsigned(0x4385DF649FCCF645)
_POOL = 4  # half words into which `SeedSequence` stirs a seed


def _hash_keys(first: int, factor: int, count: int) -> Words:
    return np.array([first * factor**n % 2**32 for n in range(count + 1)], np.uint64)


_STIRRING_KEYS = _hash_keys(0x43B0D7E5, 0x931E8875, _POOL * _POOL)
_OUTPUT_KEYS = _hash_keys(0x8B51F9DD, 0x58F38DED, 2 * _POOL)
_OWN_WEIGHT, _OTHER_WEIGHT = unsigned(0xCA01F9DD), unsigned(0x4973F715)


@inner
def _folded(value: int) -> int:
    value &= _LOW_HALF
    return value ^ (value >> _QUARTER)


@inner
def _hashed(value: int, keys: Words, turn: int) -> int:
    return _folded((value ^ keys[turn]) * keys[turn + 1])


@inner
def _output_word(pool: Words, index: int) -> int:
    low = _hashed(pool[2 * index % _POOL], _OUTPUT_KEYS, 2 * index)
    high = _hashed(pool[(2 * index + 1) % _POOL], _OUTPUT_KEYS, 2 * index + 1)
    return high << _HALF | low


@inner
def _high_word_of_product(a: int, b: int) -> int:
    a_high, a_low, b_high, b_low = a >> _HALF, a & _LOW_HALF, b >> _HALF, b & _LOW_HALF
    first = a_high * b_low + (a_low * b_low >> _HALF)
    second = a_low * b_high + (first & _LOW_HALF)
    return a_high * b_high + (first >> _HALF) + (second >> _HALF)


@inner
def _add_increment(stream: Words, high: int, low: int) -> None:
    """The state becomes (high, low) plus the increment."""
    stream[1] = low + stream[3]
    carry = unsigned(stream[1] < low)
    stream[0] = high + stream[2] + carry


@inner
def _advance(stream: Words) -> None:
    high, low = stream[0], stream[1]
    high = high * _MULTIPLIER_LOW + low * _MULTIPLIER_HIGH
    high += _high_word_of_product(low, _MULTIPLIER_LOW)
    _add_increment(stream, high, low * _MULTIPLIER_LOW)


@inner
def seed_stream(stream: Words, seed: int) -> None:
    pool, rest = stream, unsigned(seed)  # the stream's own words hold the pool meanwhile
    for i in range(_POOL):
        pool[i] = _hashed(rest & _LOW_HALF, _STIRRING_KEYS, i)
        rest >>= _HALF
    turn = _POOL
    for source in range(_POOL):
        for target in range(_POOL):
            if source != target:
                other = _hashed(pool[source], _STIRRING_KEYS, turn)
                pool[target] = _folded(_OWN_WEIGHT * pool[target] - _OTHER_WEIGHT * other)
                turn += 1

    state_high, state_low = _output_word(pool, 0), _output_word(pool, 1)
    sequence_high, sequence_low = _output_word(pool, 2), _output_word(pool, 3)
    stream[2] = sequence_high << _ONE | sequence_low >> unsigned(63)
    stream[3] = sequence_low << _ONE | _ONE
    _add_increment(stream, state_high, state_low)
    _advance(stream)


@inner
def uniform(stream: Words, low: float, high: float) -> float:
    _advance(stream)
    mixed, rotation = stream[0] ^ stream[1], stream[0] >> unsigned(58)
    word = mixed >> rotation | mixed << ((unsigned(64) - rotation) & unsigned(63))
    return low + (high - low) * (np.int64(word >> unsigned(11)) * 2.0**-53)
