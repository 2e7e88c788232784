"""Scores of the points already evaluated, found by their 128-bit keys."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ttopt_nb.jit import inner, routine
from ttopt_nb.support.arrays import Floats, Ints, Words
from ttopt_nb.support.draws import GOLDEN, scramble

CAPACITY = 2**24 - 2**22  # points; with the slots that is 416 MiB
LARGEST_WHOLE_GRID = 10**8  # one that fits the budget is remembered whole, in up to 3.2 GiB
_FIRST_SLOTS = 2**12
_ENTRY_BITS = 27
_ENTRY_MASK = 2**_ENTRY_BITS - 1


class Memo(NamedTuple):
    """Entries in order of arrival, and a hash table over a growing prefix of `slots`.

    Memory that is never touched is never committed, so a short run pays only for what it uses.
    """

    keys: Words  # (capacity, 2)
    scores: Floats  # (capacity,)
    slots: NDArray[np.uint32]  # a tag above entry + 1, or 0 when free
    used: Ints  # entries, slots


def new_memo(capacity: int) -> Memo:
    slots = max(_FIRST_SLOTS, 1 << (2 * capacity - 1).bit_length())
    return Memo(
        np.empty((capacity, 2), np.uint64),
        np.empty(capacity),
        np.zeros(slots, np.uint32),
        np.array([0, _FIRST_SLOTS]),
    )


@inner
def key_term(variable: int, value: float) -> tuple[np.uint64, np.uint64]:
    """A point's key is the sum of one term for each coordinate, so a cell's key costs O(1)."""
    bits = np.float64(value + 0.0).view(np.uint64)  # adding 0.0 turns -0.0 into 0.0
    salt = scramble(np.uint64(variable + 1) * GOLDEN)
    return scramble(bits + salt), scramble(scramble(bits) ^ salt)


@inner
def _tag(first: np.uint64) -> int:
    """A few bits of the key, kept in its slot: most wrong entries then cost no cache miss."""
    return int(np.int64(first >> np.uint64(32 + _ENTRY_BITS)))


@inner
def _home(memo: Memo, first: np.uint64) -> int:
    return int(np.int64(first & np.uint64(memo.used[1] - 1)))


@inner
def find(memo: Memo, first: np.uint64, second: np.uint64) -> int:
    """The entry with this key, or -1."""
    slot = _home(memo, first)
    while memo.slots[slot] != 0:
        stored = np.int64(memo.slots[slot])
        entry = (stored & _ENTRY_MASK) - 1
        likely = stored >> _ENTRY_BITS == _tag(first)
        if likely and memo.keys[entry, 0] == first and memo.keys[entry, 1] == second:
            return int(entry)
        slot = (slot + 1) & (memo.used[1] - 1)
    return -1


@inner
def _place(memo: Memo, entry: int) -> None:
    slot = _home(memo, memo.keys[entry, 0])
    while memo.slots[slot] != 0:
        slot = (slot + 1) & (memo.used[1] - 1)
    memo.slots[slot] = _tag(memo.keys[entry, 0]) << _ENTRY_BITS | entry + 1


@inner
def insert(memo: Memo, first: np.uint64, second: np.uint64) -> int:
    """Add a key that is absent, after `make_room`, and return its entry."""
    entry = memo.used[0]
    memo.keys[entry, 0], memo.keys[entry, 1] = first, second
    _place(memo, entry)
    memo.used[0] += 1
    return entry


@inner
def make_room(memo: Memo, count: int) -> None:
    """Prepare for `count` insertions. A memo at its capacity forgets everything."""
    if memo.used[0] + count > len(memo.scores):
        memo.used[0] = 0
    elif 2 * (memo.used[0] + count) <= memo.used[1]:
        return
    _rebuild(memo, count)


@routine
def _rebuild(memo: Memo, count: int) -> None:
    while 2 * (memo.used[0] + count) > memo.used[1]:
        memo.used[1] = min(4 * memo.used[1], len(memo.slots))
    for slot in range(memo.used[1]):
        memo.slots[slot] = 0
    for entry in range(memo.used[0]):
        _place(memo, entry)
