"""Policies with 8-bit weights in [-1, 1]: the right half of the paper's RL table, and its curves.

A candidate scores one episode from one fixed start. `ttopt-coarse` spends half its budget on
4 levels and refines the result. --full runs 7 seeds, with rl_n3.py's episodes on the two cheap
tasks and a quarter of them on Swimmer and HalfCheetah, to stay within two hours on two cores.
"""

from ttopt_nb.study import paper, policy_report
from ttopt_nb.study.flags import script_parser
from ttopt_nb.study.policy_runs import METHODS, SHORT_EPISODES, paper_protocol, policy_run
from ttopt_nb.study.study import Study

LEVELS = 256
FULL_EPISODES = dict(zip(paper.TASKS, [1250, 10_000, 10_000, 2500], strict=True))

flags = script_parser(
    __file__,
    __doc__,
    budget="episodes",
    engine=True,
    env=paper.TASKS,
    method=["ttopt-coarse", *METHODS],
).parse_args()
seeds = flags.seeds or (7 if flags.full else 2)
episodes = {
    env: flags.budget or (FULL_EPISODES if flags.full else SHORT_EPISODES)[env] for env in flags.env
}
study = Study(flags, f"{LEVELS} levels, {seeds} seeds, episodes {episodes}")

runs = [
    paper_protocol(seed, env, method, LEVELS, episodes[env])
    for seed in range(seeds)
    for env in flags.env
    for method in flags.method
]
rows = study.run(policy_run, runs)

study.save_figure("curves", policy_report.training_curves(rows))
study.save_figure("unseen", policy_report.unseen_returns(rows))
study.finish(policy_report.returns_table(rows), policy_report.settings_table(rows))
