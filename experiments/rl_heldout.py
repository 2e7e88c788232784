"""`train` against GA, openES and CMA-ES, by the return on 50 unseen starts in plain Gymnasium.

All get the same simulator steps, racing and validation. --full runs 1e7 steps, with 7 seeds
of `train`, 5 of GA and 2 of the others, in about five hours on two cores; --seeds sets all.
"""

from ttopt_nb.study import paper
from ttopt_nb.study.flags import script_parser
from ttopt_nb.study.policy_report import best_in_bold, unseen_returns
from ttopt_nb.study.policy_runs import method_options
from ttopt_nb.study.study import Study, product
from ttopt_nb.study.tables import distinct, markdown, mean, spread, where
from ttopt_nb.study.training_runs import heldout_run

LEVELS = 3
# With as many lineages as `train`, a population would be judged after a few generations.
BASELINE_LINEAGES = 8
# Fewer seeds save time. GA has the most because it comes closest to `train`.
FULL_SEEDS = {"ttopt": 7, "ga": 5, "cmaes": 2, "openes": 2}

flags = script_parser(
    __file__,
    __doc__,
    budget="simulator steps",
    engine=True,
    env=paper.TASKS,
    method=list(FULL_SEEDS),
).parse_args()
seeds = {name: flags.seeds or (full if flags.full else 2) for name, full in FULL_SEEDS.items()}
most_seeds = max(seeds.values())
steps = flags.budget or (10_000_000 if flags.full else 100_000)
study = Study(flags, f"{LEVELS} levels, up to {most_seeds} seeds, {steps} steps")

runs = []
for run in product(
    seed=range(most_seeds), env=flags.env, method=flags.method, levels=[LEVELS], budget=[steps]
):
    if run["method"] != "ttopt":
        run |= method_options(run["env"], run["method"], LEVELS) | {"lineages": BASELINE_LINEAGES}
    if run["seed"] < seeds[run["method"]]:
        runs.append(run)
rows = study.run(heldout_run, runs)

lines = []
for env in distinct(rows, "env"):
    rivals = where(rows, env=env)
    for method in distinct(rivals, "method"):
        own = where(rivals, method=method)
        returns = [spread(own, "train_return"), best_in_bold(rivals, method, "heldout_return")]
        lines.append([env, method, len(own), *returns, f"{mean(own, 'episodes'):.0f}"])

study.save_figure("unseen", unseen_returns(rows))
header = ["task", "method", "seeds", "validation starts", "50 unseen starts", "episodes"]
study.finish(markdown("Return of the final policy", header, lines))
