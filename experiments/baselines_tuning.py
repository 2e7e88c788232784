"""The small search that sets sigma and step for GA, openES and CMA-ES.

Seeds start at 100, apart from those that other scripts report, and the functions are shifted.
A setting's score is its mean place among its method's settings over problems and seeds.
--full gives policies a fifth of rl_n3.py's episodes, and takes about 20 minutes on two cores.
"""

import numpy as np
from scipy.stats import rankdata

from ttopt_nb.functions import PAPER_FUNCTIONS
from ttopt_nb.study import paper
from ttopt_nb.study.flags import script_parser
from ttopt_nb.study.function_runs import baseline_run
from ttopt_nb.study.policy_runs import FULL_EPISODES, paper_protocol, policy_run
from ttopt_nb.study.records import Row
from ttopt_nb.study.study import Study, product
from ttopt_nb.study.tables import bold_if, markdown, where

CANDIDATES = {
    "functions": {
        "ga": product(sigma=[0.001, 0.003, 0.01, 0.03, 0.1]),
        "openes": product(sigma=[0.003, 0.03, 0.1], step=[0.003, 0.01, 0.03]),
        "cmaes": product(sigma=[0.03, 0.1, 0.3]),
    },
    "3-levels": {
        "ga": product(sigma=[0.2, 0.5, 1.0, 2.0]),
        "openes": product(sigma=[0.3, 0.8], step=[0.1, 0.3]),
        "cmaes": product(sigma=[0.3, 0.6, 1.2]),
    },
    "256-levels": {
        "ga": product(sigma=[0.05, 0.1, 0.2, 0.4]),
        "openes": product(sigma=[0.15, 0.4], step=[0.03, 0.1, 0.3]),
        "cmaes": product(sigma=[0.15, 0.3, 0.6, 1.2]),
    },
}

methods = list(CANDIDATES["functions"])
flags = script_parser(
    __file__, __doc__, budget="calls or episodes", engine=True, method=methods, on=list(CANDIDATES)
).parse_args()
seeds = range(100, 100 + (flags.seeds or (2 if flags.full else 1)))
calls = flags.budget or (100_000 if flags.full else 5000)
episodes = {
    env: flags.budget or (FULL_EPISODES[env] // 5 if flags.full else 128) for env in paper.TASKS
}
study = Study(flags, f"{len(seeds)} seeds, {calls} calls, episodes {episodes}")


def losses(problems: str, method: str, scales: list[Row]) -> list[list[float]]:
    """A line for each setting, with a column for each problem and seed."""
    if problems == "functions":
        runs = product(
            method=[method], function=PAPER_FUNCTIONS, seed=seeds, budget=[calls], shifted=[True]
        )
        rows = study.run(baseline_run, [run | scale for scale in scales for run in runs])
        return [[row.get("error", np.inf) for row in where(rows, **scale)] for scale in scales]
    levels = int(problems.split("-")[0])
    runs = product(seed=seeds, env=paper.TASKS, method=[method], levels=[levels])
    runs = [run | {"budget": episodes[run["env"]]} for run in runs]
    rows = study.run(
        policy_run, [paper_protocol(**run, **scale) for scale in scales for run in runs]
    )
    return [[-row["train_return"] for row in where(rows, **scale)] for scale in scales]


lines = []
for problems in flags.on:
    for method in flags.method:
        scales = CANDIDATES[problems][method]
        places = rankdata(losses(problems, method, scales), axis=0).mean(axis=1)
        for scale, place in zip(scales, places, strict=True):
            score = bold_if(place == places.min(), f"{place:.2f}")
            lines.append([problems, method, scale["sigma"], scale.get("step", ""), score])

study.finish(markdown("Mean place", ["problems", "method", "sigma", "step", "place"], lines))
