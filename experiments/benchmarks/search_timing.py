"""Timings of the search and of its peers, for `speed.py`. All times are in seconds."""

import contextlib
import functools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np

from experiments.benchmarks.timing import Timer, median_times, timer
from experiments.common.function_runs import WARM_UP_CALLS
from ttopt_nb import maxvol, minimize, minimize_many
from ttopt_nb.functions import BENCHMARKS, ackley
from ttopt_nb.jit import jit
from ttopt_nb.support.arrays import Floats, Ints

_ACKLEY = BENCHMARKS["Ackley"]
_EXAMPLE = """import numpy as np, ttopt_nb
ttopt_nb.minimize(lambda x: np.sum(x**2 - np.cos(9 * x)), [(-3, 5)] * 10, budget=20_000, rng=0)"""


def on_threads(threads: int, action: Callable[[], Any]) -> Callable[[], Any]:
    def limited() -> None:
        numba.set_num_threads(threads)
        action()

    return limited


def numpy_ackley(points: Floats) -> Floats:
    envelope = np.exp(-0.2 * np.sqrt(np.square(points).mean(axis=1)))
    return 20 - 20 * envelope + np.e - np.exp(np.cos(2 * np.pi * points).mean(axis=1))


@jit()
def _batched_ackley(points: Floats) -> Floats:
    shift = np.zeros(points.shape[1])
    return np.array([ackley(points[row], shift) for row in range(len(points))])


@jit()
def _recording(x: Floats, shift: Floats, values: Floats, count: Ints) -> float:
    count[0] += 1
    values[count[0] - 1] = ackley(x, shift)
    return values[count[0] - 1]


@jit()
def _replaying(x: Floats, shift: Floats, values: Floats, count: Ints) -> float:
    count[0] += 1
    return values[count[0] - 1]


def jitted_timers(method: str, dimension: int, calls: int) -> tuple[Timer, Timer]:
    """Two timers of a call on Ackley: one for its whole time, and one for the search alone.

    The search alone is timed on an objective that replays the recorded values, so it visits the
    same points. What remains is the objective's own cost.
    """
    shift, values = np.zeros(dimension), np.empty(calls)

    def run(fun: Any, budget: int = calls) -> None:
        args = (shift,) if fun is ackley else (shift, values, np.zeros(1, np.int64))
        minimize(fun, _ACKLEY.bounds(dimension), args=args, budget=budget, method=method, rng=0)

    run(_recording)
    for fun in (ackley, _replaying):
        run(fun, min(calls, WARM_UP_CALLS))
    return timer(lambda: run(ackley), calls), timer(lambda: run(_replaying), calls)


def numpy_timer(method: str, dimension: int, calls: int, **options: Any) -> tuple[Timer, float]:
    """A timer of a call on the NumPy Ackley, and the error that its run reaches."""
    options |= {"budget": calls, "method": method, "batched": True, "rng": 0}
    run = functools.partial(minimize, numpy_ackley, _ACKLEY.bounds(dimension), **options)
    error = run().fun  # compiling is not timed
    return timer(run, calls), error


def package_call(jitted: bool, dimension: int, calls: int) -> float:
    """The `ttopt` package at the paper's settings, from its first call on: its set-up is free."""
    import ttopt

    fun, called = _batched_ackley if jitted else numpy_ackley, []
    fun(np.zeros((1, dimension)))

    def objective(points: Floats) -> Floats:
        called.append(time.perf_counter())
        return fun(np.ascontiguousarray(points))

    peer = ttopt.TTOpt(objective, dimension, _ACKLEY.low, _ACKLEY.high, p=2, q=25, evals=calls)
    peer.optimize(4)
    return (time.perf_counter() - called[0]) / peer.k_evals


@jit(parallel=True)
def _bare_calls(points: Floats, calls: int) -> float:
    total = 0.0
    for _ in numba.prange(10):
        shift = np.zeros(points.shape[1])
        for call in range(calls):
            total += ackley(points[call % len(points)], shift)
    return total


def ten_seeds(method: str, calls: int, repeats: int) -> list[float]:
    """On one thread and on two; then the same for as many bare calls of the objective."""
    points = np.random.default_rng(0).uniform(_ACKLEY.low, _ACKLEY.high, (100, 10))

    def run() -> None:
        minimize_many(ackley, _ACKLEY.bounds(10), args=(np.zeros(10),), budget=calls, method=method)

    actions = [run, lambda: _bare_calls(points, calls)]
    for action in actions:
        action()
    return median_times(repeats, *(on_threads(n, action) for action in actions for n in (1, 2)))


def maxvol_call(height: int, width: int, repeats: int) -> list[float]:
    """Ours and teneva's, on the same Gaussian matrices at tolerance 1.05."""
    import teneva

    matrices = np.random.default_rng(0).normal(size=(max(3, 10_000 // height), height, width))
    maxvol(matrices[0])
    times = median_times(
        repeats,
        lambda: [maxvol(matrix, tolerance=1.05) for matrix in matrices],
        lambda: [teneva.maxvol(matrix, 1.05, 1000) for matrix in matrices],
    )
    return [seconds / len(matrices) for seconds in times]


@contextlib.contextmanager
def checkout(commit: str | None) -> Iterator[Path]:
    """A temporary folder with the `ttopt_nb` of this commit of our repository, or an empty one."""
    with tempfile.TemporaryDirectory() as folder:
        if commit is not None:
            archive = ["git", "archive", commit, "ttopt_nb"]
            files = subprocess.check_output(archive, cwd=Path(__file__).parents[2])
            subprocess.run(["tar", "x"], input=files, cwd=folder, check=True)
        yield Path(folder)


def start_up(repeats: int, commit: str | None = None) -> tuple[float, float]:
    """A first `minimize` in a new process: with an empty cache, then with a full one.

    With a `commit`, the package is that one's.
    """
    with checkout(commit) as folder:
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(folder)}

        def run() -> None:
            subprocess.run(
                [sys.executable, "-c", _EXAMPLE], cwd=folder, env=environment, check=True
            )

        return median_times(1, run)[0], median_times(repeats, run)[0]


def peak_megabytes(method: str, dimension: int, calls: int) -> float:
    """Peak resident memory of a whole process. Linux only."""
    program = (
        "import numpy, ttopt_nb, ttopt_nb.functions as functions\n"
        f"ttopt_nb.minimize(functions.qing, [(0, 500)] * {dimension}, rng=0, budget={calls},\n"
        f"                  args=(numpy.zeros({dimension}),), method={method!r})\n"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    return int(subprocess.check_output([sys.executable, "-c", program])) * 1024 / 1e6
