"""`train` with a fixed shape against GA, openES and CMA-ES, on 50 unseen starts in plain Gymnasium.

All get the same simulator steps, seeds, inputs, racing and validation. The control `train-unsifted`
plays mutations of the best policies without asking the model of returns. A baseline runs with 1 and
with 8 restarts, and the table takes the better. --full runs 1e7 steps and 7 seeds.
"""

from ttopt_nb.scripts import Study, distinct, markdown, mean, product, script_parser, spread, where
from ttopt_nb.study import paper
from ttopt_nb.study.policy_report import best_in_bold, unseen_returns
from ttopt_nb.study.policy_runs import method_options
from ttopt_nb.study.training_runs import heldout_run

SEEDS = 2, 7  # each pair: the short profile, then --full
STEPS = 100_000, 10_000_000
LEVELS = 3
# With as many restarts as `train`, a population would be judged after a few generations.
BASELINE_RESTARTS = [1, 8]
OURS, BASELINES = ["train", "train-unsifted"], ["ga", "cmaes", "openes"]
ALIASES = ["ttopt", "train-rank-1", "train-mutations"]  # of "train"

parser = script_parser(
    __file__,
    __doc__,
    budget="simulator steps",
    engine=True,
    env=paper.TASKS,
    method=[*OURS, *BASELINES, *ALIASES],
)
parser.add_argument("--gain", type=float, help="linear policies, on whitened inputs times this")
flags = parser.parse_args()
methods = list(dict.fromkeys("train" if name in ALIASES else name for name in flags.method))
seeds = flags.seeds or SEEDS[flags.full]
steps = flags.budget or STEPS[flags.full]
shape = f"linear policies at gain {flags.gain}" if flags.gain else "Toeplitz policies"
study = Study(flags, f"{LEVELS} levels, {shape}, {seeds} seeds, {steps} steps")

runs = []
for run in product(
    seed=range(seeds), env=flags.env, method=methods, levels=[LEVELS], budget=[steps]
):
    run |= {"gain": flags.gain} if flags.gain else {}
    if run["method"] in OURS:
        runs.append(run)
    else:
        run |= method_options(run["env"], run["method"], LEVELS)
        runs += [run | {"restarts": count} for count in BASELINE_RESTARTS]
every, rows = study.run(heldout_run, runs), []
for case in product(env=flags.env, method=methods):
    set_ups = [where(every, restarts=count, **case) for count in [None, *BASELINE_RESTARTS]]
    if finished := [own for own in set_ups if own]:
        rows += max(finished, key=lambda own: mean(own, "heldout_return"))

lines = []
for env in distinct(rows, "env"):
    rivals = where(rows, env=env)
    for method in distinct(rivals, "method"):
        own = where(rivals, method=method)
        returns = [spread(own, "train_return"), best_in_bold(rivals, method, "heldout_return")]
        cost = [f"{mean(own, 'episodes'):.0f}", f"{mean(own, 'outside_simulator'):.0%}"]
        lines.append([env, method, len(own), *returns, *cost])

study.save_figure("unseen", unseen_returns(rows))
header = [
    "task",
    "method",
    "seeds",
    "validation starts",
    "50 unseen starts",
    "episodes",
    "outside the simulator",
]
study.finish(markdown("Return of the final policy", header, lines))
