"""The search that sets sigma and step for GA, openES and CMA-ES.

Each scale moves along a ladder, and the grid widens until the best setting has a rung on every
side. A setting's score is its mean place among its method's settings over problems and seeds.
Seeds start at 100, apart from those that other scripts report, and the functions are shifted.
--full runs 4 seeds and gives policies a tenth of rl_n3.py's episodes, from new starts. It takes
about half an hour on two cores.
"""

import numpy as np
from scipy.stats import rankdata

from ttopt_nb.functions import PAPER_FUNCTIONS
from ttopt_nb.scripts import Row, Study, markdown, product, script_parser, where
from ttopt_nb.study import paper
from ttopt_nb.study.function_runs import baseline_run
from ttopt_nb.study.policy_runs import FULL_EPISODES, paper_protocol
from ttopt_nb.study.policy_table import run_policies
from ttopt_nb.study.tables import bold_if

SEEDS = 1, 4  # each pair: the short profile, then --full
CALLS = 5000, 100_000
# Where each search begins.
FIRST_SCALES: dict[str, dict[str, Row]] = {
    "functions": {
        "ga": {"sigma": 0.03},
        "openes": {"sigma": 0.1, "step": 0.003},
        "cmaes": {"sigma": 0.3},
    },
    "3-levels": {
        "ga": {"sigma": 0.2},
        "openes": {"sigma": 0.8, "step": 0.3},
        "cmaes": {"sigma": 0.3},
    },
    "256-levels": {
        "ga": {"sigma": 0.2},
        "openes": {"sigma": 0.15, "step": 0.1},
        "cmaes": {"sigma": 0.3},
    },
}
RUNG = 2  # the factor between neighbours on a ladder

methods = list(FIRST_SCALES["functions"])
flags = script_parser(
    __file__,
    __doc__,
    budget="calls or episodes",
    engine=True,
    method=methods,
    on=list(FIRST_SCALES),
).parse_args()
seeds = range(100, 100 + (flags.seeds or SEEDS[flags.full]))
calls = flags.budget or CALLS[flags.full]
episodes = {
    env: flags.budget or (FULL_EPISODES[env] // 10 if flags.full else 128) for env in paper.TASKS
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
    runs = product(seed=seeds, env=paper.TASKS, method=[method], levels=[levels], starts=["new"])
    runs = [run | {"budget": episodes[run["env"]], "scale_actions": levels > 3} for run in runs]
    runs = [paper_protocol(**run, **scale) for scale in scales for run in runs]
    rows = run_policies(study, flags, runs)
    return [[-row["train_return"] for row in where(rows, **scale)] for scale in scales]


def tuned(problems: str, method: str) -> list[tuple[Row, float]]:
    """Every setting that was tried, and its mean place."""
    best = FIRST_SCALES[problems][method]
    scales: list[Row] = []
    lines: list[list[float]] = []
    while True:
        around = [best | {name: best[name] * RUNG**side} for name in best for side in (-1, 0, 1)]
        untried = [
            scale
            for place, scale in enumerate(around)
            if scale not in scales and scale not in around[:place]
        ]
        if untried:
            scales, lines = scales + untried, lines + losses(problems, method, untried)
        places = rankdata(lines, axis=0).mean(axis=1)
        if not untried:
            return sorted(zip(scales, places, strict=True), key=lambda pair: [*pair[0].values()])
        best = scales[places.argmin()]


lines = []
for problems in flags.on:
    for method in flags.method:
        tried = tuned(problems, method)
        for scale, place in tried:
            score = bold_if(place == min(place for _, place in tried), f"{place:.2f}")
            lines.append([problems, method, scale["sigma"], scale.get("step", ""), score])

study.finish(markdown("Mean place", ["problems", "method", "sigma", "step", "place"], lines))
