"""The lowest entries of a tensor train, by a beam of prefixes that crosses it once each way.

An entry is the product of a prefix's vector and a suffix's. So a prefix is judged against some
trial suffixes, which are at first random and then the other beam's. Three kinds are kept:
the best for each suffix, which on a chain of coupled neighbours is dynamic programming; those with
the best completions; and those whose mean and deviation over all suffixes promise most.
"""

import math
from collections.abc import Sequence

import numpy as np

from ttopt_nb.jit import inner, jit, vector_inner
from ttopt_nb.models.contraction import Packed, normalized, row_times, times_column
from ttopt_nb.support.arrays import Floats, Ints, Words
from ttopt_nb.support.draws import below
from ttopt_nb.support.sorting import smallest

_FEWEST_SUFFIXES, MOST_SUFFIXES = 4, 64
BLOCK_PREFIXES = 2**14
_MOST_ROUNDS = 8  # of a descent, over all modes


@inner
def _rescale(numbers: Floats) -> None:
    largest = 1e-300
    for i in range(len(numbers)):
        largest = max(largest, abs(numbers[i]))
    for i in range(len(numbers)):
        numbers[i] /= largest


@jit()
def _core(train: Packed, step: int, backward: bool) -> Floats:
    """The core that a beam meets at this step, as it sees it, and to any scale."""
    mode = len(train.shapes) - 1 - step if backward else step
    (height, size, width), place = train.shapes[mode], train.starts[mode]
    core = np.empty((width, size, height) if backward else (height, size, width))
    for a in range(height):
        for i in range(size):
            for b in range(width):
                core[(b, i, a) if backward else (a, i, b)], place = train.numbers[place], place + 1
    _rescale(core.reshape(-1))
    return core


@jit(fastmath=True)
def _moments_before(core: Floats, after: Floats) -> Floats:
    """Row 0 is the mean of the suffixes' vectors and the rest their covariance, to one scale."""
    height, size, width = core.shape
    parts = (core.reshape(-1, width) @ after.T).reshape(height, size, width + 1)
    moments, largest = np.zeros((height + 1, height)), 1e-300
    for a in range(height):
        for i in range(size):
            moments[0, a] += parts[a, i, 0] / size
    for a in range(height):
        for b in range(a + 1):
            total = 0.0
            for i in range(size):
                total += (parts[a, i, 0] - moments[0, a]) * (parts[b, i, 0] - moments[0, b])
                for c in range(width):
                    total += parts[a, i, c + 1] * core[b, i, c]
            moments[a + 1, b] = moments[b + 1, a] = total / size
        largest = max(largest, moments[a + 1, a] + moments[0, a] ** 2)
    for a in range(height + 1):
        for b in range(height):
            moments[a, b] /= largest if a else math.sqrt(largest)
    return moments


@jit(fastmath=True)
def _random_suffixes(core: Floats, after: Floats, most: int, state: Words) -> Floats:
    """Each digit begins one, as far as there is room. Below rank 3 no neighbours are coupled."""
    height, size, width = core.shape
    suffixes = np.zeros((max(min(size, most) * (height > 2), _FEWEST_SUFFIXES), height))
    for row in range(len(suffixes)):
        digit, rest = row * size // len(suffixes), after[below(state, len(after))]
        for a in range(height):
            for b in range(width):
                suffixes[row, a] += core[a, digit, b] * rest[b]
        _rescale(suffixes[row])
    return suffixes


@vector_inner
def _best_completion(entries: Floats, completion: Floats) -> int:
    """Lower `completion` to one suffix's entries, and find the lowest of those."""
    for number in range(len(entries)):
        completion[number] = min(completion[number], entries[number])
    best, lowest = 0, entries[0]
    for first in range(0, len(entries), 64):
        some, lower = entries[first : first + 64], 0
        for number in range(len(some)):  # this vectorizes, and most stretches have none
            lower += some[number] < lowest
        for number in range(len(some) if lower else 0):
            if some[number] < lowest:
                best, lowest = first + number, some[number]
    return best


@jit(fastmath=True)
def _survivors(
    vectors: Floats, suffixes: Floats, moments: Floats, reach: float, rooms: tuple[int, int]
) -> Ints:
    """The rows of the prefixes that go on, first those with the best completions."""
    entries, seen = suffixes @ vectors.T, moments @ vectors.T
    completion, promise = entries[0].copy(), np.zeros(len(vectors))
    for a in range(vectors.shape[1]):
        for number in range(len(vectors)):
            promise[number] += seen[a + 1, number] * vectors[number, a]
    for number in range(len(vectors)):
        promise[number] = seen[0, number] - reach * math.sqrt(max(promise[number], 0.0))
    wanted = np.empty(rooms[0] + len(suffixes) + rooms[1], np.int64)
    for suffix in range(len(suffixes)):
        wanted[rooms[0] + suffix] = _best_completion(entries[suffix], completion)
    smallest(completion, wanted[: rooms[0]])
    smallest(promise, wanted[rooms[0] + len(suffixes) :])
    taken, count = np.zeros(len(vectors), np.bool_), 0
    for chosen in wanted:
        if chosen >= 0 and not taken[chosen]:
            taken[chosen], wanted[count] = True, chosen
            count += 1
    return wanted[:count]


