"""The published sweep, on its own and against the paper's figures."""

import numpy as np
import pytest

from experiments.common import paper
from ttopt_nb import Choice, Integer, minimize, minimize_many
from ttopt_nb.functions import BENCHMARKS, PAPER_FUNCTIONS
from ttopt_nb.runtime.options import Options
from ttopt_nb.tt.index_sets import quantized_chain, slot_value


@pytest.mark.parametrize("base", [2, 3, 10])
def test_digits_spread_over_the_levels_of_variables_of_any_size(base):
    levels = np.array([1, 2, 7, 27, 100, 129])
    chain = quantized_chain(levels, np.full(6, base))
    grid = Options([(0, count - 1) for count in levels], integrality=True).grid
    for variable, count in enumerate(levels):
        modes = np.flatnonzero(chain.slot == variable)
        numbers = [digits @ chain.stride[modes] for digits in np.ndindex(*chain.size[modes])]
        uses = np.bincount([int(slot_value(grid, chain, variable, each)) for each in numbers])
        assert len(uses) == count and uses.min() == 1 and uses.max() <= 2
        assert abs(uses[: count // 2].sum() - uses[::-1][: count // 2].sum()) <= 1


@pytest.mark.parametrize("method", ["paper", "paper-rl"])
@pytest.mark.parametrize(
    "variable", [Integer(0, 2), Integer(0, 4), Integer(0, 10), Choice(list("abcdef"))], ids=repr
)
def test_no_level_is_favoured(method, variable):
    rng, seen = np.random.default_rng(0), []

    def noise(points):
        seen.extend(points.ravel().tolist())
        return rng.normal(size=len(points))

    for seed in range(20):
        minimize(noise, [variable] * 20, method=method, batched=True, budget=2000, rng=seed)
    uses = np.unique(seen, return_counts=True)[1]
    assert uses.max() < 1.6 * uses.min()


@pytest.mark.parametrize("tilt", [-0.1, 0.1])
def test_a_chain_and_its_mirror_image_are_solved_alike(tilt):
    def chain(x):
        return -(x[:, 1:] * x[:, :-1]).sum(axis=1) + tilt * x.sum(axis=1)

    options = {"levels": 5, "method": "paper", "batched": True, "budget": 20_000}
    values = [minimize(chain, [(-1, 1)] * 30, rng=seed, **options).fun for seed in range(10)]
    whole = [minimize(chain, [(-1, 1)] * 30, rng=seed, base=5, **options).fun for seed in range(10)]
    assert values == whole and min(values) == pytest.approx(-32)


@pytest.mark.parametrize("level", [0, 1, 64, 99, 128])
def test_the_sweep_starts_at_x0_on_levels_that_bits_overshoot(spy, level):
    fun = spy(np.sum)
    options = {"integrality": True, "method": "paper", "rank": 1, "budget": 3, "rng": 0}
    minimize(fun, [(0, 128)] * 3, x0=[level] * 3, **options)
    assert {point[:2] for point in fun.points} == {(level, level)}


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
