"""Policies with weights in {-1, 0, 1}: the left half of the paper's Table 3, and its curves.

A candidate scores one episode. --full runs 7 seeds of 50,000 episodes on Swimmer and HalfCheetah
and 10,000 on the others, which takes about 45 minutes on two cores and can be resumed.
"""

from ttopt_nb.study import paper, policy_report
from ttopt_nb.study.flags import add_starts_flag, script_parser
from ttopt_nb.study.policy_runs import (
    FULL_EPISODES,
    METHODS,
    SHORT_EPISODES,
    paper_protocol,
    policy_run,
)
from ttopt_nb.study.study import Study

LEVELS = 3

parser = script_parser(
    __file__, __doc__, budget="episodes", engine=True, env=paper.TASKS, method=METHODS
)
add_starts_flag(parser)
flags = parser.parse_args()
seeds = flags.seeds or (7 if flags.full else 2)
episodes = {
    env: flags.budget or (FULL_EPISODES if flags.full else SHORT_EPISODES)[env] for env in flags.env
}
study = Study(flags, f"{LEVELS} levels, {seeds} seeds, {flags.starts} starts, episodes {episodes}")

starts = {"starts": "new"} if flags.starts == "new" else {}
runs = [
    paper_protocol(seed, env, method, LEVELS, episodes[env], **starts)
    for seed in range(seeds)
    for env in flags.env
    for method in flags.method
]
rows = study.run(policy_run, runs)

study.save_figure("curves", policy_report.training_curves(rows))
study.save_figure("unseen", policy_report.unseen_returns(rows))
study.finish(
    policy_report.summary_table(rows),
    policy_report.returns_table(rows),
    policy_report.settings_table(rows),
)
