"""A costly function loses no call to `cross`, and a model belongs to the function as it is now."""

import itertools
import types
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pandas as pd
import pytest
import scipy.stats

from ttopt_nb import Choice, cross
from ttopt_nb.support import clock

BOX = [(0, 1)] * 6
POINTS = np.random.default_rng(0).random((500, 6))
GAIN = 1.0


def rational(x):
    return 1 / (1 + x @ x)


def true_error(model):
    values = 1 / (1 + (POINTS**2).sum(axis=1))
    return np.sqrt(np.mean((model(POINTS) - values) ** 2)) / values.std()


def failing(at, failure):
    calls = itertools.count()

    def fun(x):
        if next(calls) != at:
            return rational(x)
        if isinstance(failure, float):
            return failure
        raise failure

    return fun


def rows_of(path):
    return [line for line in path.read_text().splitlines() if line[0].isdigit()]


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError("licence"), OSError), (np.nan, ValueError)],
)
@pytest.mark.parametrize("levels", [None, 32])
@pytest.mark.slow
def test_any_exception_carries_about_the_model_of_that_budget(failure, raised, levels):
    with pytest.raises(raised) as caught:
        cross(failing(5000, failure), BOX, levels=levels, tolerance=1e-12, rng=0)
    model = caught.value.result
    planned = cross(rational, BOX, levels=levels, tolerance=1e-12, budget=5000, rng=0)
    assert not model.success and 5000 <= model.nfev < 6000
    assert true_error(model) < min(30 * true_error(planned), 1e-4)
    assert true_error(model) / 5 < model.error < 5 * true_error(model)


@pytest.mark.parametrize("levels", [None, 3, 8])
def test_an_exception_at_any_call_carries_a_model(levels):
    for at in [0, 1, 2, 10, 19, 30, *range(45, 700, 41)]:
        with pytest.raises(ZeroDivisionError) as caught:
            cross(failing(at, ZeroDivisionError()), BOX, levels=levels, rng=0)
        assert caught.value.result.nfev == at and np.isfinite(true_error(caught.value.result))
    assert true_error(caught.value.result) < 0.2


@pytest.mark.parametrize(
    ("fun", "words"),
    [
        (lambda x: np.nan if x[0] == 1 else 1.0, r"nan at array\(\[1\."),
        (numba.njit(lambda x: np.inf), "inf at"),
    ],
)
def test_a_value_that_is_not_finite_is_named_with_its_point(fun, words):
    with pytest.raises(ValueError, match=words):
        cross(fun, [(0, 1)] * 2)


def test_a_timeout_gives_the_model_so_far(monkeypatch, spy):
    fun = spy(rational)
    a_second_a_call = types.SimpleNamespace(monotonic=lambda: len(fun.points))
    monkeypatch.setattr(clock, "time", a_second_a_call)
    model = cross(fun, BOX, timeout=2000, rng=0)
    assert (model.success, model.message) == (False, "the time is up")
    assert model.nfev == len(fun.points) == 2000 and true_error(model) < 1e-3


@pytest.mark.parametrize("levels", [None, 8])
@pytest.mark.parametrize("failure", [KeyboardInterrupt(), np.nan])
def test_a_journal_resumes_with_no_call_made_twice(tmp_path, spy, levels, failure):
    options = {"levels": levels, "tolerance": 1e-3, "journal": tmp_path / "calls.csv"}
    with pytest.raises((KeyboardInterrupt, ValueError)) as caught:
        cross(failing(500, failure), BOX, rng=4, **options)
    stored = len(rows_of(options["journal"]))
    assert stored == caught.value.result.nfev - isinstance(failure, float)

    fun = spy(rational)
    resumed = cross(fun, BOX, **options)  # with the file's seed
    unbroken = cross(rational, BOX, rng=4, **options | {"journal": None})
    np.testing.assert_equal(resumed.tensor.cores, unbroken.tensor.cores)
    assert len(rows_of(options["journal"])) == resumed.nfev == unbroken.nfev
    assert len(fun.points) <= unbroken.nfev - stored + 1  # one call checks the function


def test_a_journal_serves_names_distributions_workers_and_a_spreadsheet(tmp_path):
    def fun(p):
        calls.append(p)
        return np.exp(p["load"] / 500) * len(p["metal"])

    calls, path = [], tmp_path / "calls.csv"
    bounds = {"load": scipy.stats.lognorm(0.2, scale=500), "metal": Choice(["tin", "steel"])}
    with ThreadPoolExecutor(2) as pool:
        first = cross(fun, bounds, journal=path, workers=pool, tolerance=1e-4)
    assert len(rows_of(path)) == first.nfev == len(calls)
    heading = path.read_text().splitlines()[0]
    table = pd.read_csv(path, comment="#").to_csv(index=False, float_format="%.15g")
    path.write_text(f"{heading}\n{table}")
    calls.clear()
    again = cross(fun, bounds, journal=path, tolerance=1e-4)
    assert len(calls) < 50 and again.mean() == pytest.approx(first.mean())


def test_a_journal_of_another_function_or_of_a_search_is_refused(tmp_path):
    path, search = tmp_path / "calls.csv", tmp_path / "search.csv"
    cross(rational, BOX, budget=200, journal=path)
    content = path.read_bytes()
    with pytest.raises(ValueError, match="another function"):
        cross(lambda x: 2 * rational(x), BOX, journal=path)
    assert path.read_bytes() == content
    search.write_bytes(content.replace(b'"model"', b'"minimize"'))
    with pytest.raises(ValueError, match="another problem"):
        cross(rational, BOX, journal=search)


@pytest.mark.parametrize("batched", [False, True])
def test_a_recompiled_objective_runs_its_new_code(monkeypatch, batched):
    fun = numba.njit((lambda x: GAIN * x[:, 0]) if batched else (lambda x: GAIN * x[0]))
    assert cross(fun, [(0, 1)] * 2, batched=batched).mean() == pytest.approx(0.5)
    monkeypatch.setitem(globals(), "GAIN", 3.0)
    fun.recompile()
    assert cross(fun, [(0, 1)] * 2, batched=batched).mean() == pytest.approx(1.5)
