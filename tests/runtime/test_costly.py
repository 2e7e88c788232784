"""`timeout`, `catch`, `known`, `trials`, the first design, and runs that do not wait."""

import pickle
import threading
import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import numba
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from ttopt_nb import Choice, Integer, Log, Optimizer, maximize, minimize, minimize_many

BOX = [(-2, 3)] * 4
KINDS = [
    {},
    {"method": "paper"},
    {"polish": True},
    {"constraints": LinearConstraint(np.ones(4), 1, 9)},
]


def bowl(x):
    return np.sum((x - 1) ** 2, axis=-1)


def picky(x):
    if x[0] < 0:
        raise ValueError("negative")
    return bowl(x)


def test_the_first_calls_cover_every_range_and_label():
    space = {"rate": Log(1e-8, 1), "kind": Choice([*"abcdefgh"]), "n": Integer(1, 4)}
    for seed in range(5):
        rows = minimize(lambda p: 0, space, budget=16, trials=True, rng=seed).trials
        assert sorted(int(-np.log10(row["rate"])) for row in rows) == sorted([*range(8)] * 2)
        assert sorted(row["kind"] for row in rows) == sorted("abcdefgh" * 2)
        assert sorted(row["n"] for row in rows) == sorted([1, 2, 3, 4] * 4)


@pytest.mark.parametrize("fun", [bowl, numba.njit(lambda x: x[0] * x[1])], ids=["python", "jitted"])
@pytest.mark.parametrize("threads", [0, 2])
def test_a_timeout_ends_a_run_that_would_not_end(fun, threads):
    with ThreadPoolExecutor(2) as pool:
        options = {"budget": 1e15, "timeout": 0.2, "workers": pool if threads else None}
        results = minimize_many(fun, BOX, range(2), **options)
    assert all(result.success and result.message == "the time is up" for result in results)


def test_a_timeout_does_not_wait_for_a_wide_round():
    with ThreadPoolExecutor(2) as pool:
        for workers in (None, pool):
            slow = lambda x: time.sleep(0.02) or 0.0  # noqa: E731
            assert minimize(slow, BOX, batch_size=500, timeout=0.1, workers=workers).nfev < 30


@pytest.mark.parametrize("workers", [None, 2])
def test_caught_trials_rank_worst_are_counted_and_are_not_tried_again(tmp_path, workers):
    options = {"budget": 100, "catch": ValueError, "journal": tmp_path / "j", "trials": True}
    result = minimize(picky, BOX, rng=0, workers=workers, **options)
    failed = [row for row in result.trials if np.isnan(row["value"])]
    assert failed == [row for row in result.trials if row["x0"] < 0] != [] and result.fun < 0.5
    assert (
        f"{len(failed)} trials raised and were caught ({len(failed)} ValueError)" in result.message
    )
    assert len(minimize(picky, BOX, **options).trials) == 100


@pytest.mark.parametrize("options", [{}, {"budget": 3}, {"workers": 2}, {"batched": True}], ids=str)
def test_an_objective_that_always_raises_stops_the_run(options):
    with pytest.raises(ZeroDivisionError) as caught:
        minimize(lambda x: 1 / 0, BOX, catch=(Exception,), **options)
    assert caught.value.result.nfev <= 16


def test_an_outage_is_noticed_when_the_calls_that_are_left_have_not_begun():
    class TenCalls(Executor):
        """Later calls wait in its queue, from which they can be cancelled."""

        submitted = 0

        def submit(self, function, *arguments):
            future = Future()
            self.submitted += 1
            if self.submitted <= 10:
                future.set_result(function(*arguments))
            return future

    with pytest.raises(ZeroDivisionError):
        minimize(lambda x: 1 / 0, BOX, catch=Exception, workers=TenCalls())


def test_a_wrong_return_value_is_never_caught():
    with pytest.raises(TypeError, match="NoneType"):
        minimize(lambda x: None, BOX, catch=Exception)


def test_any_exception_carries_the_result(spy):
    fun = spy(lambda x: bowl(x) if len(fun.points) < 40 else {}["key"])
    with pytest.raises(KeyError) as caught:
        minimize(fun, BOX, trials=True)
    result = caught.value.result
    assert (result.nfev, len(result.trials)) == (39, 39) and result.fun == bowl(
        np.array(fun.points[:39])
    ).min()


