"""Models and optima of tensor trains, ours and teneva's, for `tt_cross.py`."""

import time
import tracemalloc
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np

from ttopt_nb import TensorTrain, cross
from ttopt_nb.functions import BENCHMARKS
from ttopt_nb.jit import Floats, Ints, kernel
from ttopt_nb.study.records import Row
from ttopt_nb.study.search_timing import median_times, numpy_ackley

LEVELS, _JUDGED = 32, 5000


def _rational(x: Floats) -> Floats:
    return 1 / (1 + (x * x) @ (np.arange(1, x.shape[1] + 1) / x.shape[1]))


@kernel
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
    "Ackley": (numpy_ackley, 10, -20, 30),
    "distant pairs": (lambda x: np.sin(x[:, :3] * x[:, -3:]).sum(axis=1), 10, 0, 1),
    "Schaffer": (_schaffer, 6, -70, 100),
    "kink": (lambda x: abs(x.sum(axis=1) - 2), 6, 0, 1),
}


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
    seconds = median_times(3, lambda: cross(objective, **options))[0]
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
    (ours,), (theirs,) = (median_times(3, action) for action in actions)
    lead = (np.array(found["ours"]) - found["theirs"]) * [-1, 1] / np.ptp([*found.values()])
    return {"ours": ours, "teneva": theirs, "lead": lead.tolist()}
