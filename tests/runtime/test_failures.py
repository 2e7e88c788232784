"""`catch`: an outage stops a run, and a region in which the objective fails does not."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from ttopt_nb import minimize

BOX = [(-2, 3)] * 3


class Licensed:
    """Its server is down during the calls of this range."""

    def __init__(self, down):
        self.down, self.calls = down, 0

    def __call__(self, x):
        self.calls += 1
        if self.calls in self.down:
            raise ConnectionError("no licence")
        return np.sum((x - 1) ** 2, axis=-1)


@pytest.mark.parametrize("first", [20, 281])
@pytest.mark.parametrize("threads", [0, 1])
def test_an_outage_stops_the_run_and_costs_no_budget(tmp_path, threads, first):
    options = {"budget": 300, "catch": ConnectionError, "rng": 0, "trials": True}
    unbroken, fun = minimize(Licensed(()), BOX, **options), Licensed(range(first, 10**6))
    with ThreadPoolExecutor(1) as pool, pytest.raises(ConnectionError) as caught:
        minimize(fun, BOX, journal=tmp_path / "j", workers=pool if threads else None, **options)
    assert "so did a point that had worked" in "".join(caught.value.__notes__)
    assert caught.value.result.trials == unbroken.trials[: first - 1]
    assert caught.value.result.nfev == first - 1 and fun.calls < first + 25

    with pytest.raises(ConnectionError):
        minimize(fun, BOX, journal=tmp_path / "j", **options)
    resumed = minimize(Licensed(()), BOX, journal=tmp_path / "j", **options)
    assert resumed.trials == unbroken.trials


def test_an_outage_of_a_batched_objective_costs_no_budget():
    with pytest.raises(ConnectionError) as caught:
        minimize(Licensed(range(2, 99)), BOX, batched=True, catch=ConnectionError, rng=0)
    assert caught.value.result.nfev == 16


def test_a_short_outage_is_caught():
    result = minimize(Licensed(range(20, 25)), BOX, budget=100, catch=ConnectionError, rng=0)
    assert result.nfev == 100 and "5 trials raised" in result.message


def test_many_points_that_fail_by_themselves_do_not_stop_the_run():
    calls = []

    def narrow(x):
        calls.append(x)
        if x[0] < 2.9:
            raise ArithmeticError("unstable")
        return x.sum()

    starts = [[3, 0, 0], *([0, 0, level / 20] for level in range(40))]
    result = minimize(narrow, BOX, x0=starts, budget=300, catch=ArithmeticError, rng=0)
    assert result.nfev == 300 and result.fun < 0 and 300 < len(calls) < 305
