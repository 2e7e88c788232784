"""Error against rank, 1 to 10: d = 10, 1e5 calls.

A given rank holds "adaptive" to it in every pass; by default it chooses its own.
"""

from ttopt_nb.functions import PAPER_FUNCTIONS
from ttopt_nb.scripts import product, script_parser
from ttopt_nb.study import paper
from ttopt_nb.study.function_report import error_lines, function_table
from ttopt_nb.study.function_runs import ttopt_runs
from ttopt_nb.study.method_names import SEARCHES
from ttopt_nb.study.study import LabelledStudy

SEEDS = 2, 10  # each pair: the short profile, then --full
BUDGET = 100_000

parser = script_parser(
    __file__, __doc__, budget="calls", method=list(SEARCHES), function=PAPER_FUNCTIONS
)
flags = parser.parse_args()
seeds = flags.seeds or SEEDS[flags.full]
budget = flags.budget or BUDGET
study = LabelledStudy(flags, f"{budget} calls, {seeds} seeds")

runs = product(
    rank=range(1, 11),
    method=flags.method,
    function=flags.function,
    seed=range(seeds),
    budget=[budget],
)
rows = study.run(ttopt_runs, runs, together=True)

study.save_figure("rank", error_lines(rows, "rank", "rank", log_x=False))
printed = {(4, "ttopt-paper"): paper.ERRORS["ttopt-paper"]}
study.finish(function_table("Mean error", rows, ["rank", "method"], printed))