@jit(fastmath=True)
def _step(
    beam: Floats,
    core: Floats,
    suffixes: Floats,
    moments: Floats,
    reach: float,
    rooms: tuple[int, int],
) -> tuple[Ints, Floats]:
    """The numbers and the vectors of the longer prefixes that go on.

    A large mode meets the beam block by block, and the blocks' survivors then meet each other.
    """
    height, size, width = core.shape
    rows = max(BLOCK_PREFIXES // size, 1)
    most = (len(beam) + rows - 1) // rows * (rooms[0] + len(suffixes) + rooms[1])
    numbers, kept, count = np.empty(most, np.int64), np.empty((most, width)), 0
    for first in range(0, len(beam), rows):
        vectors = (beam[first : first + rows] @ core.reshape(height, -1)).reshape(-1, width)
        for chosen in _survivors(vectors, suffixes, moments, reach, rooms):
            numbers[count] = first * size + chosen
            for a in range(width):
                kept[count, a] = vectors[chosen, a]
            count += 1
    if len(beam) > rows:
        finalists = _survivors(kept[:count], suffixes, moments, reach, rooms)
        numbers, kept, count = numbers[finalists], kept[finalists], len(finalists)
    _rescale(kept[:count].reshape(-1))
    return numbers[:count], kept[:count]


@jit()
def lowest_by_beam(train: Packed, count: int, width: int, state: Words) -> Ints:
    """The indices of low entries: `count` of each beam, which may be the same."""
    dimension, rooms = len(train.shapes), (max(count, _FEWEST_SUFFIXES), width)
    indices, suffixes = np.empty((2 * count, dimension), np.int64), [np.ones((1, 1))]
    for way in range(2):
        cores = [_core(train, step, way == 1) for step in range(dimension)]
        moments, log_sizes = [np.zeros((2, 1))], [0.0]
        moments[0][0, 0] = 1.0
        for step in range(dimension - 1, 0, -1):
            moments.append(_moments_before(cores[step], moments[-1]))
            log_sizes.append(log_sizes[-1] + math.log(cores[step].shape[1]))
            if way == 0:
                suffixes.append(
                    _random_suffixes(cores[step], suffixes[-1], max(MOST_SUFFIXES, width), state)
                )
        beam, numbers, next_suffixes = np.ones((1, 1)), [], []
        for core in cores:
            own, reach = (
                suffixes.pop(),
                math.sqrt(2 * log_sizes.pop()),
            )  # as of so many normal draws
            next_suffixes.append(beam[: len(own) + _FEWEST_SUFFIXES])
            kept, beam = _step(beam, core, own, moments.pop(), reach, rooms)
            numbers.append(kept)
        suffixes = next_suffixes
        for place in range(count):
            row = place
            for step in range(dimension - 1, -1, -1):
                mode = dimension - 1 - step if way else step
                row, indices[way * count + place, mode] = divmod(
                    numbers[step][row], train.shapes[mode, 1]
                )
    return indices


def lowest_of_all(cores: Sequence[Floats], count: int) -> Ints:
    vectors = np.ones((1, 1))
    for core in cores:
        longer = vectors @ normalized(core)[0].reshape(len(core), -1)
        vectors = normalized(longer.reshape(-1, core.shape[2]))[0]
    order = np.argsort(vectors[:, 0], kind="stable")[:count]
    indices = np.empty((len(order), len(cores)), np.int64)
    for mode in reversed(range(len(cores))):
        order, indices[:, mode] = np.divmod(order, cores[mode].shape[1])
    return indices


@jit(fastmath={"reassoc", "contract"})
def descend(train: Packed, points: Ints, signs: Floats, ranges: Ints) -> None:
    """Move each of (m, d) points, one mode at a time, to a local minimum of its sign * the train.

    `ranges` has each mode's first and last digit that may be taken.
    """
    dimension, widest = len(train.shapes), train.shapes[:, 2].max()
    suffixes, prefixes = np.ones((dimension + 1, widest)), np.ones((dimension + 1, widest))
    for row in range(len(points)):
        point, prefixes[0, 0] = points[row], signs[row]
        for _ in range(_MOST_ROUNDS):
            for mode in range(dimension - 1, 0, -1):
                times_column(train, mode, point[mode], suffixes[mode + 1], suffixes[mode])
            moved = False
            for mode in range(dimension):
                best, lowest, longer = point[mode], np.inf, prefixes[mode + 1]
                for digit in range(ranges[mode, 0], ranges[mode, 1] + 1):
                    row_times(train, mode, digit, prefixes[mode], longer)
                    value = 0.0
                    for b in range(train.shapes[mode, 2]):
                        value += longer[b] * suffixes[mode + 1, b]
                    if value < lowest or (value == lowest and digit == point[mode]):
                        best, lowest = digit, value
                moved |= best != point[mode]
                point[mode] = best
                row_times(train, mode, best, prefixes[mode], longer)
            if not moved:
                break
