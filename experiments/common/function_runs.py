"""Runs on the test functions: the jobs of the `functions_*` scripts."""

import functools
import math
import time
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np

from experiments.common.methods import Method
from experiments.common.problem import Problem
from experiments.common.searches import Search, solve_seeds
from ttopt_nb.functions import BENCHMARKS
from ttopt_nb.scripts import Row, Study
from ttopt_nb.scripts.study import Work

RANK, POPULATION = 4, 255  # the paper's; a method finds them in `problem.settings`
WARM_UP_CALLS = 6000  # enough to compile the wide rounds of a long run too


def function_rows(
    study: Study, methods: dict[str, Method], cases: list[Row], seeds: Sequence[int]
) -> list[Row]:
    """Each method on each case and seed. A case has a `function` and a `budget`.

    It may also have a `dimension`, `shifted`, `levels` and a `rank`.
    """
    works = [function_work(name, method, cases, seeds) for name, method in methods.items()]
    rows = study.run_all([work for work in works if work.together])
    rows += study.run_all([work for work in works if not work.together])
    return sorted(rows, key=lambda row: list(methods).index(row["method"]))


def function_work(name: str, method: Method, cases: list[Row], seeds: Sequence[int]) -> Work:
    runs = [
        {"method": name, **case, "seed": seed, **method.options}
        for case in cases
        for seed in method.seeds_of(seeds)
    ]
    if isinstance(method.run, Search):
        return Work(functools.partial(search_runs, method.run), runs, together=True)
    return Work(functools.partial(method_run, method.run, method.baseline), runs)


def _result(history: Any, calls: int, budget: int, minimum: float, seconds: float) -> Row:
    """`history` has (calls, best) after each gain. The curve has errors at 100, 300, ..."""
    gains = np.array([(0, math.inf), *history])
    marks = [mark for power in range(2, 12) for mark in (10**power, 3 * 10**power) if mark < budget]
    marks.append(budget)
    errors = gains[np.searchsorted(gains[:, 0], marks, "right") - 1, 1] - minimum
    curve = [[mark, float(f"{error:.3g}")] for mark, error in zip(marks, errors, strict=True)]
    return {"error": abs(errors[-1]), "calls": calls, "seconds": seconds, "curve": curve}


def search_runs(
    search: Search,
    seeds: list[int],
    method: str,
    function: str,
    budget: int,
    dimension: int = 10,
    shifted: bool = False,
    levels: int | None = None,
    **options: Any,
) -> list[Row]:
    """One of our searches on all seeds, in one `prange`. `seconds` is one thread's for one run."""
    benchmark = BENCHMARKS[function]
    args, bounds = (benchmark.shift(dimension, shifted),), benchmark.bounds(dimension)
    solve = functools.partial(solve_seeds, benchmark.fun, args)
    solve(bounds[:2], seeds[:2], method=search.method, budget=WARM_UP_CALLS)  # it may compile
    started = time.perf_counter()
    results = solve(bounds, seeds, budget=budget, **search.options(levels) | options)
    seconds = (time.perf_counter() - started) / math.ceil(len(seeds) / numba.get_num_threads())
    minimum = benchmark.minimum(dimension)
    return [_result(result.history, result.nfev, budget, minimum, seconds) for result in results]


def method_run(
    run: Callable[..., Any],
    may_break_down: bool,
    seed: int,
    method: str,
    function: str,
    budget: int,
    dimension: int = 10,
    shifted: bool = False,
    levels: int | None = None,
    rank: int = RANK,
    **options: Any,
) -> Row:
    """Any method on one seed. If a baseline breaks down, the row has a `failure` and no `error`."""
    benchmark = BENCHMARKS[function]
    shift = benchmark.shift(dimension, shifted)
    problem = Problem(
        lambda points: [benchmark.fun(point, shift) for point in points],
        benchmark.bounds(dimension),
        budget,
        levels=levels,
        settings=SimpleNamespace(name=function, rank=rank, population=POPULATION),
    )
    benchmark.fun(shift, shift)  # compiling is not part of the time
    started = time.perf_counter()
    try:
        problem.spend_on(functools.partial(run, **options), np.random.default_rng(seed))
    except (ArithmeticError, ValueError, RuntimeError) as error:
        if not may_break_down:
            raise
        return {"failure": f"{type(error).__name__}: {error}", "calls": problem.calls}
    seconds = time.perf_counter() - started
    return _result(problem.history, problem.calls, budget, benchmark.minimum(dimension), seconds)
