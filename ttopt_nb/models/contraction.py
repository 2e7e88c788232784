"""Products along a train's cores, which keep their scale in exponents and so never overflow."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ttopt_nb.jit import Floats, Ints, jit, unsigned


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


def sobol_indices(cores: Sequence[Floats], shares: Sequence[Floats]) -> tuple[Floats, Floats]:
    """First-order and total. They are 0 where the tensor is constant."""
    after = suffix_moments(cores, shares)
    before = suffix_moments(mirrored(cores), shares[::-1])[::-1]
    deviation, indices = np.linalg.norm(after[0].root), np.zeros((2, len(cores)))
    if deviation <= 1e-14 * abs(after[0].mean[0]):
        return indices[0], indices[1]
    for mode, (core, share) in enumerate(zip(cores, shares, strict=True)):
        left, right = (np.column_stack(side[:2]) for side in (before[mode], after[mode + 1]))
        core, shift = normalized(core)
        effects = left.T @ (core - (share @ core)[:, None]).transpose(1, 0, 2) @ right
        shift += before[mode].exponent + after[mode + 1].exponent - after[0].exponent
        squares = scaled(effects / deviation, shift) ** 2
        indices[:, mode] = share @ squares[:, 0, 0], share @ squares.sum(axis=(1, 2))
    return indices[0], indices[1]
