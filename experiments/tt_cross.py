"""Models: beside teneva and `scipy.stats.sobol_indices`, and whether a success can be trusted.

Beside teneva, every grid has 32 levels, both sides get the same batched NumPy objective, and errors
are taken on the same 5,000 other points, relative to the function's standard deviation. teneva gets
its best of three rates of growth, with its cache for the calls and without it for the time; its
test of convergence is switched off and its stop is free. All times are taken afresh, so run it on
an idle machine.
"""

import functools
import math
import time
import timeit
import tracemalloc
from collections.abc import Callable
from typing import Any
from unittest import mock

import numba
import numpy as np
import scipy.stats
from threadpoolctl import threadpool_limits

from experiments.common.model_functions import BY_KIND, ON_GRIDS, UNCERTAIN
from ttopt_nb import TensorTrain, cross
from ttopt_nb.functions import BENCHMARKS
from ttopt_nb.scripts import (
    Row,
    Study,
    add_legend,
    colour,
    distinct,
    installed,
    markdown,
    mean,
    number,
    panels,
    product,
    script_parser,
    where,
)
from ttopt_nb.support.arrays import Floats, Ints

PARTS = ["teneva", "optima", "growth", "sobol", "trust"]
# Each pair is the default, then --full.
SEEDS = 1, 3
BUDGET = 100_000, 300_000
TOLERANCE, COARSER = 1e-8, [1e-2, 1e-4, 1e-6]
LEVELS, JUDGED = 32, 5000
GROWTHS = [1, 2, 3]

RANDOM_TENSORS = ["10 x 8 x 3", "20 x 10 x 5", "100 x 2 x 4", "50 x 16 x 8"]
SAME_OPTIMUM = 1e-9  # of the range

DIMENSIONS, SCALING_RANK = [10, 20, 200], 6

SOBOL_SEEDS = 2, 10
SOBOL_SAMPLES = [128, 512, 2048]  # SciPy makes d + 2 calls for each

TRUST_SEEDS = range(500, 501), range(500, 506)
TRUST_TOLERANCES, TRUST_BUDGET = [1e-2, 1e-4, 1e-8], 50_000
TRUST_GRID = 400_000  # points, about: more than the budget, and few enough to judge them all


def median_seconds(action: Callable[[], Any], repeat: int = 3) -> float:
    return float(np.median(timeit.repeat(action, number=1, repeat=repeat)))


def median(rows: list[Row], key: str, style: str, unit: float = 1) -> str:
    return number(np.median([row[key] for row in rows]) * unit if rows else None, style)


def relative_error(estimates: Floats, values: Floats) -> float:
    return float(np.sqrt(np.mean((estimates - values) ** 2)) / values.std())


# Beside teneva.cross


@numba.njit
def jitted_rational(x: Floats) -> float:
    total = 0.0
    for k in range(len(x)):
        total += (k + 1) * x[k] * x[k]
    return 1 / (1 + total / len(x))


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
        "seconds": median_seconds(build, repeat=3 if tolerance == TOLERANCE else 1),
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


# Beside teneva.optima_tt


def tensor_for(case: str, seed: int) -> TensorTrain:
    if case in BENCHMARKS:
        benchmark, d = BENCHMARKS[case], 30 if case == "Rosenbrock" else 10
        options: Row = {"args": benchmark.shift(d, True), "max_rank": 8, "rng": seed}
        return cross(benchmark.fun, benchmark.bounds(d), levels=LEVELS, **options).tensor
    d, size, rank = map(int, case.split(" x "))
    ranks, rng = [1, *[rank] * (d - 1), 1], np.random.default_rng(seed)
    return TensorTrain(rng.normal(size=(ranks[k], size, ranks[k + 1])) for k in range(d))


def optima_row(case: str, seed: int) -> Row:
    """`case` is one of the paper's functions, or "modes x levels x rank" for a random tensor.

    `lead` has, for the minimum and the maximum, how far ours is ahead, as a share of the range.
    """
    import teneva

    tensor = tensor_for(case, seed)

    def ours() -> Floats:
        return np.append(tensor.minima()[1], tensor.maxima()[1])

    def theirs() -> Floats:
        return np.asarray(tensor[np.array(teneva.optima_tt(tensor.cores)[::2])])

    found = np.array([ours(), theirs()])
    lead = (found[0] - found[1]) * [-1, 1] / np.ptp(found)
    times = {"ours": median_seconds(ours), "teneva": median_seconds(theirs)}
    return {"method": "optima", "function": case, "seed": seed, "lead": lead.tolist()} | times


