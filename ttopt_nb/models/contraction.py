"""Products along a train's cores, which keep their scale in exponents and so never overflow."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ttopt_nb.jit import jit, unsigned, vector_inner
from ttopt_nb.support.arrays import Floats, Ints


def normalized(array: Floats) -> tuple[Floats, int]:
    """`array == mantissas * 2**exponent`, with mantissas below 1 in magnitude."""
    exponent = math.frexp(max(array.max(initial=0.0), -array.min(initial=0.0)))[1]
    return np.ldexp(array, -exponent), exponent


def scaled(mantissas: Floats, exponents: Ints | int) -> Floats:
    """Only a number that float64 cannot hold becomes infinite."""
    with np.errstate(over="ignore"):
        return np.ldexp(mantissas, exponents)


def mirrored(cores: Sequence[Floats]) -> list[Floats]:
    """The same tensor, with its modes in reverse order."""
    return [np.ascontiguousarray(core.T) for core in cores[::-1]]


class Packed(NamedTuple):
    """Cores, one after another in one array."""

    numbers: Floats
    shapes: Ints  # (d, 3)
    starts: Ints  # (d + 1,)


def unfilled(shapes: Ints) -> Packed:
    starts = np.append(0, shapes.prod(axis=1).cumsum())
    return Packed(np.empty(starts[-1]), shapes, starts)


def packed(cores: Sequence[Floats]) -> Packed:
    train = unfilled(np.array([core.shape for core in cores]))
    # Kernels check no index, and a caller may have replaced a core.
    if (np.append(1, train.shapes[:, 2]) != np.append(train.shapes[:, 0], 1)).any():
        raise ValueError(f"the cores do not chain: their shapes are {train.shapes.tolist()}")
    np.concatenate([core.ravel() for core in cores], out=train.numbers)
    return train


def unpacked(train: Packed) -> list[Floats]:
    return list(map(np.reshape, np.split(train.numbers, train.starts[1:-1]), train.shapes.tolist()))


@vector_inner
def row_times(train: Packed, mode: int, digit: int, row: Floats, out: Floats) -> None:
    """`out = row @ core[:, digit]`"""
    height, size, width = train.shapes[mode, 0], train.shapes[mode, 1], train.shapes[mode, 2]
    for b in range(unsigned(width)):
        out[b] = 0.0
    for a in range(height):
        line, factor = unsigned(train.starts[mode] + (a * size + digit) * width), row[a]
        for b in range(unsigned(width)):
            out[b] += factor * train.numbers[line + b]


@vector_inner
def times_column(train: Packed, mode: int, digit: int, column: Floats, out: Floats) -> None:
    """`out = core[:, digit] @ column`"""
    height, size, width = train.shapes[mode, 0], train.shapes[mode, 1], train.shapes[mode, 2]
    for a in range(height):
        line, total = unsigned(train.starts[mode] + (a * size + digit) * width), 0.0
        for b in range(unsigned(width)):
            total += train.numbers[line + b] * column[b]
        out[a] = total


@jit(fastmath={"reassoc", "contract"})
def _contract(train: Packed, firsts: Ints, taps: Ints, weights: Floats) -> Floats:
    numbers, shapes, values = train.numbers, train.shapes, np.empty(len(firsts))
    vectors = np.empty((2, max(1, shapes[:, 2].max())))
    for row in range(len(firsts)):
        vector, out, exponent, place = vectors[0], vectors[1], 0, 0
        vector[0] = 1.0
        for mode in range(len(shapes)):
            height, size, width = shapes[mode, 0], shapes[mode, 1], shapes[mode, 2]
            for b in range(unsigned(width)):
                out[b] = 0.0
            for tap in range(taps[mode]):
                weight = weights[row, place + tap] if len(weights) else 1.0
                for a in range(height):
                    line = unsigned(
                        train.starts[mode] + (a * size + firsts[row, mode] + tap) * width
                    )
                    factor = weight * vector[a]
                    for b in range(unsigned(width)):
                        out[b] += factor * numbers[line + b]
            largest = 0.0
            for b in range(unsigned(width)):
                largest = max(largest, abs(out[b]))
            if not 2.0**-16 < largest < 2.0**16:
                shift = math.frexp(largest)[1]
                exponent += shift
                for b in range(width):
                    out[b] = math.ldexp(out[b], -shift)
            vector, out, place = out, vector, place + taps[mode]
        values[row] = math.ldexp(vector[0], exponent)
    return values


def contract(train: Packed, firsts: Ints, weights: Sequence[Floats] = ()) -> Floats:
    """The entries at (m, d) indices; or with (m, taps) weights, sums of slices from there on."""
    taps = np.array([own.shape[1] for own in weights] or [1] * len(train.shapes))
    joined = np.hstack(weights) if weights else np.empty((0, 0))
    return _contract(train, np.ascontiguousarray(firsts, np.int64), taps, joined)


def weighted_sum(cores: Sequence[Floats], weights: Sequence[Floats]) -> float:
    """Each entry counts with the product of its indices' weights."""
    return float(
        contract(packed(cores), np.zeros((1, len(cores)), int), [w[None] for w in weights])[0]
    )


