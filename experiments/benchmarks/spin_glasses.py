"""Spin glasses, and the annealing that is set by hand for each: the jobs of `suites.py`."""

import functools
import math

import numpy as np

from experiments.common.searches import solve_seeds
from ttopt_nb.jit import jit
from ttopt_nb.scripts import Row
from ttopt_nb.support.arrays import Floats, Words
from ttopt_nb.support.draws import uniform

# Annealing's first and last temperature.
GLASSES = {"Sherrington-Kirkpatrick": (1.0, 0.1), "cubic lattice": (1.8, 0.2)}
_SPINS, _SIDE = 200, 5
_LONG_RUNS, _LONG_RUN_CALLS = 3, 20  # the reference: so many runs, so many times as long as ours


def couplings_of(glass: str, instance: int) -> Floats:
    """Symmetric and Gaussian: between all of 200 spins, or neighbours on a periodic 5 x 5 x 5."""
    rng = np.random.default_rng(instance)
    if glass == "cubic lattice":
        sites, half = np.arange(_SIDE**3).reshape([_SIDE] * 3), np.zeros([_SIDE**3] * 2)
        for axis in range(3):
            half[sites, np.roll(sites, 1, axis)] = rng.normal(size=sites.shape)
    else:
        half = np.tril(rng.normal(size=(_SPINS, _SPINS)), -1) / math.sqrt(_SPINS)
    return half + half.T


@jit(fastmath=True)
def energy(spins: Floats, couplings: Floats) -> float:
    total = 0.0
    for i in range(len(spins)):
        field = 0.0
        for j in range(i):
            field += couplings[i, j] * spins[j]
        total -= spins[i] * field
    return total


@jit()
def anneal(couplings: Floats, hot: float, cold: float, calls: int, state: Words) -> float:
    """The lowest energy met. It flips the spins in turn, and its temperature falls evenly."""
    spins, fields = np.empty(len(couplings)), np.zeros(len(couplings))
    for i in range(len(spins)):
        spins[i] = 1.0 if uniform(state) < 0.5 else -1.0
        for j in range(len(spins)):
            fields[j] += spins[i] * couplings[i, j]
    current = lowest = energy(spins, couplings)
    for call in range(1, calls):
        i = call % len(spins)
        rise = 2 * spins[i] * fields[i]
        lowest = min(lowest, current + rise)
        if rise < -(hot + (cold - hot) * call / calls) * math.log(1 - uniform(state)):
            spins[i], current = -spins[i], current + rise
            for j in range(len(spins)):
                fields[j] += 2 * spins[i] * couplings[i, j]
    return lowest


@functools.cache
def _lowest_energy(glass: str, seed: int, calls: int) -> float:
    couplings, state = couplings_of(glass, seed), np.array([seed + 2**32], np.uint64)
    return min(anneal(couplings, *GLASSES[glass], calls, state) for _ in range(_LONG_RUNS))


def glass_run(method: str, glass: str, seed: int, budget: int, **options: Row) -> Row:
    """Each seed has an instance of its own. `gap` is in % of the lowest energy of long runs."""
    couplings, state = couplings_of(glass, seed), np.array([seed], np.uint64)
    if method == "annealing":
        found = anneal(couplings, *GLASSES[glass], budget, state)
    else:
        bounds = [(-1, 1)] * len(couplings)
        settings: Row = {"levels": 2, "budget": budget, **options}
        found = solve_seeds(energy, (couplings,), bounds, [seed], **settings)[0].fun
    lowest = _lowest_energy(glass, seed, _LONG_RUN_CALLS * max(budget, 100_000))
    return {"energy": found, "gap": 100 * (1 - found / lowest)}
