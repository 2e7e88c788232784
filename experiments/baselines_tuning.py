"""The search that sets sigma and step for GA, openES and CMA-ES.

Each scale moves along a ladder, and the grid widens until the best setting has a rung on every
side. A setting's score is its mean place among its method's settings over problems and seeds.
Seeds start at 100, apart from those that other scripts report, and the functions are shifted.
--full runs 4 seeds, with 1e5 calls on functions and a tenth of rl_n3.py's episodes on policies.
"""

import argparse
import dataclasses

import numpy as np
from scipy.stats import rankdata

from experiments import functions_compare, rl_n3, rl_n256
from experiments.common.function_runs import function_work
from experiments.common.methods import Methods, as_method
from experiments.common.policy_table import Protocol, run_policies
from ttopt_nb.functions import PAPER_FUNCTIONS
from ttopt_nb.scripts import Row, Study, markdown, product, script_parser, where
from ttopt_nb.scripts.tables import bold_if

# Each pair is the default, then --full.
SEEDS = 1, 4
FIRST_SEED = 100
CALLS = 5000, 100_000
SHORT_EPISODES = 128
TABLES: dict[str, Methods] = {  # whose rows are tuned
    "functions": functions_compare.METHODS,
    "3-levels": rl_n3.METHODS,
    "256-levels": rl_n256.METHODS,
}
# Where each search begins.
FIRST_SCALES: dict[str, dict[str, Row]] = {
    "functions": {
        "ga": {"sigma": 0.03},
        "openes": {"sigma": 0.05, "step": 0.003},
        "cmaes": {"sigma": 0.3},
    },
    "3-levels": {
        "ga": {"sigma": 0.2},
        "openes": {"sigma": 0.4, "step": 0.3},
        "cmaes": {"sigma": 0.3},
    },
    "256-levels": {
        "ga": {"sigma": 0.2},
        "openes": {"sigma": 0.15, "step": 0.1},
        "cmaes": {"sigma": 0.3},
    },
}
RUNG = 2  # the factor between neighbours on a ladder


def losses(
    study: Study, flags: argparse.Namespace, table: str, name: str, scales: list[Row]
) -> list[list[float]]:
    """A line for each setting, with a column for each problem and seed."""
    seeds = range(FIRST_SEED, FIRST_SEED + (flags.seeds or SEEDS[flags.full]))
    methods = [dataclasses.replace(as_method(TABLES[table][name]), options=own) for own in scales]
    if table == "functions":
        calls = flags.budget or CALLS[flags.full]
        cases = product(function=PAPER_FUNCTIONS, budget=[calls], shifted=[True])
        rows = study.run_all([function_work(name, method, cases, seeds) for method in methods])
        return [[row.get("error", np.inf) for row in where(rows, **scale)] for scale in scales]
    episodes = {
        env: flags.budget or (task.episodes[1] // 10 if flags.full else SHORT_EPISODES)
        for env, task in rl_n3.TASKS.items()
    }
    levels = rl_n3.LEVELS if table == "3-levels" else rl_n256.LEVELS
    protocol = Protocol(
        rl_n3.TASKS, episodes, seeds, levels, "new", unseen=20, scale_actions=table == "256-levels"
    )
    works = [protocol.work(env, name, method) for method in methods for env in episodes]
    rows = run_policies(study, works)
    return [[-row["train_return"] for row in where(rows, **scale)] for scale in scales]


def tuned(
    study: Study, flags: argparse.Namespace, table: str, name: str
) -> list[tuple[Row, float]]:
    """Every setting that was tried, and its mean place."""
    best = FIRST_SCALES[table][name]
    scales: list[Row] = []
    lines: list[list[float]] = []
    while True:
        tried = len(scales)
        for key in best:
            for factor in (1 / RUNG, 1, RUNG):
                if (neighbour := best | {key: best[key] * factor}) not in scales:
                    scales.append(neighbour)
        if len(scales) > tried:
            lines += losses(study, flags, table, name, scales[tried:])
        places = rankdata(lines, axis=0).mean(axis=1)
        if len(scales) == tried:
            return sorted(zip(scales, places, strict=True), key=lambda pair: [*pair[0].values()])
        best = scales[places.argmin()]


def main() -> None:
    names = list(FIRST_SCALES["functions"])
    flags = script_parser(
        __file__, __doc__, budget="calls or episodes", engine=True, method=names, on=list(TABLES)
    ).parse_args()
    study = Study(flags, f"{flags.seeds or SEEDS[flags.full]} seeds from {FIRST_SEED} on")
    lines = []
    for table in flags.on:
        for name in flags.method:
            tried = tuned(study, flags, table, name)
            for scale, place in tried:
                score = bold_if(place == min(place for _, place in tried), f"{place:.2f}")
                lines.append([table, name, scale["sigma"], scale.get("step", ""), score])
    study.finish(markdown("Mean place", ["problems", "method", "sigma", "step", "place"], lines))


if __name__ == "__main__":
    main()
