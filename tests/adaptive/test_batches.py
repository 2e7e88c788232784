"""`batch_size`, and the advice to use it."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest

from ttopt_nb import Optimizer, minimize
from ttopt_nb.functions import BENCHMARKS
from ttopt_nb.runtime.options import Options
from ttopt_nb.runtime.plain_run import PlainRun


def bumpy(x):
    return np.sum((x - 0.3) ** 2 + 0.2 * np.sin(9 * x * x[::-1]))


def rounds_of(fun, bounds, **options):
    optimizer, rounds = Optimizer(bounds, rng=0, **options), []
    while not optimizer.done:
        rounds.append(optimizer.ask())
        optimizer.tell([fun(x) for x in rounds[-1]])
    return rounds


@pytest.mark.parametrize("size", [1, 5, 32, 256])
@pytest.mark.parametrize("options", [{}, {"levels": 2}, {"levels": 50}, {"polish": True}], ids=str)
def test_rounds_are_full_of_new_points(size, options):
    rounds = rounds_of(bumpy, [(-1, 2)] * 24, budget=6000, batch_size=size, **options)
    widths = np.array([len(points) for points in rounds])
    assert widths.max() == size
    assert np.mean(widths == size) > 0.9
    assert len(np.unique(np.vstack(rounds), axis=0)) == 6000


@pytest.mark.parametrize("method", ["paper", "paper-rl"])
def test_the_published_search_only_cuts_its_blocks(method):
    whole, cut = (
        rounds_of(bumpy, [(-1, 2)] * 3, budget=700, method=method, batch_size=size)
        for size in (None, 7)
    )
    assert max(map(len, cut)) == 7
    np.testing.assert_array_equal(np.vstack(whole), np.vstack(cut))


def test_a_small_grid_is_exhausted_in_batches():
    rounds = rounds_of(bumpy, [(-1, 2)] * 5, levels=3, batch_size=32)
    assert len(np.unique(np.vstack(rounds), axis=0)) == sum(map(len, rounds)) == 243


def test_the_run_is_the_same_however_it_is_evaluated(tmp_path):
    def history(fun, budget=1500, **options):
        def rounded(x):
            return np.floor(fun(x) * 2.0**30)

        objective = numba.njit(rounded) if fun is not bumpy else rounded
        return minimize(objective, [(-1, 2)] * 6, budget=budget, batch_size=32, rng=0, **options)

    history(bumpy, budget=333, journal=tmp_path / "run.csv")
    with ThreadPoolExecutor(3) as pool:
        others = [
            history(numba.njit(bumpy)),
            history(bumpy, workers=pool),
            history(bumpy, journal=tmp_path / "run.csv"),
        ]
    for other in others:
        np.testing.assert_array_equal(other.history, history(bumpy).history)


@pytest.mark.parametrize(
    ("name", "dimension", "gain"), [("Rastrigin", 20, 24), ("Rosenbrock", 10, 12)]
)
def test_32_points_a_round_save_rounds(name, dimension, gain):
    benchmark = BENCHMARKS[name]

    def mean(field, **options):
        options |= {"args": benchmark.shift(dimension, True), "target": 1e-6, "budget": 1e6}
        bounds = benchmark.bounds(dimension)
        results = [minimize(benchmark.fun, bounds, rng=seed, **options) for seed in range(20, 30)]
        assert max(result.fun for result in results) <= 1e-6
        return np.mean([result[field] for result in results])

    assert mean("nfev") >= gain * mean("nit", batch_size=32)


def test_idle_workers_get_one_warning():
    with ThreadPoolExecutor(32) as pool, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        minimize(bumpy, [(-1, 2)] * 3, budget=400, workers=pool, batch_size=32)
        assert not caught
        minimize(bumpy, [(-1, 2)] * 3, budget=400, workers=pool)
    assert ["batch_size=32" in str(warning.message) for warning in caught] == [True]
    assert caught[0].filename == __file__


def _recorded(budget, dimension=6, **options):
    rounds = []

    def ripples(points):
        rounds.append(points.copy())
        return (np.square(points - 1) - np.cos(5 * points)).sum(axis=1)

    minimize(ripples, [(-5, 5)] * dimension, budget=budget, batched=True, rng=3, **options)
    return rounds


def test_rounds_widen_in_a_long_run_of_which_a_short_one_is_the_beginning():
    short, longer, longest = (_recorded(budget) for budget in (3000, 7000, 30_000))
    for first, second in ((short, longer), (longer, longest)):
        points = np.vstack(first)
        np.testing.assert_array_equal(points, np.vstack(second)[: len(points)])
    late_width = 23_000 / (len(longest) - len(longer))
    assert late_width > 2.5 * 3000 / len(short)


def test_the_first_star_after_a_perturbation_moves_only_the_other_variables():
    run, stars = PlainRun(Options([(-1, 2)] * 6, budget=30_000), 0), 0
    planner, batch = run.search.state.pattern.planner, run.search.state.pattern.batch
    while not run.done:
        displaced = planner.centre != planner.leader
        first_pass = planner.status["passes"] == 0 and planner.status["searches"] > 1
        count = batch.status["count"][0]
        if first_pass and displaced.any() and count > 0 and batch.status["blends"] < 0:
            moved = (batch.points[:count] != planner.centre).any(axis=0)
            np.testing.assert_array_equal(moved, ~displaced)
            stars += 1
        run.accept(np.array([bumpy(x) for x in run.pending]))
    assert stars > 0


def test_a_scalar_and_a_jitted_objective_widen_as_a_batched_one():
    def valley(x):  # arithmetic that every kind of call rounds alike
        return abs(x[0] - x[1]) + abs(x[1] - 0.3) + abs(x[2] * x[0] - 1)

    options = {"bounds": [(-5, 5)] * 3, "budget": 9000, "rng": 1}
    batched = minimize(lambda points: valley(points.T), batched=True, **options)
    for fun in (valley, numba.njit(valley)):
        result = minimize(fun, **options)
        assert (result.nit, result.fun) == (batched.nit, batched.fun)
        np.testing.assert_array_equal(result.history, batched.history)
