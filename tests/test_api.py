import concurrent.futures
import os
import random
import signal
import subprocess
import sys
import time
from fractions import Fraction

import numba
import numpy as np
import pytest
from scipy.optimize import Bounds

from ttopt_nb import Choice, Optimizer, maximize, minimize, minimize_many
from ttopt_nb.runtime.compiled_loop import block_evaluator

BOX = [(-1, 2)] * 4


def bowl(x):
    return abs(x[0] - 0.3) + abs(x[1] + 0.5) + abs(x[2] - x[3]) + abs(x[3] - 1)


def batched_bowl(points):
    return (
        np.abs(points[:, 0] - 0.3)
        + np.abs(points[:, 1] + 0.5)
        + np.abs(points[:, 2] - points[:, 3])
        + np.abs(points[:, 3] - 1)
    )


jitted_bowl = numba.njit(bowl)


@pytest.fixture(params=["adaptive", "paper"])
def options(request):
    return {"method": request.param, "budget": 1500, "rng": 3}


def assert_same(left, right):
    for field in ("x", "fun", "nfev", "nit", "success", "message", "history"):
        np.testing.assert_array_equal(left[field], right[field], field)


@pytest.mark.parametrize(
    "extra", [{}, {"target": 0.5}, {"x0": [[0, 0, 0, 0], [1, 1, 1, 1]], "polish": True}], ids=str
)
def test_every_way_to_call_gives_the_same_run(options, extra):
    options |= extra
    expected = minimize(bowl, BOX, **options)
    assert expected.fun == bowl(expected.x)
    assert_same(expected, minimize(batched_bowl, BOX, batched=True, **options))
    assert_same(expected, minimize(jitted_bowl, BOX, **options))
    assert_same(expected, minimize(numba.njit(batched_bowl), BOX, batched=True, **options))
    assert_same(expected, minimize(bowl, Bounds([-1] * 4, 2), workers=map, **options))
    optimizer = Optimizer(BOX, **options)
    while not optimizer.done:
        optimizer.tell(batched_bowl(optimizer.ask()))
    assert_same(expected, optimizer.result)
    del options["rng"]
    assert_same(expected, minimize_many(jitted_bowl, BOX, [1, 2, 3], **options)[2])
    assert_same(expected, minimize_many(bowl, BOX, [3], **options)[0])


def test_a_jitted_objective_stays_in_machine_code_with_its_args():
    @numba.njit
    def counting(x, centre, calls):
        calls[0] += 1
        return np.float32(abs(x[0] - centre))

    args = (0.25, np.zeros(1, np.int64))
    assert block_evaluator(counting, args, False) is not None
    result = minimize(counting, BOX, args=args, budget=999, rng=0)
    assert args[1][0] == 999
    assert result.x[0] == pytest.approx(0.25)


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.slow
def test_workers_take_lambdas(batched):
    options = {"budget": 200, "rng": 0, "batched": batched}
    fun = lambda x: np.abs(x).sum(axis=-1)  # noqa: E731
    expected = minimize(fun, BOX, **options)
    assert_same(expected, minimize(fun, BOX, workers=2, **options))
    with concurrent.futures.ThreadPoolExecutor(2) as executor:
        assert_same(expected, minimize(fun, BOX, workers=executor, **options))


def test_workers_are_other_processes():
    assert minimize(lambda x: os.getpid(), BOX, budget=4, workers=2).fun != os.getpid()


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_all_cores_means_those_that_the_process_may_use():
    granted = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(granted)])
    try:
        assert minimize(lambda x: os.getpid(), BOX, budget=4, workers=-1).fun == os.getpid()
    finally:
        os.sched_setaffinity(0, granted)


def test_an_executor_gets_a_batched_objective_one_point_at_a_time():
    blocks = []

    def mapper(call, pieces):
        blocks.append([piece.shape for piece in pieces])
        return map(call, pieces)

    minimize(batched_bowl, BOX, budget=300, batched=True, method="paper", workers=mapper, rng=0)
    assert max(blocks, key=len) == [(1, 4)] * 32


def test_maximize_is_minimize_of_the_negative(options):
    options["budget"] = 10_000
    low = minimize(bowl, BOX, target=0.4, **options)
    high = maximize(lambda x: -bowl(x), BOX, target=-0.4, **options)
    assert (high.fun, high.nfev, high.message) == (-low.fun, low.nfev, "the target is reached")
    np.testing.assert_array_equal(high.history * [1, -1], low.history)


