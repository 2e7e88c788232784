"""Policies with 8-bit weights in [-1, 1]: the right half of the paper's Table 3, and its curves.

The rows are those of rl_n3.py, and `adaptive-coarse`, which spends half its budget on 4 levels and
refines the result. Actions take the task's whole range. As in the paper, the baselines' weights
stay continuous. --full runs 7 seeds, with enough episodes for two passes of the published search,
in about three hours on two cores.
"""

from ttopt_nb.scripts import script_parser
from ttopt_nb.study import paper, policy_report
from ttopt_nb.study.flags import add_starts_flag
from ttopt_nb.study.policy_runs import SHORT_EPISODES
from ttopt_nb.study.policy_table import ROWS, table_rows
from ttopt_nb.study.study import LabelledStudy

SEEDS = 2, 7  # each pair: the short profile, then --full
LEVELS = 256
EPISODES = SHORT_EPISODES, dict(zip(paper.TASKS, [50_000, 35_000, 100_000, 60_000], strict=True))

parser = script_parser(
    __file__,
    __doc__,
    budget="episodes",
    engine=True,
    env=paper.TASKS,
    method=[*ROWS, "adaptive-coarse"],
)
add_starts_flag(parser, "new")
flags = parser.parse_args()
seeds = flags.seeds or SEEDS[flags.full]
episodes = {env: flags.budget or EPISODES[flags.full][env] for env in flags.env}
study = LabelledStudy(
    flags, f"{LEVELS} levels, {seeds} seeds, {flags.starts} starts, episodes {episodes}"
)
rows = table_rows(study, flags, LEVELS, seeds, episodes, scale_actions=True)

study.save_figure("curves", policy_report.training_curves(rows))
study.save_figure("unseen", policy_report.unseen_returns(rows))
study.finish(
    policy_report.summary_table(rows),
    policy_report.returns_table(rows),
    policy_report.settings_table(rows),
)
