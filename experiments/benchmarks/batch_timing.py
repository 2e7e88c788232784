"""What wide rounds gain, with `batch_size` and through `compat`, for `speed.py`."""

import functools
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from experiments.benchmarks.search_timing import numpy_ackley
from experiments.benchmarks.timing import median_times
from ttopt_nb import compat, minimize
from ttopt_nb.functions import BENCHMARKS
from ttopt_nb.scripts import Row
from ttopt_nb.support.arrays import Floats, Ints

_WIDTH, _CALL_SECONDS, _BATCH_SECONDS = 32, 0.2, 0.005
_UNEVEN_WORKERS, _UNEVEN_CALLS, _UNEVEN_MEDIAN = 8, 800, 0.05


def _solver(function: str, dimension: int) -> Callable[..., Any]:
    benchmark = BENCHMARKS[function]
    bounds, shift = benchmark.bounds(dimension), benchmark.shift(dimension, True)
    return functools.partial(minimize, bounds=bounds, args=(shift,), target=1e-6, budget=1e6)


def rounds_to_target(function: str, dimension: int) -> Row:
    solve = functools.partial(_solver(function, dimension), BENCHMARKS[function].fun)
    calls = np.mean([solve(rng=seed).nfev for seed in range(10)])
    rounds = np.mean([solve(rng=seed, batch_size=_WIDTH).nit for seed in range(10)])
    return {"default: calls": round(calls), "rounds of 32": round(rounds), "gain": calls / rounds}


def _slow(function: str, x: Floats, shift: Floats) -> float:
    time.sleep(_CALL_SECONDS)
    return BENCHMARKS[function].fun(x, shift)


def on_dask_threads(function: str, dimension: int) -> Row:
    """One worker's time is not waited for: it is at least the sleep of the default's calls."""
    import dask
    from distributed import Client

    solve = functools.partial(_solver(function, dimension), rng=0)
    alone = _CALL_SECONDS * solve(BENCHMARKS[function].fun).nfev
    local = {"host": "127.0.0.1", "protocol": "tcp", "processes": False, "dashboard_address": None}
    row, slow = {"one worker's sleep": alone}, functools.partial(_slow, function)
    ways: dict[str, Row] = {
        "batch_size=32": {"batch_size": _WIDTH},
        "asynchronous": {"asynchronous": True},
    }
    # Dask's profiler reads other threads' frames, which can crash early releases of Python 3.11.
    with (
        dask.config.set({"distributed.worker.profile.enabled": False}),
        Client(n_workers=1, threads_per_worker=_WIDTH, **local) as client,
    ):
        for name, way in ways.items():
            (seconds,) = median_times(1, functools.partial(solve, slow, workers=client, **way))
            row |= {name: seconds, f"gain, {name}": alone / seconds}
    return row


def busy_share(**options: Any) -> float:
    """Of 8 threads' time, where the logarithm of a call's seconds has a deviation of 1."""
    rng, slept = np.random.default_rng(0), []

    def uneven(x: Floats) -> float:
        slept.append(seconds := _UNEVEN_MEDIAN * rng.lognormal())
        time.sleep(seconds)
        return float(numpy_ackley(x[None] - 1)[0])

    with ThreadPoolExecutor(_UNEVEN_WORKERS) as pool:
        run = functools.partial(minimize, uneven, [(-9, 9)] * 10, rng=0, **options)
        run(budget=20)  # compiling is not timed
        slept.clear()
        (seconds,) = median_times(1, lambda: run(budget=_UNEVEN_CALLS, workers=pool))
    return sum(slept) / (_UNEVEN_WORKERS * seconds)


_RNG = np.random.default_rng(0)
_COUPLINGS, _LINKS = _RNG.normal(size=(150, 150)), _RNG.normal(size=(19, 8, 8))
_FACTORS = _RNG.normal(size=(10, 20, 3))


def _qubo(bits: Ints) -> Floats:
    return (bits @ _COUPLINGS * bits).sum(axis=1)


def _ring(bits: Ints) -> Ints:
    return -(bits != np.roll(bits, 1, axis=1)).sum(axis=1)


def _chain(indices: Ints) -> Floats:
    return _LINKS[np.arange(19), indices[:, :-1], indices[:, 1:]].sum(axis=1)


def _tensor(indices: Ints) -> Floats:
    return _FACTORS[np.arange(10), indices].prod(axis=1).sum(axis=1)


def _rosenbrock(x: Floats) -> Floats:
    return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2).sum(axis=1)


def _costly_batch(x: Floats) -> Floats:
    time.sleep(_BATCH_SECONDS)
    return numpy_ackley(x - 1)


_TENSOR, _FINE = {"is_func": False}, {"a": -30.0, "b": 30.0, "p": 2, "q": 20}
PROGRAMS: dict[str, tuple[int, Row]] = {  # the rank, and the arguments of `TTOpt`
    "QUBO": (10, {"f": _qubo, "d": 150, "n": 2, "evals": 20_000, **_TENSOR}),
    "max-cut on a ring": (4, {"f": _ring, "d": 60, "n": 2, "evals": 4096, **_TENSOR}),
    "chain": (8, {"f": _chain, "d": 20, "n": 8, "evals": 40_000, **_TENSOR}),
    "rank-3 tensor": (4, {"f": _tensor, "d": 10, "n": 20, "evals": 20_000, **_TENSOR}),
    "coarse grid": (4, {"f": _rosenbrock, "d": 7, "a": -2.0, "b": 2.0, "n": 16, "evals": 10_000}),
    "fine grid": (4, {"f": lambda x: numpy_ackley(x - 1), "d": 10, "evals": 50_000, **_FINE}),
    "5 ms a batch": (4, {"f": _costly_batch, "d": 5, "evals": 4000, **_FINE}),
}


def through_compat(program: str, seeds: int, calls: int | None) -> Row:
    """The same program with each import, in turns."""
    import ttopt

    rank, arguments = PROGRAMS[program]
    arguments = arguments | {"evals": calls or arguments["evals"]}
    compat.TTOpt(**arguments).optimize(rank)  # compiling is not timed
    measured = np.empty((seeds, 2, 3))
    for seed, side in np.ndindex(seeds, 2):
        started = time.perf_counter()
        search = (compat, ttopt)[side].TTOpt(**arguments)
        search.optimize(rank, seed=seed)
        measured[seed, side] = search.y_opt, time.perf_counter() - started, search.t_evals
    (ours, our_time, in_f), (theirs, their_time, _) = measured.mean(axis=0)
    values = {"value": f"{ours:.5g}", "package's value": f"{theirs:.5g}"}
    return values | {
        "ours": our_time,
        "package": their_time,
        "package / ours": their_time / our_time,
        "package / our time in f": their_time / in_f,
    }
