"""`noisy=True`, on objectives whose true values are known."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from ttopt_nb import Choice, Integer, maximize, minimize
from ttopt_nb.support import clock


def test_the_noisy_sphere_is_solved_and_its_estimate_is_unbiased():
    truths, misses = [], []
    for seed in range(20):
        rng = np.random.default_rng(1000 + seed)
        centre = rng.uniform(-3, 3, 10)

        def fun(x, centre=centre, rng=rng):
            return np.sum((x - centre) ** 2, axis=1) + rng.normal(size=len(x))

        result = minimize(fun, [(-5, 5)] * 10, noisy=True, batched=True, budget=10_000, rng=seed)
        truths.append(np.sum((result.x - centre) ** 2))
        misses.append((result.fun - truths[-1]) / result.fun_error)
        assert result.nfev == 10_000
    assert np.mean(truths) < 0.25
    assert abs(np.mean(misses)) < 2.5 / np.sqrt(20) and 0.6 < np.std(misses) < 1.4


@pytest.mark.slow
def test_repeats_find_the_bits_that_single_calls_miss():
    def wrong_bits(noisy, seed):
        rng = np.random.default_rng(seed)
        options = {"budget": 6000, "batched": True, "noisy": noisy, "rng": seed}
        result = maximize(
            lambda x: x.sum(axis=1) + 2 * rng.normal(size=len(x)), [Integer(0, 1)] * 30, **options
        )
        return 30 - result.x.sum()

    with_repeats, without = (
        sum(wrong_bits(on, seed) for seed in range(40)) for on in (True, False)
    )
    assert 2 * with_repeats < without


def test_the_estimate_is_the_mean_of_the_last_calls():
    rng, calls = np.random.default_rng(0), []

    def fun(p):
        value = {"a": 0.0, "b": 0.3, "c": 0.1}[p["arm"]] + rng.normal()
        calls.append((p["arm"], np.nan if rng.random() < 0.1 else value))
        return calls[-1][1]

    result = maximize(fun, {"arm": Choice(["a", "b", "c"])}, noisy=True, budget=4000, rng=0)
    arms, values = zip(*calls[-200:], strict=True)
    assert set(arms) == {"b"} == {result.params["arm"]}
    assert result.fun == pytest.approx(np.nanmean(values), abs=0.02)
    assert result.fun_error == pytest.approx(180**-0.5, rel=0.2)


@pytest.mark.parametrize("options", [{"target": 0}, {"budget": 5}])
def test_what_cannot_work_is_refused(options):
    with pytest.raises(ValueError, match=rf"(?=.*noisy)(?=.*{next(iter(options))})"):
        minimize(lambda x: 1 / 0, [(0, 1)], noisy=True, **options)


# By name: a sample at x in (0, 1), and the x of the highest mean. The medians all lie elsewhere.
SHAPES = {
    "rare crash": (lambda x, rng: x - 5 * (rng.random(x.shape) < 0.3 * x**2), 1 / 3),
    "rare prize": (lambda x, rng: 10 * (rng.random(x.shape) < 0.2 * x) - 1.5 * x**2, 2 / 3),
    "uneven spread": (lambda x, rng: 3 * x * rng.normal(size=x.shape) - 2 * (x - 0.3) ** 2, 0.3),
}


@pytest.mark.slow
@pytest.mark.parametrize("variable", [(0, 1), Choice(np.linspace(0, 1, 7))], ids=["real", "coarse"])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_best_mean_is_sought_whatever_the_noises_shape(shape, variable):
    """The rare prize is missed by 0.1 on one seed of four, and by 0.15 on one of ten."""
    (sample, best), misses = SHAPES[shape], []
    for seed in range(9):
        options = {"noisy": True, "batched": True, "budget": 5e4, "rng": seed}
        noise = np.random.default_rng(seed)
        result = maximize(lambda x, rng: sample(x, rng).sum(1), [variable], args=noise, **options)
        misses.append(abs(result.x[0] - best))
    assert np.median(misses) < (0.15 if shape == "rare prize" else 0.1)
    assert sum(miss > 0.3 for miss in misses) <= 1


def surprises(results, truth):
    """How far the reported values are from the true ones, against the noise that they admit."""
    misses = np.array([result.fun - truth(result.x) for result in results])
    return misses.mean() / (misses.std() / np.sqrt(len(misses)))


@pytest.mark.parametrize("calls", [10, 100, 600])
def test_a_stopped_run_reports_a_value_that_luck_does_not_flatter(calls):
    rng = np.random.default_rng(0)
    options = {"noisy": True, "batched": True, "budget": 2000}
    results = [
        minimize(
            lambda x: x.sum(axis=1) + 3 * rng.normal(size=len(x)),
            [(0, 1)] * 3,
            callback=lambda result: result.nfev >= calls,
            rng=seed,
            **options,
        )
        for seed in range(30)
    ]
    assert abs(surprises(results, sum)) < 4


@pytest.mark.parametrize("first_call_seconds", [1, 1500])
@pytest.mark.parametrize("variable", [(-5, 5), Integer(-3, 3)], ids=["real", "coarse"])
def test_the_stages_fit_the_time(monkeypatch, variable, first_call_seconds):
    rng, calls = np.random.default_rng(0), []

    def fun(x):
        calls.append((tuple(x), x @ x + rng.normal()))
        return calls[-1][1]

    # A call takes a second of this clock.
    seconds = SimpleNamespace(monotonic=lambda: len(calls) + first_call_seconds * bool(calls))
    monkeypatch.setattr(clock, "time", seconds)
    timeout = 3000 + first_call_seconds
    result = minimize(fun, [variable] * 4, noisy=True, budget=1e9, timeout=timeout, rng=0)
    points, values = zip(*calls[-140:], strict=True)
    assert (result.nfev, result.message) == (3000, "the time is up")
    assert set(points) == {tuple(result.x)} and result.x @ result.x < 0.5
    assert result.fun == pytest.approx(np.mean(values), abs=0.1)
    assert result.fun_error == pytest.approx(150**-0.5, rel=0.25)


def test_a_time_limit_that_is_never_reached_changes_nothing():
    def solve(**options):
        rng = np.random.default_rng(0)
        fun = lambda x: x @ x + rng.normal()  # noqa: E731
        return minimize(fun, [(-5, 5), Integer(0, 3)], noisy=True, budget=900, rng=0, **options)

    np.testing.assert_array_equal(solve().history, solve(timeout=1e6).history)


@pytest.mark.parametrize("earlier", ["journal", "known"])
@pytest.mark.parametrize("variable", [(-5, 5), Integer(-3, 3)], ids=["real", "coarse"])
def test_earlier_calls_that_break_a_new_constraint_are_not_believed(
    tmp_path, spy, variable, earlier
):
    rng = np.random.default_rng(0)
    fun, bounds = spy(lambda x: x @ x + 0.1 * rng.normal()), [variable] * 2
    options = {"noisy": True, "rng": 0, "journal": tmp_path / "calls.csv"}
    minimize(fun, bounds, budget=400, **options)
    if earlier == "known":
        known = fun.points, [np.dot(x, x) for x in fun.points]
        options |= {"journal": None, "known": known}
    fun.points = []
    result = minimize(fun, bounds, budget=1200, constraints=LinearConstraint([1, 0], 2), **options)
    assert result.success and result.maxcv == 0 and result.x @ result.x < 4.5
    assert min(x[0] for x in fun.points) >= 2


@pytest.mark.parametrize("bounds", [[(-1, 1)] * 250, [(-1, 1)], [(-1, 1), Integer(0, 1)]], ids=len)
def test_penalties_and_failures_do_not_derail_it(bounds):
    rng = np.random.default_rng(0)

    def fun(x):
        values = np.square(x[:, 0] - 0.2) + 0.05 * rng.normal(size=len(x))
        return np.where(x[:, 0] > 0.5, 1e300, np.where(x[:, 0] < -0.5, np.nan, values))

    with np.errstate(over="raise", invalid="raise"):
        result = minimize(fun, bounds, noisy=True, batched=True, budget=3000, rng=0)
    assert result.success and abs(result.x[0] - 0.2) < 0.3
