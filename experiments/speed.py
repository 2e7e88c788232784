"""Our speed beside the `ttopt` package, teneva, a Gymnasium loop, and the limits.

The limits are the objective's own cost on the same points, and bare `mj_step` under the same
actions. Everything is measured afresh in one run, so run it on an idle machine.
"""

import argparse
import functools
import math
import sys
from collections.abc import Iterator

import numba
import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from experiments.benchmarks import batch_timing, rollouts
from experiments.benchmarks import search_timing as timing
from experiments.benchmarks.timing import Timer, medians
from ttopt_nb.scripts import (
    Row,
    Study,
    add_legend,
    colour,
    distinct,
    installed,
    markdown,
    number,
    panels,
    script_parser,
    where,
)
from ttopt_nb.scripts.figures import GREY

# Each pair is the default, then --full.
DIMENSIONS = [10, 50], [10, 50, 100, 500]
REPEATS = 1, 3
SEARCH_REPEATS = 1, 9
MOST_CALLS = 100_000, 1_000_000
NUMPY_CALLS = 100_000
EPISODES = 128, 512
SEARCHES = {"adaptive": "adaptive", "ttopt-paper": "paper"}  # each row's `method`
BATCH_CASES = [("Rastrigin", 20), ("Rosenbrock", 10)]
TITLES = {  # by a row's "part"
    "jitted": "Jitted objective: microseconds a call",
    "numpy": "The same batched NumPy objective on both sides: microseconds a call",
    "rounds": "To an error of 1e-6 on shifted boxes: means of 10 seeds",
    "workers": "The same with 200 ms a call, on 32 Dask threads: seconds for seed 0",
    "busy": "Lognormal run times: how busy 8 workers are",
    "compat": "The package's programs through compat: mean lowest value, and seconds",
    "seeds": "Ten seeds at d = 10: seconds",
    "maxvol": "maxvol from Python: microseconds",
    "rollouts": rollouts.TITLE,
    "start": "A first `minimize` in a new process: seconds",
    "memory": "Peak memory of the process",
}
NOTES = {
    "jitted": "The package gets a jitted objective too.",
    "numpy": "The error is that of our run.",
    "rollouts": rollouts.NOTE,
}


def beside_the_package(ours: float, package: float) -> Row:
    return {"ours": ours * 1e6, "package": package * 1e6, "package / ours": package / ours}


