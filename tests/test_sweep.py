"""The published sweep, against a plain NumPy twin and against the paper's figures."""

import itertools

import numpy as np
import pytest

from ttopt_nb import Optimizer, maxvol, minimize, minimize_many
from ttopt_nb.functions import BENCHMARKS, PAPER_FUNCTIONS
from ttopt_nb.indices import quantized_chain
from ttopt_nb.study import paper


def twin_blocks(fun, sizes, rank, left, to_point):
    """Algorithm A.1 with explicit multi-indices, from the given left sets."""
    right, best = {len(sizes): [()]}, np.inf
    mode, direction = len(sizes) - 1, -1
    while True:
        cells = list(
            itertools.product(left[mode], [(j,) for j in range(sizes[mode])], right[mode + 1])
        )
        points = np.array([to_point(a + j + b) for a, j, b in cells])
        yield points
        values = np.array([fun(point) for point in points])
        best = min(best, values.min())
        weights = np.pi / 2 - np.arctan(values - best)
        if not 0 <= mode + direction < len(sizes):
            direction = -direction
        if direction > 0:
            matrix = weights.reshape(-1, len(right[mode + 1]))
            candidates = [a + (j,) for a in left[mode] for j in range(sizes[mode])]  # noqa: RUF005
        else:
            matrix = weights.reshape(len(left[mode]), -1).T
            candidates = [(j, *b) for j in range(sizes[mode]) for b in right[mode + 1]]
        rows = list(range(len(matrix)))
        if len(matrix) > min(matrix.shape[1], rank):
            rows = list(maxvol(np.linalg.qr(matrix)[0][:, :rank], tolerance=1.001)[0])
            if (best_row := matrix.max(axis=1).argmax()) not in rows:
                rows[-1] = best_row
        (left if direction > 0 else right)[mode + (direction > 0)] = [
            candidates[row] for row in rows
        ]
        mode += direction


@pytest.mark.parametrize(
    ("levels", "base", "rank"), [([8, 4, 16], 2, 3), ([9, 27, 3], 3, 2), ([5, 6, 7], 7, 2)]
)
def test_blocks_agree_with_numpy(levels, base, rank):
    table = np.random.default_rng(0).normal(size=levels)
    bounds = [(0, count - 1) for count in levels]
    optimizer = Optimizer(
        bounds, levels=levels, method="paper", rank=rank, base=base, budget=table.size - 1, rng=0
    )
    chain, sets = optimizer._run.search.chain, optimizer._run.search.sets

    def to_point(digits):
        return np.bincount(chain.slot, np.array(digits) * chain.stride)

    def fun(point):
        return table[tuple(point.astype(int))]

    def digits_of(cut, row):
        if cut == 0:
            return ()
        first, stored = chain.first_mode[chain.slot[cut - 1]], sets.rows[0, cut, row]
        own = [
            int(stored["position"] // chain.stride[k] % chain.size[k]) for k in range(first, cut)
        ]
        return (*digits_of(first, stored["link"]), *own)

    left = {
        cut: [digits_of(cut, row) for row in range(sets.counts[0, cut])]
        for cut in range(len(chain.size))
    }
    for expected in twin_blocks(fun, chain.size, rank, left, to_point):
        points = optimizer.ask()
        np.testing.assert_array_equal(points, expected[: len(points)])
        optimizer.tell([fun(point) for point in points])
        if optimizer.done:
            break
    assert optimizer.result.nit > len(chain.size)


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
