"""`train` against the `ttopt` package on HalfCheetah, with a tenth of its simulator steps.

The package follows the paper's protocol at the paper's rank, on our rollouts. --full gives it
8,000 episodes, and runs 3 seeds.
"""

from ttopt_nb.scripts import (
    Study,
    distinct,
    installed,
    markdown,
    mean,
    product,
    script_parser,
    spread,
    where,
)
from ttopt_nb.study import paper
from ttopt_nb.study.policy_report import best_in_bold, unseen_returns
from ttopt_nb.study.training_runs import heldout_run, package_run

SEEDS = 2, 3  # each pair: the short profile, then --full
EPISODES = 800, 8000
ENV, HORIZON = "HalfCheetah-v5", 1000

flags = script_parser(__file__, __doc__, budget="episodes of the package", engine=True).parse_args()
seeds = flags.seeds or SEEDS[flags.full]
episodes = flags.budget or EPISODES[flags.full]
study = Study(flags, f"{ENV}, 3 levels, {seeds} seeds, {episodes} episodes")

common = {"seed": range(seeds), "env": [ENV], "levels": [3]}
ours = product(**common, method=["train"], budget=[episodes * HORIZON // 10])
rows = study.run(heldout_run, ours)
if installed("ttopt", "the package"):
    theirs = product(**common, method=["package"], budget=[episodes], rank=[paper.RANKS[ENV]])
    rows += study.run(package_run, theirs)

lines = []
for method in distinct(rows, "method"):
    own = where(rows, method=method)
    returns = [spread(own, "train_return"), best_in_bold(rows, method, "heldout_return")]
    lines.append([method, f"{mean(own, 'steps'):.1e}", *returns])

study.save_figure("unseen", unseen_returns(rows))
header = ["method", "steps", "own starts", "50 unseen starts"]
study.finish(markdown("Return of the final policy", header, lines))
