"""Workers make every call, with draws of its own, and no call that ended is lost."""

import itertools
import os
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.pool import ThreadPool

import cloudpickle
import numpy as np
import pytest

from ttopt_nb import minimize

BOX = [(0, 1)] * 2
GENERATORS = {
    "Generator": lambda: np.random.default_rng(0),
    "RandomState": lambda: np.random.RandomState(0),
    "Random": lambda: random.Random(0),
}


def draws(fun, **options):
    result = minimize(fun, BOX, budget=24, trials=True, rng=0, **options)
    return sorted(row["value"] for row in result.trials)


def draw_from(x, rng):
    return rng.random()


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    local = {"processes": False, "n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with distributed.Client(protocol="tcp://", host="127.0.0.1", **local) as client:
        yield client


def test_generators_in_a_closure_and_in_args_give_new_draws():
    generators = [make() for make in GENERATORS.values()]

    def digits(x, given):
        """Each generator has three digits of the value."""
        parts = [int(rng.random() * 1000) for rng in [*generators, given]]
        return sum(part * 1000**place for place, part in enumerate(parts))

    values = np.array(draws(digits, args=np.random.default_rng(1), workers=2), np.int64)
    for place in range(4):
        assert len(set(values // 1000**place % 1000)) >= 20


@pytest.mark.parametrize("kind", GENERATORS)
def test_a_seeded_generator_repeats_a_run_with_workers_and_then_moves_on(kind):
    class Copying(ThreadPoolExecutor):
        """It pickles each call, as a pool of processes does."""

        def submit(self, call, *arguments):
            return super().submit(cloudpickle.loads(cloudpickle.dumps(call)), *arguments)

    rng = GENERATORS[kind]()
    with Copying(2) as pool:
        first, second = (draws(draw_from, args=rng, workers=pool) for _ in range(2))
        assert draws(draw_from, args=GENERATORS[kind](), workers=pool) == first
    assert len(set(first + second)) == 48


@pytest.mark.slow
def test_forked_workers_do_not_share_the_draws_of_a_global_generator(python, tmp_path):
    (tmp_path / "run.py").write_text(
        "import multiprocessing, numpy as np, ttopt_nb\n"
        "rng = np.random.default_rng(0)\n"
        "np.random.seed(0)\n"
        "def own(x): return rng.random()\n"
        "def shared(x): return np.random.rand()\n"
        "if __name__ == '__main__':\n"
        "    for fun in (own, shared):\n"
        "        with multiprocessing.Pool(2, maxtasksperchild=3) as pool:\n"
        "            run = ttopt_nb.minimize(fun, [(0, 1)], budget=12, trials=True, workers=pool)\n"
        "        print(len({row['value'] for row in run.trials}))\n"
    )
    assert python("run.py").stdout == "12\n12\n"


@pytest.mark.parametrize("kind", ["client", "executor"])
def test_dask_makes_every_repeat(client, tmp_path, kind):
    log = tmp_path / "calls"

    def fun(x):
        with open(log, "a") as file:
            file.write(".")
        return x[0] + int.from_bytes(os.urandom(4)) / 2**32

    workers = client if kind == "client" else client.get_executor()
    result = minimize(fun, BOX, noisy=True, budget=40, workers=workers, rng=0)
    assert len(log.read_text()) == result.nfev == 40 and result.fun_error > 0


def test_dask_gives_the_same_run_and_the_objectives_error(client):
    options = {"bounds": BOX, "budget": 40, "batch_size": 8, "rng": 0}
    assert minimize(sum, workers=client, **options).fun == minimize(sum, **options).fun
    with pytest.raises(ZeroDivisionError):
        minimize(lambda x: 1 / 0, workers=client, **options)


def stored_values(path):
    return sorted(np.loadtxt(path, delimiter=",", ndmin=2)[:, -1])


@pytest.mark.parametrize("kind", ["executor", "pool", "map"])
def test_the_calls_beside_one_that_raises_are_awaited_and_kept(tmp_path, kind):
    all_run, has_raised = threading.Barrier(8), threading.Event()
    numbers, ended = itertools.count(), []

    def fun(x):
        number = next(numbers)
        if number < 8:
            all_run.wait(60)
        if number == 0:
            has_raised.set()
            raise OSError("the solver crashed")
        has_raised.wait(60)
        threading.Event().wait(0.05)
        ended.append(x.sum())
        return x.sum()

    with ThreadPoolExecutor(8) as executor, ThreadPool(8) as pool:
        kinds = {"executor": executor, "pool": pool.map, "map": lambda *a: executor.map(*a)}
        with pytest.raises(OSError, match="crashed") as caught:
            minimize(fun, BOX, workers=kinds[kind], journal=tmp_path / "j", rng=0)
    assert len(ended) >= 7 and stored_values(tmp_path / "j") == sorted(ended)
    assert (caught.value.result.nfev, caught.value.result.fun) == (len(ended), min(ended))


@pytest.mark.parametrize("collect", [list, iter])
def test_an_interrupted_map_keeps_the_calls_that_ended(tmp_path, collect):
    ended = []

    def fun(x):
        if len(ended) == 15:
            raise KeyboardInterrupt
        ended.append(x.sum())
        return x.sum()

    with pytest.raises(KeyboardInterrupt) as caught:
        minimize(fun, BOX, workers=lambda *a: collect(map(*a)), journal=tmp_path / "j", rng=0)
    assert stored_values(tmp_path / "j") == sorted(ended) and caught.value.result.nfev == 15


INTERRUPTED = """
import concurrent.futures, os, sys, time, ttopt_nb
parent = os.getpid()
def fun(x):
    if x[0] == 1:
        while open("run.csv").read().count("\\n") < 4:
            time.sleep(0.02)
        os.kill(parent, 2)
        time.sleep(0.3 if sys.argv[1] == "threads" else 600)
    return x[0]
workers = concurrent.futures.ThreadPoolExecutor(2) if sys.argv[1] == "threads" else 2
try:
    ttopt_nb.minimize(fun, [(0, 1)], x0=[[1], [0.1], [0.2], [0.3]], journal="run.csv",
                      workers=workers)
except KeyboardInterrupt as interrupt:
    print(interrupt.result.nfev)
"""


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "kept"), [("threads", 4), ("processes", 3)])
def test_ctrl_c_awaits_threads_and_ends_our_own_processes(python, tmp_path, kind, kept):
    done = python("-c", INTERRUPTED, kind)
    assert done.stdout == f"{kept}\n" and "Traceback" not in done.stderr
    assert len(stored_values(tmp_path / "run.csv")) == kept


def test_a_callback_that_raises_loses_no_running_call():
    ended = []

    def fun(x):
        threading.Event().wait(0.01)
        ended.append(x.sum())
        return x.sum()

    with ThreadPoolExecutor(4) as pool, pytest.raises(ZeroDivisionError) as caught:
        minimize(fun, BOX, workers=pool, asynchronous=True, callback=lambda result: 1 / 0)
    assert caught.value.result.nfev == len(ended) > 0


@pytest.mark.slow
@pytest.mark.parametrize("more", ["", "batch_size=200"])
def test_an_error_in_a_process_is_the_only_one_shown(python, more):
    program = f"import ttopt_nb; ttopt_nb.minimize(lambda x: 1 / 0, [(0, 1)], workers=2, {more})"
    shown = python("-c", program, status=1).stderr
    assert "Exception in thread" not in shown and "InvalidStateError" not in shown
    assert shown.splitlines()[-1] == "ZeroDivisionError: division by zero"


@pytest.mark.slow
@pytest.mark.parametrize(("setting", "seen"), [("8", 8), ("3", 3), (None, 1)])
def test_the_users_thread_count_holds_in_the_workers(monkeypatch, setting, seen):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    if setting:
        monkeypatch.setenv("OMP_NUM_THREADS", setting)
    assert set(draws(lambda x: int(os.environ["OMP_NUM_THREADS"]), workers=2)) == {seen}
