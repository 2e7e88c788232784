"""The lowest entries of a tensor train, by a beam of prefixes that crosses it once each way.

An entry is the product of a prefix's vector and a suffix's. So a prefix is judged against some
*rivals*, suffixes that are at first random and then the other beam's. Three kinds are kept:
the best for each rival, which on a chain of coupled neighbours is dynamic programming; those with
the best completions; and those whose mean and deviation over all suffixes promise most.
"""

import math
from collections.abc import Sequence

import numpy as np

from ttopt_nb.jit import Floats, Ints, Words, inner, jit, vector_inner
from ttopt_nb.models.contraction import Packed, normalized
from ttopt_nb.support.draws import below
from ttopt_nb.support.sorting import smallest

_FEWEST_RIVALS, _MOST_RIVALS = 4, 64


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
def _random_rivals(core: Floats, after: Floats, most: int, state: Words) -> Floats:
    """Each digit begins one, as far as there is room. Below rank 3 no neighbours are coupled."""
    height, size, width = core.shape
    rivals = np.zeros((max(min(size, most) * (height > 2), _FEWEST_RIVALS), height))
    for row in range(len(rivals)):
        digit, rest = row * size // len(rivals), after[below(state, len(after))]
        for a in range(height):
            for b in range(width):
                rivals[row, a] += core[a, digit, b] * rest[b]
        _rescale(rivals[row])
    return rivals


@vector_inner
def _best_completion(entries: Floats, completion: Floats) -> int:
    """Lower `completion` to one rival's entries, and find the lowest of those."""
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
def _step(
    beam: Floats,
    core: Floats,
    rivals: Floats,
    moments: Floats,
    reach: float,
    rooms: tuple[int, int],
) -> tuple[Ints, Floats]:
    """The numbers and the vectors of the longer prefixes that go on."""
    width = core.shape[2]
    vectors = (beam @ core.reshape(len(core), -1)).reshape(-1, width)
    entries, seen = rivals @ vectors.T, moments @ vectors.T
    completion, promise = entries[0].copy(), np.zeros(len(vectors))
    for a in range(width):
        for number in range(len(vectors)):
            promise[number] += seen[a + 1, number] * vectors[number, a]
    for number in range(len(vectors)):
        promise[number] = seen[0, number] - reach * math.sqrt(max(promise[number], 0.0))
    wanted = np.empty(rooms[0] + len(rivals) + rooms[1], np.int64)
    for rival in range(len(rivals)):
        wanted[rooms[0] + rival] = _best_completion(entries[rival], completion)
    smallest(completion, wanted[: rooms[0]])
    smallest(promise, wanted[rooms[0] + len(rivals) :])
    taken, kept, count = np.zeros(len(vectors), np.bool_), np.empty((len(wanted), width)), 0
    for chosen in wanted:
        if chosen >= 0 and not taken[chosen]:
            taken[chosen], wanted[count] = True, chosen
            for a in range(width):
                kept[count, a] = vectors[chosen, a]
            count += 1
    _rescale(kept[:count].reshape(-1))
    return wanted[:count], kept[:count]


@jit()
def lowest_by_beam(train: Packed, count: int, width: int, state: Words) -> Ints:
    """The indices of low entries: `count` of each beam, which may be the same."""
    dimension, rooms = len(train.shapes), (max(count, _FEWEST_RIVALS), width)
    indices, rivals = np.empty((2 * count, dimension), np.int64), [np.ones((1, 1))]
    for way in range(2):
        cores = [_core(train, step, way == 1) for step in range(dimension)]
        moments, log_sizes = [np.zeros((2, 1))], [0.0]
        moments[0][0, 0] = 1.0
        for step in range(dimension - 1, 0, -1):
            moments.append(_moments_before(cores[step], moments[-1]))
            log_sizes.append(log_sizes[-1] + math.log(cores[step].shape[1]))
            if way == 0:
                rivals.append(
                    _random_rivals(cores[step], rivals[-1], max(_MOST_RIVALS, width), state)
                )
        beam, numbers, next_rivals = np.ones((1, 1)), [], []
        for core in cores:
            own, reach = rivals.pop(), math.sqrt(2 * log_sizes.pop())  # as of so many normal draws
            next_rivals.append(beam[: len(own) + _FEWEST_RIVALS])
            kept, beam = _step(beam, core, own, moments.pop(), reach, rooms)
            numbers.append(kept)
        rivals = next_rivals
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
