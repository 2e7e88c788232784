"""The published sweep, on its own and against the paper's figures."""

import numpy as np
import pytest

from ttopt_nb import minimize, minimize_many
from ttopt_nb.functions import BENCHMARKS, PAPER_FUNCTIONS
from ttopt_nb.study import paper
from ttopt_nb.tt.index_sets import quantized_chain


@pytest.mark.parametrize("base", [2, 3, 10])
def test_digits_reach_every_level_of_variables_of_any_size(base):
    levels = np.array([1, 2, 7, 27, 100])
    chain = quantized_chain(levels, base)
    for variable, count in enumerate(levels):
        modes = np.flatnonzero(chain.slot == variable)
        sums = [digits @ chain.stride[modes] for digits in np.ndindex(*chain.size[modes])]
        assert sorted(sums)[:count] == list(range(count))


def test_extra_rows_widen_blocks_by_a_fixed_amount():
    sizes = []
    options = {
        "levels": 3,
        "base": 3,
        "rank": 3,
        "extra_rows": 2,
        "budget": 5000,
        "batched": True,
        "rng": 0,
    }
    minimize(
        lambda x: sizes.append(len(x)) or np.sin(x @ np.arange(20)),
        [(-1, 1)] * 20,
        method="paper",
        **options,
    )
    assert max(sizes) == 5 * 3 * 5


@pytest.mark.parametrize("extra_rows", [0, 1])
def test_small_tensors_of_low_rank_are_solved_without_exhausting_them(extra_rows):
    for seed in range(10):
        terms = np.random.default_rng(seed).normal(size=(6, 5))
        table = sum(np.ix_(*terms))
        result = minimize(
            lambda x, table=table: table[tuple(x.astype(int))],
            [(0, 4)] * 6,
            integrality=True,
            method="paper",
            base=5,
            rank=2,
            extra_rows=extra_rows,
            budget=800,
            rng=seed,
        )
        assert result.fun == table.min()


GRID_FLOORS = {"Ackley": 3.9e-6, "Exponential": 4.4e-15, "Qing": 5.5e-9, "Rastrigin": 4.6e-11}


@pytest.mark.parametrize("name", PAPER_FUNCTIONS)
def test_the_papers_table(name):
    benchmark = BENCHMARKS[name]
    options = {"method": "paper", "levels": 2**25, "rank": 4, "budget": 1e5}
    results = minimize_many(benchmark.fun, benchmark.bounds(10), args=(np.zeros(10),), **options)
    errors = [result.fun - benchmark.minimum(10) for result in results]
    if name in GRID_FLOORS:
        assert errors == pytest.approx([GRID_FLOORS[name]] * 10, rel=0.02, abs=0)
    else:  # the median: on Brown one seed can be a hundred times the rest
        assert np.median(errors) < 10 * paper.ERRORS["ttopt-paper"][name]
