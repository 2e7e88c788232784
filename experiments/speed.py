"""Our speed beside the `ttopt` package, teneva, a Gymnasium loop, and the limits.

The limits are the objective's own cost on the same points, and bare `mj_step` under the same
actions. Everything is measured afresh in one run, so run it on an idle machine.
"""

import sys

import numba
import numpy as np
from threadpoolctl import threadpool_limits

from experiments.benchmarks import batch_timing
from experiments.benchmarks import search_timing as timing
from ttopt_nb.scripts import (
    Row,
    Study,
    add_legend,
    colour,
    installed,
    markdown,
    number,
    panels,
    script_parser,
    where,
)
from ttopt_nb.scripts.figures import GREY

DIMENSIONS = [10, 50], [10, 50, 100, 500]  # each pair is the default, then --full
SEARCHES = {"adaptive": "adaptive", "ttopt-paper": "paper"}  # each row's `method`
PARTS = ["search", "batches", "workers", "compat", "seeds", "maxvol", "rollouts", "start", "memory"]

parser = script_parser(__file__, __doc__, budget="calls", runs=False, part=PARTS)
parser.add_argument("--against", nargs="+", default=[], metavar="COMMIT", help="start these too")
flags = parser.parse_args()
dimensions = DIMENSIONS[flags.full]
repeats, threads = 3 if flags.full else 1, min(2, numba.config.NUMBA_NUM_THREADS)
study = Study(flags, f"Ackley at d = {dimensions}, medians of {repeats} or more turns")
threadpool_limits(1, user_api="blas")
rows: list[Row] = []


def table(part: str, title: str, note: str = "") -> str:
    measured = [
        {key: value for key, value in row.items() if key != "part"}
        for row in where(rows, part=part)
    ]
    lines = [
        [number(cell, ".3g") if isinstance(cell, float) else cell for cell in row.values()]
        for row in measured
    ]
    return markdown(title, list(measured[0]), lines, note) if measured else ""