@pytest.mark.parametrize("more", [*KINDS, {"noisy": True}], ids=lambda more: "".join(more))
def test_known_values_cost_nothing_and_are_not_asked_again(spy, more):
    points = np.vstack([np.random.default_rng(0).uniform(0.5, 3, (60, 4)), np.full(4, 1.01)])
    fun, options = spy(bowl), {"budget": 30, "levels": 5, "rng": 0, **more}
    with pytest.warns(RuntimeWarning, match=r"1 of the 62 known points.*bounds\[2\]"):
        result = minimize(fun, BOX, known=([*points, [0, 0, 9, 0]], [*bowl(points), -1]), **options)
    assert result.nfev == len(fun.points) == 30
    if "noisy" not in more:
        assert result.fun <= bowl(points[-1]) == result.history[0, 1] and result.history[0, 0] == 0


def test_trials_go_through_a_data_frame_and_come_back_as_known():
    pandas = pytest.importorskip("pandas")
    space = {
        "n": Integer(0, 2),
        "model": Choice([{"kind": "a", "k": Integer(1, 4)}, {"kind": "b"}]),
    }

    def fun(p):
        return p["n"] + p["model"].get("k", 0)

    table = pandas.DataFrame(maximize(fun, space, budget=9, trials=True, rng=0).trials)
    assert set(table) == {"n", "model", "model.kind", "model.k", "value"}
    assert (table["value"] == table["n"] + table["model.k"].fillna(0)).all()
    result = maximize(fun, space, known=(table, table["value"]), rng=1)
    assert (result.nfev, result.fun) == (15 - 9, 6)
    assert maximize(fun, space, x0=table[:1], budget=1).fun == table["value"][0]


@pytest.mark.parametrize("more", KINDS, ids=lambda more: "".join(more))
def test_ask_always_has_new_points(tmp_path, more):
    rng, out, seen = np.random.default_rng(0), [], []
    optimizer = Optimizer(BOX, budget=600, rng=0, journal=tmp_path / "j", **more)
    while not optimizer.done:
        new = optimizer.ask(count := 40 if not seen else 3)
        assert len(new) == min(count, 600 - len(seen))
        out, seen = [*out, *new], [*seen, *map(tuple, new)]
        for _ in range(min(3, len(out))):
            optimizer.tell(bowl(point := out.pop(rng.integers(len(out)))), points=point)
        if len(seen) == 100:
            optimizer = pickle.loads(pickle.dumps(optimizer))
    result = optimizer.result
    assert result.nfev == len(seen) == 600 and result.fun == bowl(np.array(seen)).min() < 0.1
    assert len(set(seen)) == 600 or "method" in more
    assert "constraints" not in more or np.sum(seen, axis=1).min() >= 1
    assert minimize(bowl, BOX, budget=600, journal=tmp_path / "j", **more).fun == result.fun


def test_ask_ends_with_a_small_grid():
    optimizer = Optimizer([Integer(0, 2)] * 2)
    points = optimizer.ask(20)
    assert len(points) == 9 and len(optimizer.ask(1)) == 0
    optimizer.tell(bowl(points))
    assert optimizer.done and optimizer.result.fun == 0


def test_asynchronous_workers_do_not_wait_for_a_slow_call():
    calls, others_are_done = [], threading.Event()

    def fun(x):
        calls.append(x)
        if len(calls) == 300:
            others_are_done.set()
        if x is calls[0]:
            assert others_are_done.wait(60)
        return bowl(x)

    with ThreadPoolExecutor(3) as pool:
        result = minimize(fun, BOX, budget=300, workers=pool, asynchronous=True, rng=0)
    assert result.nfev == len({x.tobytes() for x in calls}) == 300 and result.fun < 0.1


def test_asynchronous_processes_reach_a_target():
    result = minimize(bowl, BOX, workers=2, asynchronous=True, target=1e-3, rng=0)
    assert result.fun <= 1e-3 and result.message == "the target is reached"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"timeout": 0}, "timeout"),
        ({"catch": (KeyboardInterrupt,)}, "catch"),
        ({"known": np.zeros((3, 4))}, "pair"),
        ({"known": (np.zeros((3, 4)), [1, 2])}, "known gave shape"),
        ({"asynchronous": True, "workers": map}, "plain map"),
        ({"asynchronous": True, "workers": 2, "noisy": True}, "noisy"),
    ],
)
def test_a_bad_option_is_named(options, words):
    with pytest.raises(ValueError, match=words):
        minimize(pytest.fail, BOX, **options)
