"""Coupled variables, each beside a control without the part that should solve them."""

import numba
import numpy as np
import pytest

from experiments.common.searches import solve_seeds
from ttopt_nb.tt.selection import RANDOM_ROWS

SEEDS = range(20, 30)  # which no table reports
IN_ORDER, SHUFFLED = np.arange(60), np.random.default_rng(0).permutation(60)
MASK = np.random.default_rng(1).integers(2, size=60)


@numba.njit
def traps(x, order):
    """Twelve blocks of five bits, in each of which every single flip leads away from the best."""
    missed = 0.0
    for first in range(0, 60, 5):
        right = sum([x[bit] == MASK[bit] for bit in order[first : first + 5]])
        missed += 0.0 if right == 5 else (right + 1) / 5
    return missed


def mean_missed(order, **tuning):
    results = solve_seeds(traps, (order,), [(0, 1)] * 60, SEEDS, tuning, levels=2, budget=1e4)
    return np.mean([result.fun for result in results])


@pytest.mark.parametrize("control", [{"cross_rank": 1}, {"selection": RANDOM_ROWS}], ids=str)
def test_cross_passes_solve_a_chain_of_traps(control):
    assert mean_missed(IN_ORDER) < min(0.2, 0.25 * mean_missed(IN_ORDER, **control))


def test_a_learned_order_solves_it_shuffled():
    assert mean_missed(SHUFFLED) < 0.5 * mean_missed(SHUFFLED, linkage=False)
