"""Single runs on the test functions: the jobs of the `functions_*` scripts."""

import functools
import time
from typing import Any

import numba
import numpy as np

from ttopt_nb.adaptive.tuning import Tuning
from ttopt_nb.baselines.budgeted import Budgeted
from ttopt_nb.baselines.catalogue import BASELINES, FUNCTION_SCALES
from ttopt_nb.functions import BENCHMARKS
from ttopt_nb.runtime.driver import Driver
from ttopt_nb.runtime.options import Options, draw_seed
from ttopt_nb.study.method_names import SEARCHES, stored_name
from ttopt_nb.study.records import Row

OUR_METHODS = {stored_name(label): method for label, method in SEARCHES.items()}
_SEARCHES = {**OUR_METHODS, "plain": "paper"}  # "plain" comes with base=levels
WARM_UP_CALLS = 100  # a search's first points do not reach the compiled loop
# As released scripts name them. They also switch off "wide_after", which is now always off.
_RENAMED_PARTS = {"crowd": "climbs", "kick": "perturbation", "leap": "pattern_move"}


def solve_seeds(
    fun: Any,
    args: tuple[Any, ...],
    bounds: Any,
    seeds: list[int],
    tuning: Row | None = None,
    batched: bool = False,
    **options: Any,
) -> list[Any]:
    """`minimize_many`, with access to the parts of the search that the ablation switches off."""
    parts = {_RENAMED_PARTS.get(name, name): value for name, value in (tuning or {}).items()}
    parts.pop("wide_after", None)
    checked = Options(bounds=bounds, tuning=Tuning(**parts), **options)
    return Driver(fun, args=args, batched=batched).solve(
        checked, [draw_seed(seed) for seed in seeds]
    )


def ttopt_runs(
    seeds: list[int],
    method: str,
    function: str,
    budget: int,
    dimension: int = 10,
    shifted: bool = False,
    **options: Any,
) -> list[Row]:
    """One of our methods on all seeds at once. `seconds` is one thread's time for one run."""
    benchmark = BENCHMARKS[function]
    args, bounds = (benchmark.shift(dimension, shifted),), benchmark.bounds(dimension)
    solve = functools.partial(solve_seeds, benchmark.fun, args, method=_SEARCHES[method])
    solve(bounds[:2], seeds[:2], budget=WARM_UP_CALLS)  # compiling is not part of the time
    started = time.perf_counter()
    results = solve(bounds, seeds, budget=budget, **options)
    seconds = (time.perf_counter() - started) / -(-len(seeds) // numba.get_num_threads())
    minimum = benchmark.minimum(dimension)
    marks = [mark for power in range(2, 12) for mark in (10**power, 3 * 10**power) if mark < budget]
    marks.append(budget)
    rows = []
    for result in results:
        reached = result.history[np.searchsorted(result.history[:, 0], marks, "right") - 1, 1]
        curve = [
            [int(mark), float(f"{value - minimum:.3g}")]
            for mark, value in zip(marks, reached, strict=True)
        ]
        rows.append(
            {
                "error": abs(result.fun - minimum),
                "calls": result.nfev,
                "seconds": seconds,
                "curve": curve,
            }
        )
    return rows


def baseline_run(
    seed: int,
    method: str,
    function: str,
    budget: int,
    dimension: int = 10,
    shifted: bool = False,
    **scales: float,
) -> Row:
    """One baseline on one seed. If it breaks down, the row has a `failure` and no `error`."""
    benchmark = BENCHMARKS[function]
    shift = benchmark.shift(dimension, shifted)
    objective = Budgeted(lambda x: benchmark.fun(x, shift), benchmark.bounds(dimension), budget)
    benchmark.fun(shift, shift)  # compiling is not part of the time
    started = time.perf_counter()
    try:
        objective.spend_on(
            functools.partial(BASELINES[method], **scales), np.random.default_rng(seed)
        )
    except (ArithmeticError, ValueError, RuntimeError) as error:
        return {"failure": f"{type(error).__name__}: {error}", "calls": objective.calls}
    seconds = time.perf_counter() - started
    return {
        "error": abs(objective.best - benchmark.minimum(dimension)),
        "calls": objective.calls,
        "seconds": seconds,
    }


def with_scales(runs: list[Row]) -> list[Row]:
    """Write each evolution strategy's sigma and step into its runs' settings."""
    return [settings | FUNCTION_SCALES.get(settings["method"], {}) for settings in runs]
