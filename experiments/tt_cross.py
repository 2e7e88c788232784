"""`cross` beside `teneva.cross`, and `minima` and `maxima` beside `teneva.optima_tt`.

Every grid has 32 levels, both sides get the same batched NumPy objective, and errors are taken on
the same 5,000 other points. teneva gets its best of three rates of growth, with its cache for the
calls and without it for the time; its test of convergence is switched off and its stop is free.
Everything is timed afresh, so run it on an idle machine.
"""

import time
import timeit
import tracemalloc
from collections.abc import Callable
from typing import Any
from unittest import mock

import numba
import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from ttopt_nb import TensorTrain, cross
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

Floats, Ints = NDArray[np.float64], NDArray[np.int64]

SEEDS = 1, 3  # each pair: the short profile, then --full
BUDGET = 100_000, 300_000
TOLERANCE, COARSER = 1e-8, [1e-2, 1e-4, 1e-6]
GROWTHS = [1, 2, 3]
RANDOM_TENSORS = ["10 x 8 x 3", "20 x 10 x 5", "100 x 2 x 4", "50 x 16 x 8"]
DIMENSIONS, SCALING_RANK = [20, 200], 6
LEVEL = 1e-9  # of the range: optima that differ by less are the same

LEVELS, _JUDGED = 32, 5000


def _rational(x: Floats) -> Floats:
    return 1 / (1 + (x * x) @ (np.arange(1, x.shape[1] + 1) / x.shape[1]))


@numba.njit
def _jitted_rational(x: Floats) -> float:
    total = 0.0
    for k in range(len(x)):
        total += (k + 1) * x[k] * x[k]
    return 1 / (1 + total / len(x))


def _borehole(x: Floats) -> Floats:
    """Water's flow through a borehole, a usual test of models; each variable spans its range."""
    low = np.array([0.05, 100, 63_070, 990, 63.1, 700, 1120, 9855])
    high = np.array([0.15, 50_000, 115_600, 1110, 116, 820, 1680, 12_045])
    hole, reach, upper, head, lower, foot, length, conductivity = (low + x * (high - low)).T
    spread = np.log(reach / hole)
    losses = 1 + 2 * length * upper / (spread * hole**2 * conductivity) + upper / lower
    return 2 * np.pi * upper * (head - foot) / (spread * losses)


def _ackley(x: Floats) -> Floats:
    envelope = np.exp(-0.2 * np.sqrt(np.square(x).mean(axis=1)))
    return 20 - 20 * envelope + np.e - np.exp(np.cos(2 * np.pi * x).mean(axis=1))


def _rosenbrock(x: Floats) -> Floats:
    return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2).sum(axis=1)


def _schaffer(x: Floats) -> Floats:
    squares = x[:, 1:] ** 2 + x[:, :-1] ** 2
    return (0.5 + (np.sin(np.sqrt(squares)) ** 2 - 0.5) / (1 + 0.001 * squares) ** 2).sum(axis=1)


# The batched function, its variables, and the ends of each.
FUNCTIONS: dict[str, tuple[Callable[[Floats], Floats], int, float, float]] = {
    "rational": (_rational, 20, 0, 1),
    "borehole": (_borehole, 8, 0, 1),
    "Rosenbrock": (_rosenbrock, 30, -5, 10),
    "Ackley": (_ackley, 10, -20, 30),
    "distant pairs": (lambda x: np.sin(x[:, :3] * x[:, -3:]).sum(axis=1), 10, 0, 1),
    "Schaffer": (_schaffer, 6, -70, 100),
    "kink": (lambda x: abs(x.sum(axis=1) - 2), 6, 0, 1),
}


def median_seconds(action: Callable[[], Any]) -> float:
    return float(np.median(timeit.repeat(action, number=1, repeat=3)))


