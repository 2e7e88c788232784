"""Final return against rank, with 3-level weights under the paper's protocol.

The band spans the worst to the best seed. --full runs 7 seeds, and gives every rank the episodes
of two passes at the highest, in about 90 minutes on two cores.
"""

import numpy as np

from ttopt_nb.scripts import (
    add_legend,
    band,
    distinct,
    markdown,
    mean,
    panels,
    product,
    script_parser,
    where,
)
from ttopt_nb.study import paper
from ttopt_nb.study.flags import add_starts_flag
from ttopt_nb.study.method_names import SEARCHES, stored_name
from ttopt_nb.study.policy_report import cut_off_crashes, paper_line, passes
from ttopt_nb.study.policy_runs import SHORT_EPISODES, paper_protocol
from ttopt_nb.study.policy_table import run_policies, starts_of
from ttopt_nb.study.study import LabelledStudy

SEEDS = 2, 7  # each pair: the short profile, then --full
RANKS = [1, 3, 5], [1, 2, 3, 5, 7]
FULL_EPISODES = dict(zip(paper.TASKS, [25_000, 25_000, 12_000, 20_000], strict=True))

parser = script_parser(
    __file__,
    __doc__,
    budget="episodes",
    engine=True,
    env=paper.TASKS,
    method=list(SEARCHES),
)
add_starts_flag(parser, "new")
flags = parser.parse_args()
seeds = flags.seeds or SEEDS[flags.full]
ranks = RANKS[flags.full]
episodes = {
    env: flags.budget or (FULL_EPISODES[env] if flags.full else SHORT_EPISODES[env] // 2)
    for env in flags.env
}
study = LabelledStudy(
    flags, f"ranks {ranks}, {seeds} seeds, {flags.starts} starts, episodes {episodes}"
)

runs = product(seed=range(seeds), env=flags.env, method=map(stored_name, flags.method), rank=ranks)
runs = [
    paper_protocol(**run | starts_of(flags), levels=3, budget=episodes[run["env"]]) for run in runs
]
rows = run_policies(study, flags, runs)

figure, axes = panels(flags.env, len(flags.env))
lines = []
for panel, env in zip(axes, flags.env, strict=True):
    for method in distinct(where(rows, env=env), "method"):
        own = where(rows, env=env, method=method)
        done, summaries = sorted(distinct(own, "rank")), []
        for rank in done:
            returns = [row["train_return"] for row in where(own, rank=rank)]
            summaries.append([np.mean(returns), min(returns), max(returns)])
            figures = [*summaries[-1], mean(where(own, rank=rank), "heldout_return")]
            cells = [f"{value:.0f}" for value in figures]
            lines.append([env, method, rank, *cells, passes(where(own, rank=rank))])
        middle, low, high = np.transpose(summaries)
        band(panel, done, middle, low, high, method, marker="o")
    paper_line(panel, env, 3)
    cut_off_crashes(panel, env)
    panel.set(xlabel="rank", ylabel="training return", xticks=ranks)

study.save_figure("rank", add_legend(figure))
header = ["task", "method", "rank", "mean", "minimum", "maximum", "20 unseen starts", "passes"]
study.finish(markdown("Training return by rank", header, lines))