class Suffixes(NamedTuple):
    """The vectors that all suffixes from one cut give, in units of `2**exponent`."""

    mean: Floats
    root: Floats  # `root @ root.T` is their covariance
    exponent: int


def suffix_moments(cores: Sequence[Floats], shares: Sequence[Floats]) -> list[Suffixes]:
    """By cut, for independent indices with these probabilities."""
    found = [Suffixes(np.ones(1), np.zeros((1, 1)), 0)]
    for core, share in zip(cores[::-1], shares[::-1], strict=True):
        (core, shift), after = normalized(core), found[-1]
        parts = core @ np.column_stack([after.mean, after.root])
        mean = parts[:, :, 0] @ share
        parts[:, :, 0] -= mean[:, None]
        spread = (parts * np.sqrt(share)[:, None]).reshape(len(core), -1)
        root = np.transpose(np.linalg.qr(spread.T, "r"))
        both, exponent = normalized(np.column_stack([mean, root]))
        found.append(Suffixes(both[:, 0], both[:, 1:], after.exponent + shift + exponent))
    return found[::-1]


def deviation(cores: Sequence[Floats], shares: Sequence[Floats]) -> float:
    """The standard deviation of the entries."""
    whole = suffix_moments(cores, shares)[0]
    return float(scaled(np.asarray(np.linalg.norm(whole.root)), whole.exponent))


def _is_constant(whole: Suffixes) -> bool:
    return bool(np.linalg.norm(whole.root) <= 1e-14 * abs(whole.mean[0]))


def effects(cores: Sequence[Floats], shares: Sequence[Floats]) -> Iterator[Floats]:
    """For each mode, (n, a, b): what its levels add to the tensor's mean over that mode.

    The last two axes are orthonormal functions of the modes before and after it, of which the
    first is the constant. The unit is the tensor's deviation, and a constant tensor has zeros.
    """
    after = suffix_moments(cores, shares)
    before = suffix_moments(mirrored(cores), shares[::-1])[::-1]
    unit = math.inf if _is_constant(after[0]) else np.linalg.norm(after[0].root)
    for mode, (core, share) in enumerate(zip(cores, shares, strict=True)):
        left, right = (np.column_stack(side[:2]) for side in (before[mode], after[mode + 1]))
        core, shift = normalized(core)
        own = left.T @ (core - (share @ core)[:, None]).transpose(1, 0, 2) @ right
        shift += before[mode].exponent + after[mode + 1].exponent - after[0].exponent
        yield scaled(own / unit, shift)


def sobol_indices(cores: Sequence[Floats], shares: Sequence[Floats]) -> tuple[Floats, Floats]:
    """First-order and total. They are 0 where the tensor is constant."""
    first, total = np.empty((2, len(cores)))
    for mode, own in enumerate(effects(cores, shares)):
        first[mode] = shares[mode] @ own[:, 0, 0] ** 2
        total[mode] = shares[mode] @ (own**2).sum(axis=(1, 2))
    return first, total


def group_indices(
    cores: Sequence[Floats], shares: Sequence[Floats], groups: Sequence[set[int]]
) -> tuple[Floats, Floats]:
    """As `sobol_indices`, with each group of modes taken as one variable."""
    whole = suffix_moments(cores, shares)[0]
    if _is_constant(whole):
        return np.zeros(len(groups)), np.zeros(len(groups))
    means = [(share @ core)[:, None] for core, share in zip(cores, shares, strict=True)]

    def explained_by(modes: set[int]) -> float:
        """The share of the variance that stays when all other modes are averaged out."""
        part = suffix_moments(
            [core if mode in modes else means[mode] for mode, core in enumerate(cores)],
            [share if mode in modes else np.ones(1) for mode, share in enumerate(shares)],
        )[0]
        ratio = np.asarray(np.linalg.norm(part.root) / np.linalg.norm(whole.root))
        return min(float(scaled(ratio, part.exponent - whole.exponent)) ** 2, 1.0)

    every = set(range(len(cores)))
    first = [explained_by(group) for group in groups]
    total = [1 - explained_by(every - group) for group in groups]
    return np.array(first), np.array(total)
