"""The chain of modes, its left and right index sets, and a block's points.

Cut k lies just before mode k. The block of mode k is every combination of a row of the left set
at cut k, a digit of mode k, and a row of the right set at cut k + 1.

A row does not store its digits. It stores the position that it gives to the variable nearest to
the cut, and a link to the row that holds the variables beyond. Adding a row is O(1), and the
coordinates of a set are unfolded in O(rank d), once for each variable of a pass.
"""

from typing import NamedTuple

import numpy as np

from ttopt_nb.core.grid import Grid, value_at
from ttopt_nb.core.memo import key_term
from ttopt_nb.jit import inner
from ttopt_nb.support.arrays import Floats, Ints, Records

LEFT, RIGHT = 0, 1
_ROW = np.dtype(
    (
        np.record,
        [("link", "i8"), ("position", "f8"), ("value", "f8"), ("key0", "u8"), ("key1", "u8")],
    )
)


class Chain(NamedTuple):
    """Variables stand in slots, and each slot has one or more neighbouring modes."""

    variable: Ints  # (d,) by slot
    first_mode: Ints  # (d + 1,) by slot
    slot: Ints  # by mode
    size: Ints  # by mode
    stride: Floats  # by mode: what one digit adds to the position; 0 when it indexes `window`
    window: Floats  # (d, base) by mode: the positions on offer in this pass
    squeeze: Floats  # by slot: its levels over the numbers that its digits can spell


class IndexSets(NamedTuple):
    counts: Ints  # (2, modes + 1)
    rows: Records  # (2, modes + 1, most rows)
    unfolded: Floats  # (2, most rows, d): coordinates of the sets around a slot, zero elsewhere


def digit_counts(levels: Ints, bases: Ints) -> Ints:
    """How many digits each variable needs in its base."""
    counts, rest = np.ones_like(levels), (levels - 1) // bases
    while rest.any():
        counts, rest = counts + (rest > 0), rest // bases
    return counts


def quantized_chain(levels: Ints, bases: Ints) -> Chain:
    """The paper's chain: each variable as its digits in its base, least significant first."""
    counts = digit_counts(levels, bases)
    variables, first_mode = np.arange(len(levels)), np.append(0, counts.cumsum())
    slot = variables.repeat(counts)
    stride = bases[slot] ** (np.arange(len(slot)) - first_mode[slot])
    size = np.minimum(-(-levels[slot] // stride), bases[slot])
    last = first_mode[1:] - 1
    squeeze = levels / (stride[last] * size[last])
    no_window = np.empty((0, 0))
    return Chain(variables, first_mode, slot, size, stride.astype(np.float64), no_window, squeeze)


def index_set_bytes(modes: int, most_rows: int, dimension: int) -> int:
    return 2 * most_rows * ((modes + 1) * _ROW.itemsize + 8 * dimension)


def new_index_sets(modes: int, most_rows: int, dimension: int) -> IndexSets:
    return IndexSets(
        np.ones((2, modes + 1), np.int64),
        np.zeros((2, modes + 1, most_rows), _ROW),
        np.zeros((2, most_rows, dimension)),
    )


@inner
def digit_position(chain: Chain, mode: int, digit: int) -> float:
    return digit * chain.stride[mode] if chain.stride[mode] > 0 else chain.window[mode, digit]


@inner
def slot_value(grid: Grid, chain: Chain, slot: int, position: float) -> float:
    """The coordinate that a slot's digits stand for.

    Where they can spell more numbers than there are levels, those are spread over the whole range.
    """
    if chain.squeeze[slot] < 1:
        position = np.floor((position + 0.5) * chain.squeeze[slot])
    return value_at(grid, chain.variable[slot], position)


@inner
def split_row(chain: Chain, sets: IndexSets, side: int, mode: int, row: int) -> tuple[int, float]:
    """A row beside `mode`, as its row at the edge of the slot and its position within the slot."""
    if mode + side == chain.first_mode[chain.slot[mode] + side]:
        return row, 0.0
    stored = sets.rows[side, mode + side, row]
    return stored.link, stored.position


@inner
def add_row(
    grid: Grid,
    chain: Chain,
    sets: IndexSets,
    side: int,
    mode: int,
    row: int,
    parent: int,
    digit: int,
) -> None:
    """Make `row` of the set past `mode` from a row of the set before it and a digit."""
    slot = chain.slot[mode]
    link, position = split_row(chain, sets, side, mode, parent)
    new = sets.rows[side, mode + 1 - side, row]
    new.link = link
    new.position = position + digit_position(chain, mode, digit)
    new.value = slot_value(grid, chain, slot, new.position)
    beyond = sets.rows[side, chain.first_mode[slot + side], link]
    term0, term1 = key_term(chain.variable[slot], new.value)
    new.key0, new.key1 = beyond.key0 + term0, beyond.key1 + term1


@inner
def follow_links(
    chain: Chain, sets: IndexSets, side: int, slot: int, row: int, positions: bool, out: Floats
) -> None:
    """Write the values, or positions, that a row at the edge of `slot` gives to its variables."""
    direction = 2 * side - 1
    for other in range(slot + direction, len(out) if side == RIGHT else -1, direction):
        stored = sets.rows[side, chain.first_mode[other + 1 - side], row]
        out[chain.variable[other]] = stored.position if positions else stored.value
        row = stored.link


@inner
def unfold(chain: Chain, sets: IndexSets, slot: int) -> None:
    for side in range(2):
        for row in range(sets.counts[side, chain.first_mode[slot + side]]):
            out = sets.unfolded[side, row]
            for variable in range(len(out)):
                out[variable] = 0.0
            follow_links(chain, sets, side, slot, row, False, out)


@inner
def write_point(
    sets: IndexSets, left: int, right: int, variable: int, value: float, out: Floats
) -> None:
    """Join two unfolded rows and the coordinate between them."""
    for other in range(len(out)):
        out[other] = sets.unfolded[LEFT, left, other] + sets.unfolded[RIGHT, right, other]
    out[variable] = value


@inner
def point_key(
    chain: Chain, sets: IndexSets, slot: int, left: int, right: int, value: float
) -> tuple[np.uint64, np.uint64]:
    before = sets.rows[LEFT, chain.first_mode[slot], left]
    after = sets.rows[RIGHT, chain.first_mode[slot + 1], right]
    term0, term1 = key_term(chain.variable[slot], value)
    return before.key0 + term0 + after.key0, before.key1 + term1 + after.key1


def digits_beside(chain: Chain, sets: IndexSets, side: int, mode: int) -> Ints:
    """One index set of a mode's block in a quantized chain, as rows of digits."""
    slot = chain.slot[mode]
    numbers = np.zeros((sets.counts[side, mode + side], len(chain.variable)))
    for row, spelled in enumerate(numbers):
        edge_row, spelled[slot] = split_row(chain, sets, side, mode, row)
        follow_links(chain, sets, side, slot, edge_row, True, spelled)
    modes = slice(None, mode) if side == LEFT else slice(mode + 1, None)
    digits = numbers[:, chain.slot[modes]] // chain.stride[modes] % chain.size[modes]
    return digits.astype(np.int64)
