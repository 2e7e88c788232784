"""`cross` beside `teneva.cross`: the calls and the time for the same error."""

import functools
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np

from experiments.benchmarks.models.functions import ON_GRIDS, jitted_rational
from experiments.benchmarks.models.measures import LEVELS, median, relative_error
from experiments.benchmarks.timing import median_seconds
from ttopt_nb import TensorTrain, cross
from ttopt_nb.scripts import (
    Row,
    add_legend,
    colour,
    distinct,
    markdown,
    mean,
    number,
    panels,
    product,
    where,
)
from ttopt_nb.support.arrays import Floats, Ints

TOLERANCE, COARSER = 1e-8, [1e-2, 1e-4, 1e-6]
JUDGED = 5000  # points
GROWTHS = [1, 2, 3]


def on_indices(function: str) -> Callable[[Ints], Floats]:
    fun, _, low, high = ON_GRIDS[function]
    axis = np.linspace(low, high, LEVELS)
    return lambda indices: fun(axis[indices])


def error_of(function: str, cores: list[Floats]) -> float:
    indices = np.random.default_rng(2**32).integers(LEVELS, size=(JUDGED, len(cores)))
    return relative_error(TensorTrain(cores)[indices], on_indices(function)(indices))


def our_model(function: str, seed: int, tolerance: float, budget: int, method: str) -> Row:
    fun, dimension, *ends = ON_GRIDS[function]
    build = functools.partial(
        cross,
        jitted_rational if method == "jitted" else fun,
        [ends] * dimension,
        levels=LEVELS,
        tolerance=tolerance,
        budget=budget,
        batched=method != "jitted",
        rng=seed,
    )
    model = build()  # compiling is not timed
    return {
        "calls": model.nfev,
        "seconds": median_seconds(build),
        "error": error_of(function, model.tensor.cores),
        "own_error": model.error,
        "success": model.success,
        "rank": max(model.tensor.ranks),
    }


def teneva_models(function: str, seed: int, budget: int, growth: int, cached: bool) -> list[Row]:
    """After each sweep, in which the ranks grow by twice `growth`. Its stop costs it nothing."""
    import teneva

    rows: list[Row] = []
    started = 0.0

    def note(cores: list[Floats], info: Row, _: Any = None) -> bool:
        nonlocal started
        seconds = time.perf_counter() - started
        rows.append({"calls": info["m"], "seconds": seconds, "error": error_of(function, cores)})
        started = time.perf_counter() - seconds
        return bool(rows[-1]["error"] <= TOLERANCE)

    fun = on_indices(function)
    first = teneva.rand([LEVELS] * ON_GRIDS[function].dimension, 1, seed=seed)
    options: Row = {"dr_min": growth, "dr_max": growth, "cache": {} if cached else None, "cb": note}
    with mock.patch("teneva.accuracy", return_value=1.0):  # its own test is slow at high ranks
        started = time.perf_counter()
        teneva.cross(fun, first, m=budget, info={}, m_cache_scale=10**9, **options)
    return rows


def model_rows(function: str, seed: int, budget: int, has_peer: bool) -> list[Row]:
    case: Row = {"function": function, "seed": seed}
    ours = product(method=["cross"], tolerance=[*COARSER, TOLERANCE])
    if function == "rational":
        ours.append({"method": "jitted", "tolerance": TOLERANCE})
    rows = [case | way | our_model(**case, **way, budget=budget) for way in ours]
    if has_peer:
        for way in product(growth=GROWTHS, cached=[False, True]):
            sweeps = teneva_models(**case, **way, budget=budget)
            rows += [case | way | {"method": "teneva"} | sweep for sweep in sweeps]
    return rows


def tenevas_best(rows: list[Row], function: str, key: str) -> list[Row]:
    """For each seed, the least of `key` that reaches the tolerance, or else the lowest error."""
    own = where(rows, method="teneva", function=function)
    return [
        min(where(own, seed=seed), key=lambda row: (max(row["error"], TOLERANCE), row[key]))
        for seed in distinct(own, "seed")
    ]


def models_table(rows: list[Row]) -> str:
    lines = []
    for function in distinct(rows, "function"):
        fewest, fastest = (tenevas_best(rows, function, key) for key in ("calls", "seconds"))
        for method, title in ("cross", function), ("jitted", f"{function}, jitted"):
            ours = where(rows, function=function, method=method, tolerance=TOLERANCE)
            if not ours:
                continue
            line = [title, ON_GRIDS[function].dimension, median(ours, "rank", ".0f")]
            line.append(f"{len(where(ours, success=True))} of {len(ours)}")
            line += [median(ours, "error", ".0e"), f"{max(row['error'] for row in ours):.0e}"]
            line += [median(ours, "own_error", ".0e"), median(fewest, "error", ".0e")]
            line += [median(own, "calls", ".0f") for own in (ours, fewest)]
            line += [median(own, "seconds", ".0f", 1e3) for own in (ours, fastest)]
            lines.append([*line, number(mean(fastest, "seconds") / mean(ours, "seconds"), ".1f")])
    errors = ["error", "worst seed's", "its own estimate", "teneva's error"]
    costs = ["calls", "teneva's calls", "ms", "teneva's ms", "teneva / ours"]
    header = ["function", "d", "rank", "successes", *errors, *costs]
    return markdown(f"Models on {LEVELS} levels: medians over seeds", header, lines)


def models_figure(rows: list[Row]) -> Any:
    functions = distinct(rows, "function")
    figure, axes = panels(functions * 2, len(functions), width=2.5, height=2.5)
    for panel, case in zip(axes, product(key=["calls", "seconds"], of=functions), strict=True):
        key, own = case["key"], where(rows, function=case["of"], seed=0)
        lines = [("cross", "adaptive", where(own, method="cross"))]
        for best in tenevas_best(own, case["of"], key):
            lines.append(("teneva", "ga", where(own, growth=best["growth"], cached=best["cached"])))
        for label, ink, line in lines:
            errors = [max(row["error"], 1e-16) for row in line]
            panel.loglog([row[key] for row in line], errors, "o-", color=colour(ink), label=label)
        panel.set(xlabel=key, ylabel="relative error" if case["of"] == functions[0] else "")
        panel.tick_params(axis="x", which="minor", labelbottom=False)
    return add_legend(figure)