def test_mixed_variables(options, spy):
    bounds = [(-1000.5, 70_000.5), Choice([10, 0.1, 3]), (2.5, 2.5), (0, 1), (0, 1)]
    fun = spy(
        lambda x: abs(x[0] - 31_337) / 1e5 + abs(x[1] - 3) + abs(x[3] - 0.49) + abs(x[4] - 0.25)
    )
    options["budget"] = 20_000
    result = minimize(
        fun, bounds, integrality=[1, 0, 0, 0, 0], levels=[None, None, None, 11, None], **options
    )
    np.testing.assert_allclose(result.x, [31_337, 3, 2.5, 0.5, 0.25], atol=1e-7, rtol=0)
    points = np.array(fun.points)
    assert set(points[:, 0]) <= set(range(-1000, 70_001))
    assert set(points[:, 1]) == {0.1, 3, 10}
    assert set(points[:, 3]) <= set(np.linspace(0, 1, 11))


def test_points_stay_inside_awkward_bounds(options, spy):
    bounds = np.array([(0.1, 0.3), (-1e300, 1e300), (1e-320, 1e-310), (1e15, 1e15 + 3), (0, 1e-5)])
    for sign in (1, -1):
        fun = spy(lambda x, sign=sign: sign * np.sum((x - bounds[:, 0]) / np.ptp(bounds, axis=1)))
        minimize(fun, bounds, polish=True, **options)
        assert ((bounds[:, 0] <= fun.points) & (fun.points <= bounds[:, 1])).all()


def test_x0_is_never_lost(options):
    needle = np.array([0.5, -1, 2, 0.5])
    result = minimize(
        lambda x: -1.0 * (x == needle).all(),
        BOX,
        levels=1001,
        x0=[[0] * 4, needle * 0.9999],
        **options,
    )
    assert result.fun == -1
    assert minimize(bowl, BOX, x0=[0.3, -0.5, 1, 1], budget=1).fun == 0


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e300])
def test_bad_values_rank_worst(options, bad):
    options["budget"] = 10_000
    result = minimize(lambda x: bad if x[0] > 0.5 or x[1] > 1 else bowl(x), BOX, **options)
    assert result.success
    assert result.fun < 0.3


def test_nothing_finite(options):
    result = minimize(lambda x: np.inf, BOX, **options)
    assert (result.success, result.fun) == (False, np.inf)
    assert "finite" in result.message
    assert ((result.x >= -1) & (result.x <= 2)).all()


def test_the_objective_may_spoil_its_argument_and_reuse_its_buffer(options):
    buffer = np.empty(1000)

    def spoiling(x):
        value = bowl(x)
        x[:] = 99
        return value

    def reusing(points):
        buffer[: len(points)] = batched_bowl(points)
        points[:] = 99
        return buffer[: len(points)]

    @numba.njit
    def jitted_spoiling(x):
        value = jitted_bowl(x)
        x[:] = 99
        return value

    expected = minimize(bowl, BOX, **options)
    assert_same(expected, minimize(spoiling, BOX, **options))
    assert_same(expected, minimize(jitted_spoiling, BOX, **options))
    assert_same(expected, minimize(reusing, BOX, batched=True, **options))


@pytest.mark.parametrize(
    "wrap", [int, np.float32, np.atleast_1d, np.atleast_2d, Fraction, lambda v: [v]]
)
def test_kinds_of_one_value(wrap):
    assert minimize(lambda x: wrap(abs(x[0] - 3)), [(0, 9)], integrality=True, rng=0).x == [3]


@pytest.mark.parametrize("wrap", [list, lambda v: v[:, None], lambda v: v.astype(int)])
def test_kinds_of_batch(wrap):
    assert minimize(
        lambda x: wrap(abs(x[:, 0] - 3)), [(0, 9)], integrality=True, batched=True
    ).x == [3]


@pytest.mark.parametrize(
    ("fun", "batched", "error", "message"),
    [
        (lambda x: None, False, TypeError, "None.*expected one real number"),
        (lambda x: 1j, False, TypeError, "complex.*expected"),
        (numba.njit(lambda x: 1j), False, TypeError, "complex.*expected"),
        (lambda x: "3", False, TypeError, "str.*expected"),
        (lambda x: x, False, ValueError, r"shape \(4,\); expected one"),
        (lambda x: 1.0, True, ValueError, r"shape \(\); expected 8"),
        (lambda x: np.ones((2, 4)), True, ValueError, r"shape \(2, 4\); expected 8"),
        (numba.njit(lambda x: x[1:, 0]), True, ValueError, r"shape \(7,\); expected 8"),
        (lambda x: [None] * len(x), True, TypeError, "None.*expected 8"),
    ],
)
def test_wrong_returns(fun, batched, error, message):
    with pytest.raises(error, match=message):
        minimize(fun, BOX, batched=batched, method="paper")


