"""Whether a success of `cross` can be trusted: its stated error against the true one."""

import math

import numpy as np

from experiments.benchmarks.models.functions import BY_KIND
from experiments.benchmarks.models.measures import relative_error
from ttopt_nb import cross
from ttopt_nb.scripts import Row, distinct, markdown, product, where
from ttopt_nb.support.arrays import Floats

TRUST_TOLERANCES, TRUST_BUDGET = [1e-2, 1e-4, 1e-8], 50_000
TRUST_GRID = 400_000  # points, about: more than the budget, and few enough to judge them all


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
