"""Error against budget, 1e4 to 1e7 calls: d = 10.

With either method a short run is the beginning of a longer one, so one run gives every budget.
"""

from ttopt_nb.functions import PAPER_FUNCTIONS
from ttopt_nb.scripts import product, script_parser
from ttopt_nb.study import paper
from ttopt_nb.study.function_report import error_lines, function_table
from ttopt_nb.study.function_runs import ttopt_runs
from ttopt_nb.study.method_names import SEARCHES
from ttopt_nb.study.study import LabelledStudy

SEEDS = 2, 10  # each pair: the short profile, then --full
BUDGET = 1_000_000, 10_000_000

parser = script_parser(
    __file__, __doc__, budget="the most calls", method=list(SEARCHES), function=PAPER_FUNCTIONS
)
flags = parser.parse_args()
seeds = flags.seeds or SEEDS[flags.full]
budget = flags.budget or BUDGET[flags.full]
study = LabelledStudy(flags, f"up to {budget} calls, {seeds} seeds")

runs = product(method=flags.method, function=flags.function, seed=range(seeds), budget=[budget])
rows = [
    row | {"budget": calls, "error": abs(error)}
    for row in study.run(ttopt_runs, runs, together=True)
    for calls, error in row["curve"]
    if calls >= min(10_000, budget)
]
rows.sort(key=lambda row: row["budget"])

study.save_figure("budget", error_lines(rows, "budget", "calls"))
printed = {(100_000, "ttopt-paper"): paper.ERRORS["ttopt-paper"]}
study.finish(function_table("Mean error", rows, ["budget", "method"], printed))
