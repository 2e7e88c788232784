"""Ordinary ways of calling that are easy to get wrong: odd values, odd `args`, other pools."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

import numba
import numpy as np
import pytest

from ttopt_nb import maximize, minimize, minimize_many


@pytest.mark.parametrize(
    ("fun", "argument"),
    [
        (lambda x, a: (x[0] - a[0]) ** 2, [0.25]),
        (lambda x, a: (x[0] - a[1][0]) ** 2, (1, [0.25])),
        (lambda x, a: (x[0] - max(a)) ** 2, {0.25}),
        (lambda x, a: (x[0] - 1 / len(a)) ** 2, "four"),
        (lambda x, a: (x[0] - a[0]) ** 2, lambda: numba.typed.List([0.25])),
        (lambda x, a: (x[0] - a(0.5)) ** 2, lambda: numba.njit(lambda y: y * y)),
        (lambda x, a: (x[0] - 0.25 - 0 * a.random()) ** 2, np.random.default_rng(0)),
    ],
    ids=["list", "nested", "set", "str", "typed", "function", "generator"],
)
@pytest.mark.slow
def test_a_jitted_objective_takes_its_own_kinds_of_args(fun, argument):
    args = (argument() if callable(argument) else argument,)
    for result in minimize_many(numba.njit(fun), [(-1, 1)], range(2), args=args, budget=300):
        assert result.x[0] == pytest.approx(0.25)


@pytest.mark.parametrize(
    "options",
    [
        {"fun": lambda x: np.ma.sqrt(x).sum() + 1},
        {"fun": lambda x: np.ma.sqrt(x[:, 0]) + 1, "batched": True},
        {"fun": lambda x: [np.ma.sqrt(row).sum() + 1 for row in x], "batched": True},
    ],
)
def test_masked_values_rank_worst(options):
    result = minimize(bounds=[(-1, 1)], budget=500, rng=0, **options)
    assert 0 <= result.x[0] < 1e-9 and result.fun == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(("width", "budget"), [(1e20, 1e4), (1e100, 5e4)])
def test_a_huge_box_is_refined_to_the_end(width, budget):
    for seed in range(5):
        result = minimize(
            lambda x: abs(x - 3).sum(), [(-width, width)] * 2, budget=budget, rng=seed
        )
        assert result.x == pytest.approx([3, 3])


def test_huge_integers_keep_their_rank():
    options = {"bounds": [(0, 400)], "integrality": True, "budget": 100, "rng": 0}
    assert minimize(lambda x: 10 ** int(x[0]), **options).fun == 1
    assert maximize(lambda x: 10 ** int(x[0]), **options).x[0] > 308


def test_bfloat16_values_and_arrays_of_no_dimension_are_numbers():
    half = pytest.importorskip("ml_dtypes").bfloat16
    options = {"bounds": [(0, 1)], "target": np.array(0.01), "budget": np.array(99), "rng": 0}
    assert "target" in minimize(lambda x: half(x[0]), **options).message
    assert "target" in minimize(lambda x: x[:, 0].astype(half), batched=True, **options).message


def test_a_large_polish_leaves_the_global_random_state_alone():
    before = np.random.get_state()[1:3]  # noqa: NPY002
    minimize(lambda x: x @ x, [(-1, 1)] * 300, budget=600, polish=True, rng=0)
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002


def test_an_exception_that_does_not_pickle_keeps_its_story():
    class DivergedError(Exception):
        def __init__(self, step, size):
            super().__init__(f"step {step} of {size}")

    def simulate(x):
        raise DivergedError(3, 9)

    with pytest.raises(RuntimeError, match=r"(?s)DivergedError: step 3 of 9.*in simulate"):
        minimize(simulate, [(0, 1)], workers=2)


@pytest.mark.slow
def test_workers_end_where_there_is_no_pgrep(python):
    program = "import ttopt_nb; print(ttopt_nb.minimize(sum, [(0, 1)], workers=2, budget=9).nfev)"
    done = python("-c", program, PATH="")
    assert (done.stdout, done.stderr) == ("9\n", "")


@pytest.mark.slow
def test_workers_inside_a_pool_run_in_its_process(python, tmp_path):
    (tmp_path / "run.py").write_text(
        "import multiprocessing, ttopt_nb\n"
        "def run(i): return ttopt_nb.minimize(sum, [(0, 1)], workers=2, budget=9, rng=i).nfev\n"
        "if __name__ == '__main__':\n"
        "    with multiprocessing.Pool(1) as pool: print(pool.map(run, [0, 1]))\n"
    )
    assert python("run.py").stdout == "[9, 9]\n"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_forked_workers_do_not_keep_the_journal_locked(tmp_path):
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        for budget in (10, 20):
            result = minimize(sum, [(0, 1)], budget=budget, workers=pool, journal=tmp_path / "j")
    assert result.nfev == len(np.loadtxt(tmp_path / "j", delimiter=",")) == 20


@pytest.mark.slow
def test_seeds_take_turns_at_a_parallel_objective(python):
    program = """
import numba, ttopt_nb
@numba.njit(parallel=True)
def total(x):
    return (x * x).sum()
for fun in (total, numba.njit(lambda x: total(x) + 1)):
    print([run.nfev for run in ttopt_nb.minimize_many(fun, [(-1, 1)] * 3, range(2), budget=500)])
"""
    done = python("-c", program, NUMBA_THREADING_LAYER="workqueue", NUMBA_NUM_THREADS="2")
    assert done.stdout == "[500, 500]\n" * 2