def optima_table(rows: list[Row]) -> str:
    lines = []
    for case in distinct(rows, "function"):
        own = where(rows, function=case)
        leads = np.ravel([row["lead"] for row in own])
        ahead, behind = (leads > SAME_OPTIMUM).sum(), (leads < -SAME_OPTIMUM).sum()
        line = [case, ahead, len(leads) - ahead - behind, behind, f"{max(0.0, -leads.min()):.0e}"]
        line += [median(own, key, ".1f", 1e3) for key in ("ours", "teneva")]
        lines.append([*line, f"{mean(own, 'teneva') / mean(own, 'ours'):.0f}"])
    return markdown(
        "The minimum and the maximum, of models up to rank 8 and of random tensors",
        ["tensor", "ahead", "level", "behind", "worst loss", "ms", "teneva's ms", "teneva / ours"],
        lines,
        "Random tensors are named modes x levels x rank. A loss is a share of the tensor's range.",
    )


# Growth with the variables


def growth_row(d: int, levels: int | None) -> Row:
    options: Row = {"max_rank": SCALING_RANK, "budget": 1500 * d, "tolerance": 0, "rng": 0}
    build = functools.partial(cross, jitted_rational, [(0, 1)] * d, levels=levels, **options)
    model = build()
    row: Row = {"method": "growth", "d": d, "levels": levels, "calls": model.nfev}
    row["seconds"] = median_seconds(build)
    fixed = dict.fromkeys(range(0, d, 2), 0.3)
    row["given_seconds"] = median_seconds(lambda: model.given(fixed), repeat=51)
    tracemalloc.start()
    build()
    row["megabytes"] = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return row


def growth_table(rows: list[Row]) -> str:
    lines = []
    for row in rows:
        costs = f"{row['seconds'] * 1e3:.0f}", f"{row['megabytes']:.0f}"
        given = f"{row['given_seconds'] * 1e3:.2f}"
        lines.append([row["levels"] or "unset", row["d"], row["calls"], *costs, given])
    return markdown(
        f"Growth: the rational function, jitted, at rank {SCALING_RANK}",
        ["levels", "d", "calls", "ms", "MB", "given: ms"],
        lines,
        "MB is what NumPy reserves at the peak. `given` fixes every other variable.",
    )


# Beside scipy.stats.sobol_indices


def sobol_errors(function: str, seeds_count: int) -> Row:
    """For each number of samples: each tool's median, over seeds, of its worst index's error."""
    fun, inputs, indices = UNCERTAIN[function]
    exact, lines = indices(), []
    for samples in SOBOL_SAMPLES:
        budget, measured = samples * (len(inputs) + 2), []
        for seed in range(seeds_count):
            model = cross(fun, inputs, budget=budget, batched=True, rng=seed)
            sampled = scipy.stats.sobol_indices(
                func=lambda x: fun(x.T), n=samples, dists=inputs, random_state=seed
            )
            theirs = np.array([sampled.first_order, sampled.total_order])
            errors = abs(model.sobol() - exact).max(), abs(theirs - exact).max()
            measured.append([model.nfev, *errors])
        lines.append([budget, *np.median(measured, axis=0).tolist(), np.max(measured, axis=0)[1]])
    return {"lines": lines}


def sobol_table(rows: list[Row]) -> str:
    lines = [
        [row["function"], budget, f"{calls:.0f}", f"{ours:.0e}", f"{worst:.0e}", f"{theirs:.0e}"]
        for row in rows
        for budget, calls, ours, theirs, worst in row["lines"]
    ]
    return markdown(
        "Sobol indices: the largest error among the first-order and the total ones",
        ["function", "budget", "calls", "error", "worst seed's", "SciPy's error"],
        lines,
        "Medians over seeds. SciPy spends the whole budget. The borehole has a normal and a "
        "lognormal input, and the threshold is on the sum of three normal ones.",
    )


# Whether a success can be trusted


def judged_points(dimension: int, levels: int | None) -> Floats:
    """The whole grid, unless it is too large or there is none."""
    rng = np.random.default_rng(2**32)
    if levels is None:
        return rng.random((50_000, dimension))
    if levels**dimension > 3 * TRUST_GRID:
        return rng.integers(levels, size=(50_000, dimension)) / (levels - 1)
    return np.linspace(0, 1, levels)[np.indices([levels] * dimension).reshape(dimension, -1).T]