if "search" in flags.part:
    has_peer = installed("ttopt", "the comparison with it")
    for d in dimensions:
        calls = flags.budget or min(10_000 * d, 1_000_000 if flags.full else 100_000)
        few = min(calls, 1_000_000 // d)  # for the slow paths
        peer, numpy_peer = (
            timing.package_call(jitted, d, few) if has_peer else float("nan")
            for jitted in (True, False)
        )
        for name, method in SEARCHES.items():
            total, own = timing.jitted_call(method, d, calls, repeats)
            rows.append(
                {
                    "part": "jitted",
                    "d": d,
                    "method": name,
                    "ours": total * 1e6,
                    "limit": (total - own) * 1e6,
                }
                | {"overhead": own * 1e6, "package": peer * 1e6, "package / ours": peer / total}
            )
            total = timing.numpy_call(method, d, few, repeats)
            rows.append(
                {"part": "numpy", "d": d, "method": name, "ours": total * 1e6}
                | {"package": numpy_peer * 1e6, "package / ours": numpy_peer / total}
            )
        total = timing.numpy_call("adaptive", d, few, repeats, batch_size=256)
        rows.append(
            {"part": "numpy", "d": d, "method": "adaptive, batch_size=256", "ours": total * 1e6}
            | {"package": numpy_peer * 1e6, "package / ours": numpy_peer / total}
        )

for function, d in [("Rastrigin", 20), ("Rosenbrock", 10)]:
    case = {"function": function, "d": d}
    if "batches" in flags.part:
        rows.append({"part": "rounds", **case, **batch_timing.rounds_to_target(function, d)})
    if "workers" in flags.part and flags.full and installed("distributed", "workers"):
        rows.append({"part": "workers", **case, **batch_timing.on_dask_threads(function, d)})

if "workers" in flags.part and flags.full:
    ways: dict[str, Row] = {
        "batch_size=8": {"batch_size": 8},
        "asynchronous": {"asynchronous": True},
    }
    rows += [
        {"part": "busy", "way": name, "share": batch_timing.busy_share(**ways[name])}
        for name in ways
    ]

if "compat" in flags.part and installed("ttopt", "compat"):
    for program in batch_timing.PROGRAMS:
        measured = batch_timing.through_compat(program, 10 if flags.full else 1, flags.budget)
        rows.append({"part": "compat", "program": program, **measured})

if "seeds" in flags.part and threads == 2:
    for name, method in SEARCHES.items():
        one, two, *alone = timing.ten_seeds(method, flags.budget or 100_000, 7 * repeats)
        rows.append(
            {"part": "seeds", "method": name, "1 thread": one, "2 threads": two, "gain": one / two}
            | {"gain of the objective alone": alone[0] / alone[1]}
        )

if "maxvol" in flags.part and installed("teneva", "maxvol"):
    for height, width in [(8, 4), (5000, 100)]:
        ours, theirs = timing.maxvol_call(height, width, 3 * repeats)
        rows.append(
            {"part": "maxvol", "matrix": f"{height} x {width}", "ours": ours * 1e6}
            | {"teneva": theirs * 1e6, "teneva / ours": theirs / ours}
        )

if "rollouts" in flags.part:
    from experiments.benchmarks import rollouts

    episodes = flags.budget or (512 if flags.full else 128)
    for row in rollouts.measure(episodes=episodes, repeats=5 * repeats, against=flags.against):
        rows.append({"part": "rollouts", **row})

if "start" in flags.part:
    commits = [None, *flags.against]
    turns = [[timing.start_up(3, commit) for commit in commits] for _ in range(repeats)]
    for commit, (cold, warm) in zip(commits, np.median(turns, axis=0), strict=True):
        rows.append({"part": "start", "code": commit or "this", "cold": cold, "warm": warm})

if "memory" in flags.part and sys.platform == "linux":
    for name, method in SEARCHES.items():
        d, calls = dimensions[-1], flags.budget or 10_000 * dimensions[-1]
        peak = timing.peak_megabytes(method, d, calls)
        rows.append({"part": "memory", "method": name, "d": d, "calls": calls, "MB": peak})

figure, (panel,) = panels(["Time for one call of a jitted Ackley"], 1, height=3.6)
curves = [(name, name, "ours", colour(name), "o-") for name in SEARCHES]
curves += [("ttopt package", "ttopt-paper", "package", GREY, "o-")]
curves += [("objective alone", "ttopt-paper", "limit", colour("ga"), ":")]
for label, name, key, ink, style in curves:
    line = where(rows, part="jitted", method=name)
    panel.loglog(
        [row["d"] for row in line], [row[key] for row in line], style, color=ink, label=label
    )
panel.set(xlabel="variables", ylabel="microseconds", xlim=(8, 1.25 * dimensions[-1]))
study.save_figure("speed", add_legend(figure))

study.include(rows)
study.finish(
    table(
        "jitted",
        "Jitted objective: microseconds a call",
        "The package gets a jitted objective too.",
    ),
    table("numpy", "The same batched NumPy objective on both sides: microseconds a call"),
    table("rounds", "To an error of 1e-6 on shifted boxes: means of 10 seeds"),
    table("workers", "The same with 200 ms a call, on 32 Dask threads: seconds for seed 0"),
    table("busy", "Lognormal run times: how busy 8 workers are"),
    table("compat", "The package's programs through compat: mean lowest value, and seconds"),
    table("seeds", "Ten seeds at d = 10: seconds"),
    table("maxvol", "maxvol from Python: microseconds"),
    table(
        "rollouts",
        "Rollouts: microseconds a step",
        "One thread unless stated. Alone: one episode a call, in one of the four lanes.",
    ),
    table("start", "The README's example in a new process: seconds"),
    table("memory", "Peak memory of the process"),
)
