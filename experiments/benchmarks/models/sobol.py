"""A model's Sobol indices, beside `scipy.stats.sobol_indices`."""

import numpy as np
import scipy.stats

from experiments.benchmarks.models.functions import UNCERTAIN
from ttopt_nb import cross
from ttopt_nb.scripts import Row, markdown

SOBOL_SAMPLES = [128, 512, 2048]  # SciPy makes d + 2 calls for each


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
