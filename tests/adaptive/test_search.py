"""What the adaptive search promises with default settings."""

import itertools

import numpy as np
import pytest

from experiments.benchmarks import combinatorial
from experiments.benchmarks.combinatorial import grid_optimum
from experiments.common import paper
from ttopt_nb import Choice, minimize, minimize_many
from ttopt_nb.core import queue
from ttopt_nb.functions import BENCHMARKS, PAPER_FUNCTIONS


def bumpy(x):
    return float(np.sum((x - 0.3) ** 2 + 0.2 * np.sin(9 * x * np.roll(x, 1))))


@pytest.mark.parametrize("shifted", [False, True])
@pytest.mark.slow
def test_the_papers_functions(shifted):
    errors = {}
    for name in PAPER_FUNCTIONS:
        benchmark = BENCHMARKS[name]
        results = minimize_many(
            benchmark.fun, benchmark.bounds(10), range(20, 30), args=benchmark.shift(10, shifted)
        )
        errors[name] = np.mean([abs(result.fun - benchmark.minimum(10)) for result in results])
        assert errors[name] <= paper.ERRORS["ttopt-paper"][name], name
    assert sum(error < 1e-9 for error in errors.values()) >= 8


@pytest.mark.parametrize("name", ["Rastrigin", "Schwefel"])
def test_256_separable_variables(name):
    benchmark = BENCHMARKS[name]
    args = (benchmark.shift(256, True),)
    result = minimize(benchmark.fun, benchmark.bounds(256), args=args, levels=8, budget=1e4, rng=0)
    assert result.fun == grid_optimum(name, 256, 8)


def test_knapsack():
    small = combinatorial.random_knapsack(10, 0)
    loads = np.array(list(itertools.product([0.0, 1.0], repeat=10)))
    assert combinatorial.best_profit(*small) == -min(
        combinatorial.negative_profit(x, *small) for x in loads
    )
    args = combinatorial.random_knapsack(50, 0)
    results = minimize_many(
        combinatorial.negative_profit, [(0, 1)] * 50, range(20, 30), args=args, levels=2, budget=1e4
    )
    assert -np.mean([result.fun for result in results]) >= 0.99 * combinatorial.best_profit(*args)


def test_the_cut_of_a_triangle():
    assert combinatorial.negative_cut(np.array([0.0, 1, 1]), np.tril(np.ones((3, 3)), -1)) == -2


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"levels": 3},
        {"levels": 100, "rank": 4, "extra_rows": 1},
        {"polish": True},
        {"base": 2},
        {"base": 20},
    ],
    ids=str,
)
def test_no_repeats_and_only_the_order_of_values_matters(options, spy):
    # Coarse values stay distinct under a map that is far from linear.
    plain = spy(lambda x: round(bumpy(x), 9))
    warped = spy(lambda x: 2.0**-600 * np.exp(9 * plain.fun(x)))
    for fun in (plain, warped):
        minimize(fun, [(-1, 2)] * 8, budget=3000, rng=1, **options)
    assert len(set(plain.points)) == 3000
    assert plain.points == warped.points


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_a_short_run_is_the_beginning_of_a_long_one(method, spy):
    short, long = spy(bumpy), spy(bumpy)
    minimize(short, [(-1, 2)] * 4, budget=777, method=method, rng=0)
    minimize(long, [(-1, 2)] * 4, budget=2000, method=method, rng=0)
    assert long.points[:777] == short.points


@pytest.mark.parametrize("method", ["adaptive", "paper"])
@pytest.mark.parametrize(
    "shape", [(1,), (2,), (300,), (2,) * 10, (3, 1, 11, 20), (40, 40)], ids=str
)
def test_a_small_grid_is_exhausted(method, shape, spy):
    table = np.random.default_rng(0).normal(size=shape)
    fun = spy(lambda x: table[tuple(x.astype(int))])
    result = minimize(
        fun, [(0, n - 1) for n in shape], integrality=True, budget=1e9, method=method, rng=0
    )
    assert result.fun == table.min()
    assert result.nfev == len(set(fun.points)) == table.size
    assert "exhausted" in result.message


@pytest.mark.parametrize("fun", [lambda x: 1.0, lambda x: np.nan, lambda x: x[0]])
@pytest.mark.parametrize("bounds", [[(0, 1)], [Choice([1, 2])] * 11, [(1, 1), (0, 1)]])
def test_a_flat_or_solved_problem_still_spends_its_budget(fun, bounds):
    assert minimize(fun, bounds, budget=2000, rng=0).nfev == 2000


def test_an_interval_of_five_floats_is_a_grid_of_five():
    result = minimize(lambda x: -x[0], [(1, 1 + 4 * 2.0**-52)], polish=True, rng=0)
    assert (result.nfev, result.x[0]) == (5, 1 + 4 * 2.0**-52)


@pytest.mark.parametrize("bounds", [(1e-30, 1), (-1, -1e-30), (1e-40, 1e10)])
def test_steps_shrink_to_the_resolution_of_a_tiny_optimum(bounds):
    result = minimize(
        lambda x: ((np.log10(abs(x)) + 25) ** 2).sum(), [bounds] * 2, budget=1e4, rng=0
    )
    assert result.fun < 1e-25


def test_the_polish_takes_little_from_a_problem_of_integers(spy):
    alone, polished = spy(bumpy), spy(bumpy)
    for fun in (alone, polished):
        options = {"integrality": [1] * 8 + [0] * 2, "polish": fun is polished}
        minimize(fun, [(-9, 9)] * 10, budget=2000, rng=0, **options)
    assert alone.points[:1900] == polished.points[:1900] and alone.points != polished.points


def test_a_full_memo_forgets_and_the_search_goes_on(monkeypatch):
    monkeypatch.setattr(queue, "CAPACITY", 300)
    result = minimize(lambda x: np.sum((x - 0.3) ** 2), [(-1, 2)] * 4, budget=5000, rng=0)
    assert result.nfev == 5000
    assert result.fun < 1e-25


def test_polish_solves_a_rotated_valley_and_leaves_integers_whole():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 8)))[0]

    def valley(x):
        return np.logspace(0, 6, 8) @ (rotation @ (x[1:] - 1)) ** 2 + abs(x[0] - 2)

    options = {"integrality": [1] + [0] * 8, "budget": 8000, "rng": 0}
    alone, polished = (
        minimize(valley, [(-5, 5)] * 9, polish=on, **options) for on in (False, True)
    )
    assert polished.fun < 1e-8 and alone.fun > 1
    assert (polished.x[0], polished.nfev) == (2, 8000)


@pytest.mark.parametrize("method", ["adaptive", "paper"])
@pytest.mark.parametrize("levels", [[64, 64], [9, 10, 11, 3]])
def test_a_grid_that_fits_the_budget_is_remembered_whole(monkeypatch, spy, method, levels):
    monkeypatch.setattr(queue, "CAPACITY", 300)
    table = np.random.default_rng(0).normal(size=levels)
    fun, bounds = spy(lambda x: table[tuple(x.astype(int))]), [(0, n - 1) for n in levels]
    result = minimize(fun, bounds, levels=levels, method=method, budget=table.size, rng=0)
    assert len(set(fun.points)) == table.size and result.fun == table.min()
