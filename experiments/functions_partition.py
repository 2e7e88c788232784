"""The paper's table against SOO, dSOO, LOGO and random search: d = 10, 1e5 calls.

The partition methods sample the box's centre first, which is the very optimum of Ackley and
Rastrigin, so every function is run on a shifted box too.
"""

from ttopt_nb.scripts import product, script_parser, where
from ttopt_nb.study import paper
from ttopt_nb.study.function_report import error_map, function_table
from ttopt_nb.study.function_runs import baseline_run, ttopt_runs
from ttopt_nb.study.method_names import SEARCHES
from ttopt_nb.study.study import LabelledStudy

SEEDS = 2, 10  # each pair: the short profile, then --full
BUDGET = 30_000, 100_000

parser = script_parser(
    __file__,
    __doc__,
    budget="calls",
    method=["adaptive", *paper.PARTITION_ERRORS],
    function=paper.PARTITION_FUNCTIONS,
)
flags = parser.parse_args()
seeds = flags.seeds or SEEDS[flags.full]
budget = flags.budget or BUDGET[flags.full]
study = LabelledStudy(flags, f"{budget} calls, {seeds} seeds")

runs = product(
    method=flags.method,
    function=flags.function,
    shifted=[False, True],
    seed=range(seeds),
    budget=[budget],
)
runs = [run for run in runs if run["method"] != "dsoo" or run["seed"] == 0]  # it draws nothing
rows = study.run(ttopt_runs, [run for run in runs if run["method"] in SEARCHES], together=True)
rows += study.run(baseline_run, [run for run in runs if run["method"] not in SEARCHES])

given, shifted = where(rows, shifted=False), where(rows, shifted=True)
study.save_figure("errors", error_map({"Given boxes": given, "Shifted boxes": shifted}))
study.finish(
    function_table("Mean error on the given boxes", given, ["method"], paper.PARTITION_ERRORS),
    function_table("Mean error on shifted boxes", shifted, ["method"]),
    function_table("Seconds on the given boxes", given, ["method"], value="seconds"),
)
