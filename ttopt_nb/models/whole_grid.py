"""A model from every point of its grid, by one SVD for each cut (Oseledets, 2011)."""

import functools
import math

import numpy as np

from ttopt_nb.models.contraction import normalized, packed
from ttopt_nb.models.entries import ALL, OWN, Entries
from ttopt_nb.models.fit import Fit, root_mean_square
from ttopt_nb.models.modes import Even
from ttopt_nb.support.arrays import Floats

_TRUNCATION = 0.1  # of the tolerance
_REPEATS = 8
_FIBRES_AT_ONCE = 2**12


def _table(entries: Entries) -> Floats:
    """Fetched in fibres along the largest mode."""
    sizes, along = entries.sizes, int(entries.sizes.argmax())
    others = np.where(np.arange(len(sizes)) == along, 1, sizes)
    strides = np.append(others[:0:-1].cumprod()[::-1], 1)
    fibres = np.empty((others.prod(), sizes[along]))
    for first in range(0, len(fibres), _FIBRES_AT_ONCE):
        numbers = np.arange(first, min(first + _FIBRES_AT_ONCE, len(fibres)))
        starts = numbers[:, None] // strides % others
        requests = np.full((len(numbers), 5), (0, 0, along, ALL, OWN))
        requests[:, 0] = entries.anchor(starts, along)
        requests[:, 1] = entries.anchor(starts, along + 1)
        fibres[numbers] = entries.values[entries.find(requests)].reshape(len(numbers), -1)
    return fibres.reshape(sizes[:along].prod(), -1, sizes[along]).transpose(0, 2, 1).ravel()


def _decomposed(table: Floats, sizes: list[int], allowed: float, max_rank: int) -> list[Floats]:
    """Cores within `allowed` of the flat table, in the Frobenius norm, if `max_rank` permits."""
    cores, rest = [], table.reshape(1, -1)
    for size in sizes[:-1]:
        u, s, v = np.linalg.svd(rest.reshape(len(rest) * size, -1), full_matrices=False)
        dropped = np.sqrt(np.cumsum(s[::-1] ** 2) * (len(sizes) - 1))[::-1]
        rank = min(max(int(((dropped > allowed) & (s > 1e-15 * s[0])).sum()), 1), max_rank)
        cores.append(u[:, :rank].reshape(len(rest), size, rank))
        rest = s[:rank, None] * v[:rank]
    return [*cores, rest[:, :, None]]


def _full(cores: list[Floats]) -> Floats:
    vectors = np.ones((1, 1))
    for core in cores:
        vectors = (vectors @ core.reshape(len(core), -1)).reshape(-1, core.shape[2])
    return vectors[:, 0]


def _noise(entries: Entries, cores: list[Floats]) -> float:
    """The deviation of repeated calls. A table of noise has full rank, so no other is tried."""
    before = entries.sizes.cumprod()
    full_rank = np.minimum(before, before[-1] // before).max()
    count = min(_REPEATS, entries.unspent, entries.count)
    has_reals = any(isinstance(mode, Even) for mode in entries.modes)
    if not (has_reals and count and max(map(len, cores)) >= 0.75 * full_rank):
        return 0.0
    chosen = np.arange(count) * entries.count // count
    again = entries.evaluate_aside(entries.levels[entries.first[:-1] + entries.points_of(chosen)])
    return root_mean_square(again - entries.values[chosen]) / math.sqrt(2)


def fit_whole_grid(entries: Entries, tolerance: float, max_rank: int) -> tuple[Fit, float, bool]:
    """With its exact error; the function's spread; and whether that error is mostly noise."""
    values = _table(entries)
    if (values == values[0]).all():
        cores = [np.ones((1, mode.size, 1)) for mode in entries.modes]
        return Fit(entries.modes, packed([values[0] * cores[0], *cores[1:]]), 0.0), 0.0, False
    table, exponent = normalized(values)
    roots = [np.sqrt(mode.level_probabilities().clip(1e-16)) for mode in entries.modes]
    weights = functools.reduce(lambda a, b: np.outer(a, b).ravel(), roots)
    offsets = table - table[0]
    spread = float(np.linalg.norm((offsets - offsets @ weights**2) * weights))
    allowed = _TRUNCATION * tolerance * spread
    cores = _decomposed(table * weights, entries.sizes.tolist(), allowed, max_rank)
    cores = [core / root[:, None] for core, root in zip(cores, roots, strict=True)]
    misses = abs(_full(cores) - table)
    error = float(np.linalg.norm(misses * weights)) / spread
    cores[-1], spread = np.ldexp(cores[-1], exponent), math.ldexp(spread, exponent)
    noise = _noise(entries, cores) / spread
    fit = Fit(entries.modes, packed(cores), math.hypot(error, noise))
    estimates = _full(cores)
    for name, entry in ("minima", estimates.argmin()), ("maxima", estimates.argmax()):
        fit.extreme_misses[name] = math.ldexp(misses[entry], exponent)
    return fit, spread, noise > error
