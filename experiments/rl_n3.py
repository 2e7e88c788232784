"""Policies with weights in {-1, 0, 1}: the left half of the paper's Table 3, and its curves.

For the black-box rows a candidate scores one whole episode. `train` also cuts episodes short and
shares starts, and gets the baselines' mean simulator steps. So does `raced`, a control that puts
the best baseline on its schedule. --full runs 7 seeds of 50,000 episodes on Swimmer and HalfCheetah
and 10,000 on the others, which takes roughly two hours on two cores and can be resumed.
"""

from ttopt_nb.scripts import script_parser
from ttopt_nb.study import paper, policy_report
from ttopt_nb.study.flags import add_starts_flag
from ttopt_nb.study.policy_runs import FULL_EPISODES
from ttopt_nb.study.policy_table import ROWS, table_rows
from ttopt_nb.study.study import LabelledStudy

SEEDS = 2, 7  # each pair: the short profile, then --full
LEVELS = 3
EPISODES = dict(zip(paper.TASKS, [2000, 1000, 1000, 2000], strict=True)), FULL_EPISODES

parser = script_parser(
    __file__, __doc__, budget="episodes", engine=True, env=paper.TASKS, method=ROWS
)
add_starts_flag(parser, "new")
flags = parser.parse_args()
seeds = flags.seeds or SEEDS[flags.full]
episodes = {env: flags.budget or EPISODES[flags.full][env] for env in flags.env}
study = LabelledStudy(
    flags, f"{LEVELS} levels, {seeds} seeds, {flags.starts} starts, episodes {episodes}"
)
rows = table_rows(study, flags, LEVELS, seeds, episodes)

study.save_figure("curves", policy_report.training_curves(rows))
study.save_figure("unseen", policy_report.unseen_returns(rows))
study.finish(
    policy_report.summary_table(rows),
    policy_report.returns_table(rows),
    policy_report.settings_table(rows),
)