def _judge(function: str, d: int | None = None) -> tuple[Callable[[Ints], Floats], Any]:
    """The function of indices, and the relative error of cores at the points of all models."""
    fun, usual, low, high = FUNCTIONS[function]
    axis = np.linspace(low, high, LEVELS)
    indices = np.random.default_rng(2**32).integers(LEVELS, size=(_JUDGED, d or usual))
    values = fun(axis[indices])

    def error(cores: list[Floats]) -> float:
        return float(np.linalg.norm(TensorTrain(cores)[indices] - values) / np.linalg.norm(values))

    return lambda rows: fun(axis[rows]), error


def our_model(
    function: str, seed: int, d: int | None = None, jitted: bool = False, **options: Any
) -> Row:
    fun, usual, *ends = FUNCTIONS[function]
    options |= {"bounds": [ends] * (d or usual), "batched": not jitted, "rng": seed}
    objective: Any = _jitted_rational if jitted else fun
    model = cross(objective, **options)  # compiling is not timed
    seconds = median_seconds(lambda: cross(objective, **options))
    error = _judge(function, d)[1](model.tensor.cores)
    measured = {"calls": model.nfev, "seconds": seconds, "error": error, "own_error": model.error}
    return measured | {"rank": max(model.tensor.ranks)}


def peak_megabytes(d: int, **options: Any) -> float:
    """What NumPy reserves for one model of the rational function."""
    tracemalloc.start()
    try:
        cross(_jitted_rational, [(0, 1)] * d, rng=0, **options)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def teneva_models(
    function: str, seed: int, tolerance: float, budget: int, growth: int, cached: bool
) -> list[Row]:
    """After each sweep, in which the ranks grow by twice `growth`. Its stop costs it nothing."""
    import teneva

    (fun, error), rows = _judge(function), list[Row]()
    started = time.perf_counter()

    def note(cores: list[Floats], info: Row, _: Any = None) -> bool:
        nonlocal started
        seconds = time.perf_counter() - started
        rows.append({"calls": info["m"], "seconds": seconds, "error": error(cores)})
        started = time.perf_counter() - seconds
        return bool(rows[-1]["error"] <= tolerance)

    first = teneva.rand([LEVELS] * FUNCTIONS[function][1], 1, seed=seed)
    options: Row = {"dr_min": growth, "dr_max": growth, "cache": {} if cached else None, "cb": note}
    with mock.patch("teneva.accuracy", return_value=1.0):  # its own test is slow at high ranks
        teneva.cross(fun, first, m=budget, info={}, m_cache_scale=10**9, **options)
    return rows


def _tensor_for(case: str, seed: int) -> TensorTrain:
    if case in BENCHMARKS:
        benchmark, d = BENCHMARKS[case], 30 if case == "Rosenbrock" else 10
        options: Row = {"args": benchmark.shift(d, True), "max_rank": 8, "rng": seed}
        return cross(benchmark.fun, benchmark.bounds(d), **options).tensor
    d, size, rank = map(int, case.split(" x "))
    ranks, rng = [1, *[rank] * (d - 1), 1], np.random.default_rng(seed)
    return TensorTrain(rng.normal(size=(ranks[k], size, ranks[k + 1])) for k in range(d))


def optima(case: str, seed: int) -> Row:
    """`case` is one of the paper's functions, or "modes x levels x rank" for a random tensor.

    `lead` has, for the minimum and the maximum, how far ours is ahead, as a share of the range.
    """
    import teneva

    tensor, found = _tensor_for(case, seed), dict[str, Any]()
    actions = (
        lambda: found.update(ours=[tensor.minima()[1][0], tensor.maxima()[1][0]]),
        lambda: found.update(theirs=tensor[np.array(teneva.optima_tt(tensor.cores)[::2])]),
    )
    actions[0]()
    ours, theirs = map(median_seconds, actions)
    lead = (np.array(found["ours"]) - found["theirs"]) * [-1, 1] / np.ptp([*found.values()])
    return {"ours": ours, "teneva": theirs, "lead": lead.tolist()}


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
