"""`noisy=True`, on objectives whose true values are known."""

import numpy as np
import pytest

from ttopt_nb import Choice, Integer, maximize, minimize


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
