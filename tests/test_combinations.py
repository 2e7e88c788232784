"""Seeded draws of options: each must keep its promises beside all the others."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from ttopt_nb import Choice, Integer, Log, maximize, minimize


def draw_problem(rng):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    summed = pick((0, 3), Integer(0, 3), Choice([0, 1, 3]))
    entries = [summed] * 3 + [pick(Log(1e-3, 10), (-1, 1), Integer(-50, 50), (2, 2))]
    entries += pick([], [Choice(["a", 'b,"c', "=d"])])
    named = pick(False, True)

    def numbers(x):
        return np.array(list(x.values() if named else x)[:4], float)

    weights = [1, 1, 1, 0, 0][: len(entries)]
    constraints, holds = pick(
        (None, lambda x: True),
        (LinearConstraint(weights, 4, 4), lambda x: abs(x[:3].sum() - 4) < 1e-9),
        (
            NonlinearConstraint(lambda x: numbers(x)[:2].prod(), 1, 5),
            lambda x: 1 <= x[0] * x[1] <= 5,
        ),
    )
    options = {
        "bounds": dict(zip("abcde", entries, strict=False)) if named else entries,
        "constraints": constraints,
        "budget": pick(20, 33, 150),
        "noisy": pick(False, True),
        "polish": pick(False, True),
        "batch_size": pick(None, 1, 7),
        "method": pick("adaptive", "adaptive", "paper"),
        "rng": 0,
    }
    return options, numbers, holds, pick(minimize, maximize), pick(1, 2)


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.slow
def test_options_work_together(tmp_path, seed):
    options, numbers, holds, solve, threads = draw_problem(np.random.default_rng(seed))
    calls, rounds, crash_at = [], [0], None

    def fun(x):
        if len(calls) == crash_at:
            raise OSError("the simulator crashed")
        calls.append(numbers(x))
        return np.sin(numbers(x) @ [1, 2, 3, 4])

    with ThreadPoolExecutor(threads) as pool:
        whole = solve(fun, workers=pool, callback=lambda r: rounds.append(r.nfev), **options)
    assert whole.success and whole.nfev == len(calls) <= options["budget"]
    assert all(map(holds, calls)) and np.diff(rounds).max() <= (options["batch_size"] or np.inf)
    assert whole.fun == pytest.approx(fun(whole.get("params", whole.x)))

    calls, crash_at = [], whole.nfev // 2
    with pytest.raises(OSError, match="crashed"):
        solve(fun, journal=tmp_path / "j", **options)
    crash_at = None
    resumed = solve(fun, journal=tmp_path / "j", **options)
    assert (resumed.x.tolist(), resumed.fun) == (whole.x.tolist(), whole.fun)
    assert len(calls) == whole.nfev + 1  # each resuming checks one stored point
    longer = solve(fun, journal=tmp_path / "j", **options | {"budget": options["budget"] + 25})
    assert longer.nfev == len(calls) - 2 <= options["budget"] + 25 and all(map(holds, calls))