def package_timer(jitted: bool, d: int, calls: int, has_peer: bool) -> Timer:
    if not has_peer:
        return lambda: math.nan
    few = min(calls, 1_000_000 // d)  # the package's time for a call does not depend on them
    return functools.partial(timing.package_call, jitted, d, few)


def jitted_rows(d: int, calls: int, repeats: int, has_peer: bool) -> Iterator[Row]:
    timers = [package_timer(True, d, calls, has_peer)]
    for method in SEARCHES.values():
        timers += timing.jitted_timers(method, d, calls)
    package, *ours = medians(repeats, *timers)
    for name in SEARCHES:
        total, own = ours.pop(0), ours.pop(0)  # each search has two timers
        shares = {"limit": (total - own) * 1e6, "overhead": own * 1e6}
        case = {"part": "jitted", "d": d, "method": name}
        yield case | shares | beside_the_package(total, package)


def numpy_rows(d: int, calls: int, repeats: int, has_peer: bool) -> Iterator[Row]:
    peer = package_timer(False, d, calls, has_peer)
    runs = {name: timing.numpy_timer(method, d, calls) for name, method in SEARCHES.items()}
    runs["adaptive, batch_size=256"] = timing.numpy_timer("adaptive", d, calls, batch_size=256)
    timers, errors = zip(*runs.values(), strict=True)
    package, *ours = medians(repeats, peer, *timers)
    for name, total, error in zip(runs, ours, errors, strict=True):
        case = {"part": "numpy", "d": d, "method": name}
        yield case | beside_the_package(total, package) | {"error": error}


def search_rows(flags: argparse.Namespace) -> Iterator[Row]:
    has_peer, repeats = installed("ttopt", "the comparison with it"), SEARCH_REPEATS[flags.full]
    for d in DIMENSIONS[flags.full]:
        calls = flags.budget or min(10_000 * d, MOST_CALLS[flags.full])
        yield from jitted_rows(d, calls, repeats, has_peer)
        yield from numpy_rows(d, flags.budget or NUMPY_CALLS, repeats, has_peer)


def batch_rows(flags: argparse.Namespace) -> Iterator[Row]:
    for function, d in BATCH_CASES:
        rounds = batch_timing.rounds_to_target(function, d)
        yield {"part": "rounds", "function": function, "d": d, **rounds}


def worker_rows(flags: argparse.Namespace) -> Iterator[Row]:
    if not flags.full:
        return
    if installed("distributed", "workers"):
        for function, d in BATCH_CASES:
            seconds = batch_timing.on_dask_threads(function, d)
            yield {"part": "workers", "function": function, "d": d, **seconds}
    yield {"part": "busy", "way": "batch_size=8", "share": batch_timing.busy_share(batch_size=8)}
    share = batch_timing.busy_share(asynchronous=True)
    yield {"part": "busy", "way": "asynchronous", "share": share}


def compat_rows(flags: argparse.Namespace) -> Iterator[Row]:
    if installed("ttopt", "compat"):
        for program in batch_timing.PROGRAMS:
            measured = batch_timing.through_compat(program, 10 if flags.full else 1, flags.budget)
            yield {"part": "compat", "program": program, **measured}


def seed_rows(flags: argparse.Namespace) -> Iterator[Row]:
    if numba.config.NUMBA_NUM_THREADS < 2:
        return
    calls, repeats = flags.budget or 100_000, 7 * REPEATS[flags.full]
    for name, method in SEARCHES.items():
        one, two, bare_one, bare_two = timing.ten_seeds(method, calls, repeats)
        gains = {"gain": one / two, "gain of the objective alone": bare_one / bare_two}
        yield {"part": "seeds", "method": name, "1 thread": one, "2 threads": two, **gains}


def maxvol_rows(flags: argparse.Namespace) -> Iterator[Row]:
    if installed("teneva", "maxvol"):
        for height, width in [(8, 4), (5000, 100)]:
            ours, theirs = timing.maxvol_call(height, width, 3 * REPEATS[flags.full])
            times = {"ours": ours * 1e6, "teneva": theirs * 1e6, "teneva / ours": theirs / ours}
            yield {"part": "maxvol", "matrix": f"{height} x {width}", **times}


def rollout_rows(flags: argparse.Namespace) -> Iterator[Row]:
    episodes, repeats = flags.budget or EPISODES[flags.full], 5 * REPEATS[flags.full]
    for row in rollouts.measure(episodes=episodes, repeats=repeats, against=flags.against):
        yield {"part": "rollouts", **row}


def start_rows(flags: argparse.Namespace) -> Iterator[Row]:
    commits = [None, *flags.against]
    turns = [[timing.start_up(3, commit) for commit in commits] for _ in range(REPEATS[flags.full])]
    for commit, (cold, warm) in zip(commits, np.median(turns, axis=0), strict=True):
        yield {"part": "start", "code": commit or "this", "cold": cold, "warm": warm}


def memory_rows(flags: argparse.Namespace) -> Iterator[Row]:
    if sys.platform == "linux":
        d = DIMENSIONS[flags.full][-1]
        calls = flags.budget or 10_000 * d
        for name, method in SEARCHES.items():
            peak = timing.peak_megabytes(method, d, calls)
            yield {"part": "memory", "method": name, "d": d, "calls": calls, "MB": peak}


PARTS = {
    "search": search_rows,
    "batches": batch_rows,
    "workers": worker_rows,
    "compat": compat_rows,
    "seeds": seed_rows,
    "maxvol": maxvol_rows,
    "rollouts": rollout_rows,
    "start": start_rows,
    "memory": memory_rows,
}


def table(rows: list[Row], part: str) -> str:
    own = where(rows, part=part)
    columns = list(dict.fromkeys(key for row in own for key in row if key != "part"))
    cells = [[row.get(key, "") for key in columns] for row in own]
    lines = [
        [number(cell, ".3g") if isinstance(cell, float) else cell for cell in line]
        for line in cells
    ]
    return markdown(TITLES[part], columns, lines, NOTES.get(part, ""))


def call_times(rows: list[Row]) -> Figure:
    figure, (panel,) = panels(["Time for one call of a jitted Ackley"], 1, height=3.6)
    curves = [(name, name, "ours", colour(name), "o-") for name in SEARCHES]
    curves += [("ttopt package", "ttopt-paper", "package", GREY, "o-")]
    curves += [("objective alone", "ttopt-paper", "limit", colour("ga"), ":")]
    dimensions = distinct(rows, "d")
    for label, name, key, ink, style in curves:
        times = [row[key] for row in where(rows, method=name)]
        panel.loglog(dimensions, times, style, color=ink, label=label)
    panel.set(xlabel="variables", ylabel="microseconds")
    return add_legend(figure)


def main() -> None:
    parser = script_parser(__file__, __doc__, budget="calls", runs=False, part=list(PARTS))
    meaning = "also time these commits' start and rollouts"
    parser.add_argument("--against", nargs="+", default=[], metavar="COMMIT", help=meaning)
    flags = parser.parse_args()
    dimensions, repeats = DIMENSIONS[flags.full], REPEATS[flags.full]
    study = Study(flags, f"Ackley at d = {dimensions}, medians of {repeats} or more turns")
    with threadpool_limits(1, user_api="blas"):
        rows = [row for part in flags.part for row in PARTS[part](flags)]
    if "search" in flags.part:
        study.save_figure("speed", call_times(where(rows, part="jitted")))
    study.include(rows)
    study.finish(*(table(rows, part) for part in TITLES))


if __name__ == "__main__":
    main()
