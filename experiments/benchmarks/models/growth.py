"""How the calls, the time and the memory of `cross` grow with the variables."""

import functools
import tracemalloc

from experiments.benchmarks.models.functions import jitted_rational
from experiments.benchmarks.timing import median_seconds
from ttopt_nb import cross
from ttopt_nb.scripts import Row, markdown

DIMENSIONS, SCALING_RANK = [10, 20, 200], 6


def growth_row(d: int, levels: int | None) -> Row:
    options: Row = {"max_rank": SCALING_RANK, "budget": 1500 * d, "tolerance": 0, "rng": 0}
    build = functools.partial(cross, jitted_rational, [(0, 1)] * d, levels=levels, **options)
    model = build()
    row: Row = {"method": "growth", "d": d, "levels": levels, "calls": model.nfev}
    row["seconds"] = median_seconds(build)
    fixed = dict.fromkeys(range(0, d, 2), 0.3)
    row["given_seconds"] = median_seconds(lambda: model.given(fixed), repeats=51)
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
