"""`cross` beside `teneva.cross`, and `minima` and `maxima` beside `teneva.optima_tt`.

Every grid has 32 levels, both sides get the same batched NumPy objective, and errors are taken on
the same 5,000 other points. teneva gets its best of three rates of growth, with its cache for the
calls and without it for the time; its test of convergence is switched off and its stop is free.
Everything is timed afresh, so run it on an idle machine.
"""

import numpy as np
from threadpoolctl import threadpool_limits

from ttopt_nb.functions import BENCHMARKS
from ttopt_nb.scripts import (
    Row,
    Study,
    add_legend,
    colour,
    installed,
    markdown,
    mean,
    number,
    panels,
    product,
    script_parser,
    where,
)
from ttopt_nb.study.cross_runs import FUNCTIONS, optima, our_model, peak_megabytes, teneva_models

SEEDS = 1, 3  # each pair: the short profile, then --full
BUDGET = 100_000, 300_000
TOLERANCE, COARSER = 1e-8, [1e-2, 1e-4, 1e-6]
GROWTHS = [1, 2, 3]
RANDOM_TENSORS = ["10 x 8 x 3", "20 x 10 x 5", "100 x 2 x 4", "50 x 16 x 8"]
DIMENSIONS, SCALING_RANK = [20, 200], 6
LEVEL = 1e-9  # of the range: optima that differ by less are the same

tensors = [*BENCHMARKS, *RANDOM_TENSORS]
parser = script_parser(
    __file__, __doc__, budget="calls", runs=False, function=list(FUNCTIONS), tensor=tensors
)
flags = parser.parse_args()
seeds, budget = range(SEEDS[flags.full]), flags.budget or BUDGET[flags.full]
study = Study(flags, f"{len(seeds)} seeds, up to {budget} calls, tolerance {TOLERANCE}")
has_peer = installed("teneva", "the comparison with it")
threadpool_limits(1, user_api="blas")

rows: list[Row] = []
for case in product(function=flags.function, seed=seeds):
    for tolerance in [*COARSER, TOLERANCE]:
        run: Row = case | {"tolerance": tolerance}
        rows.append(run | {"method": "cross"} | our_model(**run, budget=budget))
    if case["function"] == "rational":
        rows.append(run | {"method": "jitted"} | our_model(**run, budget=budget, jitted=True))
    for way in product(growth=GROWTHS, cached=[False, True]) * has_peer:
        sweeps = teneva_models(**run, **way, budget=budget)
        rows += [case | way | {"method": "teneva"} | sweep for sweep in sweeps]


def tenevas_best(function: str, key: str) -> list[Row]:
    """For each seed, the least of `key` that reaches the tolerance, or else the lowest error."""
    return [
        min(own, key=lambda row: (max(row["error"], TOLERANCE), row[key]))
        for seed in seeds
        if (own := where(rows, method="teneva", function=function, seed=seed))
    ]


def median(own: list[Row], key: str, style: str, unit: float = 1) -> str:
    return number(np.median([row[key] for row in own]) * unit if own else None, style)


models = []
figure, axes = panels(flags.function * 2, len(flags.function), width=2.5, height=2.5)
for column, function in enumerate(flags.function):
    fewest, fastest = (tenevas_best(function, key) for key in ("calls", "seconds"))
    for method in ("cross", "jitted"):
        if ours := where(rows, function=function, method=method, tolerance=TOLERANCE):
            worst = max(row["error"] for row in ours)
            models.append(
                [function + ", jitted" * (method == "jitted"), FUNCTIONS[function][1]]
                + [median(ours, "rank", ".0f"), median(ours, "error", ".0e"), f"{worst:.0e}"]
                + [median(ours, "own_error", ".0e"), median(fewest, "error", ".0e")]
                + [median(own, "calls", ".0f") for own in (ours, fewest)]
                + [median(own, "seconds", ".0f", 1e3) for own in (ours, fastest)]
                + [number(mean(fastest, "seconds") / mean(ours, "seconds"), ".1f")]
            )
    for panel, key, best in zip(
        axes[column :: len(flags.function)], ["calls", "seconds"], [fewest, fastest], strict=True
    ):
        way = {name: best[0][name] for name in ("growth", "cached")} if best else {}
        for method, ink, only in [("cross", colour("ttopt"), {}), ("teneva", colour("cmaes"), way)]:
            line = where(rows, function=function, method=method, seed=0, **only)
            errors = [max(row["error"], 1e-16) for row in line]
            panel.loglog([row[key] for row in line], errors, "o-", color=ink, label=method)
        panel.set(xlabel=key, ylabel="relative error" * (column == 0))
        panel.tick_params(axis="x", which="minor", labelbottom=False)
study.save_figure("errors", add_legend(figure))

extremes = []
for case in flags.tensor * has_peer:
    own = [
        {"method": "optima", "function": case, "seed": seed} | optima(case, seed) for seed in seeds
    ]
    leads = np.ravel([row["lead"] for row in own])
    counts = [(leads > LEVEL).sum(), (abs(leads) <= LEVEL).sum(), (leads < -LEVEL).sum()]
    times = [median(own, key, ".1f", 1e3) for key in ("ours", "teneva")]
    gain = mean(own, "teneva") / mean(own, "ours")
    extremes.append([case, *counts, f"{max(0.0, -leads.min()):.0e}", *times, f"{gain:.0f}"])
    rows += own

growth = []
for d in DIMENSIONS:
    options: Row = {"max_rank": SCALING_RANK, "budget": 1500 * d, "tolerance": 0}
    row = our_model("rational", 0, d, jitted=True, **options)
    growth.append(
        [d, row["calls"], f"{row['seconds'] * 1e3:.0f}", f"{peak_megabytes(d, **options):.0f}"]
    )

study.include(rows)
errors = ["error", "worst seed's", "its own estimate", "teneva's error"]
costs = ["calls", "teneva's calls", "ms", "teneva's ms", "teneva / ours"]
study.finish(
    markdown("Models: medians over seeds", ["function", "d", "rank", *errors, *costs], models),
    markdown(
        "The minimum and the maximum, of models up to rank 8 and of random tensors",
        ["tensor", "ahead", "level", "behind", "worst loss", "ms", "teneva's ms", "teneva / ours"],
        extremes,
        "Random tensors are named modes x levels x rank. A loss is a share of the tensor's range.",
    ),
    markdown(
        f"Growth: the rational function, jitted, at rank {SCALING_RANK}",
        ["d", "calls", "ms", "MB"],
        growth,
    ),
)
