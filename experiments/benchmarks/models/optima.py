"""A tensor train's minimum and maximum, beside `teneva.optima_tt`."""

import numpy as np

from experiments.benchmarks.models.measures import LEVELS, median
from experiments.benchmarks.timing import median_seconds
from ttopt_nb import TensorTrain, cross
from ttopt_nb.functions import BENCHMARKS
from ttopt_nb.scripts import Row, distinct, markdown, mean, where
from ttopt_nb.support.arrays import Floats

RANDOM_TENSORS = ["10 x 8 x 3", "20 x 10 x 5", "100 x 2 x 4", "50 x 16 x 8"]
SAME_OPTIMUM = 1e-9  # of the range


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