def test_the_objectives_own_exception_arrives():
    def failing(x):
        if x[0] > 1:
            raise KeyError("mine")
        return x[1]

    jitted = numba.njit(failing)
    for fun, workers in [(failing, None), (jitted, None), (failing, 2)]:
        with pytest.raises(KeyError, match="mine"):
            minimize(fun, BOX, workers=workers, rng=0)
    with pytest.raises(KeyError, match="mine"):
        minimize_many(jitted, BOX)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[
            ("bounds", b)
            for b in (
                [(1, 0)],
                [(0, np.inf)],
                [(np.nan, 1)],
                [],
                (0, 1),
                None,
                [(0, 1, 2)],
                [(None, 1)],
            )
        ],
        *[
            (name, value)
            for name in ("budget", "rank", "levels")
            for value in (0, -1, 2.5, np.nan, "3")
        ],
        ("levels", [3, 3]),
        ("integrality", [True]),
        ("base", 1),
        ("extra_rows", -1),
        ("method", "Paper"),
        ("x0", [0, 0]),
        ("x0", [0, 0, 0, 2.5]),
        ("x0", [0, 0, 0, np.nan]),
        ("target", np.nan),
        ("rng", -1),
        ("workers", 0),
        ("journal", 3),
    ],
    ids=str,
)
def test_bad_arguments_are_named_before_any_evaluation(name, value, spy):
    fun = spy(bowl)
    with pytest.raises(ValueError, match=name):
        minimize(fun, **{"bounds": BOX, name: value})
    assert not fun.points


@pytest.mark.parametrize("values", [[], [np.nan], "abc", 3])
def test_bad_choices(values):
    with pytest.raises(ValueError, match="Choice"):
        Choice(values)


@pytest.mark.parametrize("budget", [1, 2, 7, 33])
def test_a_budget_below_one_block(options, budget, spy):
    fun = spy(bowl)
    result = minimize(fun, BOX, **options | {"budget": budget})
    assert result.nfev == len(fun.points) == budget
    assert result.fun == min(map(bowl, fun.points))


def test_a_problem_too_large_for_memory(options):
    with pytest.raises(MemoryError, match="limit is 4 GiB"):
        minimize(bowl, BOX * 250, rank=100_000, **options)
    with pytest.raises(MemoryError, match="limit is 500000"):
        minimize(bowl, BOX * 10**6, **options)


def test_callback(options):
    def stop(result):
        raise StopIteration

    for fun in (bowl, jitted_bowl):
        result = minimize(fun, BOX, callback=lambda so_far: so_far.nfev >= 100, **options)
        assert 100 <= result.nfev < 140
        assert "callback" in result.message
    assert minimize(bowl, BOX, callback=stop, **options).nit == 1


def test_progress(capsys):
    minimize(jitted_bowl, BOX, budget=500, progress=True)
    assert "500/500" in capsys.readouterr().err


def test_global_random_state_is_untouched():
    def states():
        return random.getstate(), str(np.random.get_state())  # noqa: NPY002

    before = states()
    minimize(bowl, BOX, budget=500, polish=True)
    assert states() == before


def test_ask_and_tell_out_of_turn():
    optimizer = Optimizer(BOX, budget=3, rng=0)
    with pytest.raises(RuntimeError, match="ask"):
        optimizer.tell([1, 2, 3])
    first = optimizer.ask()
    with pytest.raises(ValueError, match="expected 3"):
        optimizer.tell([1])
    assert (optimizer.ask() == first).all()
    optimizer.tell([2, 1, 3])
    assert (optimizer.result.x == first[1]).all()
    with pytest.raises(RuntimeError, match="over"):
        optimizer.ask()


ENDLESS = """
import numba, ttopt_nb
fun = numba.njit(lambda x: x @ x)
call = lambda budget: ttopt_nb.{}(fun, [(-1, 2)] * 3, budget=budget, method="paper")
call(9)
print(flush=True)
try:
    call(1e15)
except KeyboardInterrupt as stop:
    print(stop.result.fun == fun(stop.result.x), stop.result.nfev > 0)
"""


@pytest.mark.parametrize("function", ["minimize", "minimize_many"])
@pytest.mark.slow
def test_ctrl_c_reaches_a_compiled_run(function):
    with subprocess.Popen(
        [sys.executable, "-c", ENDLESS.format(function)], stdout=subprocess.PIPE, text=True
    ) as child:
        try:
            child.stdout.readline()
            time.sleep(0.5)
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=60)[0] == "True True\n"
        finally:
            child.kill()