def trust_errors(kind: str, function: str, on_grid: bool, tolerance: float, seed: int) -> Row:
    fun, dimension, *_ = BY_KIND[kind][function]
    levels = min(max(math.ceil(TRUST_GRID ** (1 / dimension)), 6), 64) if on_grid else None
    options: Row = {"levels": levels, "tolerance": tolerance, "budget": TRUST_BUDGET, "rng": seed}
    model = cross(fun, [(0, 1)] * dimension, batched=True, **options)
    points = judged_points(dimension, levels)
    if not model.success:  # its error is large, so fewer points show it
        points = points[np.random.default_rng(0).integers(len(points), size=10_000)]
    if levels is None:
        estimates = model(points)
    else:
        estimates = model.tensor[np.rint(points * (levels - 1)).astype(int)]
    error = relative_error(estimates, fun(points))
    return {"success": model.success, "calls": model.nfev, "error": error, "own_error": model.error}


def trust_table(rows: list[Row]) -> str:
    lines = []
    for case in product(kind=distinct(rows, "kind"), on_grid=[False, True]):
        own = where(rows, **case)
        ratios = np.array([row["error"] / row["tolerance"] for row in own if row["success"]])
        failed = where(own, success=False)
        inexact = [row for row in failed if row["error"] > row["tolerance"]]
        stated = [row["own_error"] / row["error"] for row in inexact]
        line = [case["kind"], "given" if case["on_grid"] else "unset", len(own), len(ratios)]
        line += [(ratios > 10).sum(), f"{ratios.max():.2g}" if len(ratios) else ""]
        lines.append([*line, f"{np.median(stated):.2g}, {min(stated):.2g}" if stated else ""])
    return markdown(
        f"Successes and their true errors: {len(distinct(rows, 'function'))} functions",
        ["kind", "levels", "runs", "successes", "false", "worst", "stated / true"],
        lines,
        f"Tolerances of {TRUST_TOLERANCES}, and up to {TRUST_BUDGET} calls. `worst` is a success's "
        "true error in tolerances, and above 10 it is false. True errors are those on the whole "
        "grid, or at 50,000 random points. The last column is of the models that truly miss the "
        "tolerance, and say so: their `error` over the true one, as the median and the lowest.",
    )


def main() -> None:
    parser = script_parser(
        __file__,
        __doc__,
        budget="calls, beside teneva",
        part=PARTS,
        function=list(ON_GRIDS),
        tensor=[*BENCHMARKS, *RANDOM_TENSORS],
        kind=list(BY_KIND),
    )
    flags = parser.parse_args()
    seeds, budget = range(flags.seeds or SEEDS[flags.full]), flags.budget or BUDGET[flags.full]
    study = Study(flags, f"{len(seeds)} seeds, up to {budget} calls, tolerance {TOLERANCE}")
    has_peer = installed("teneva", "the comparison with it")
    tables = []

    with threadpool_limits(1, user_api="blas"):
        if "teneva" in flags.part:
            cases = product(function=flags.function, seed=seeds, budget=[budget])
            rows = [row for case in cases for row in model_rows(**case, has_peer=has_peer)]
            study.include(rows)
            study.save_figure("errors", models_figure(rows))
            tables.append(models_table(rows))
        if "optima" in flags.part and has_peer:
            rows = [optima_row(**case) for case in product(case=flags.tensor, seed=seeds)]
            study.include(rows)
            tables.append(optima_table(rows))
        if "growth" in flags.part:
            rows = [growth_row(**case) for case in product(levels=[LEVELS, None], d=DIMENSIONS)]
            study.include(rows)
            tables.append(growth_table(rows))
    if "sobol" in flags.part:
        runs = product(function=UNCERTAIN, seeds_count=[flags.seeds or SOBOL_SEEDS[flags.full]])
        tables.append(sobol_table(study.run(sobol_errors, runs)))
    if "trust" in flags.part:
        ways: Row = {"on_grid": [False, True], "tolerance": TRUST_TOLERANCES}
        runs = []
        for kind in flags.kind:
            runs += product(
                kind=[kind], function=BY_KIND[kind], **ways, seed=TRUST_SEEDS[flags.full]
            )
        tables.append(trust_table(study.run(trust_errors, runs)))
    study.finish(*tables)


if __name__ == "__main__":
    main()
