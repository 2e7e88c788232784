"""The paper's two dimension tables: error and time at d = 10, 50, 100 and 500, with 1e4 d calls.

--full runs 10 seeds, and a tenth of them at d = 500.
"""

from ttopt_nb.scripts import product, script_parser
from ttopt_nb.study import paper
from ttopt_nb.study.function_report import error_lines, function_table
from ttopt_nb.study.function_runs import ttopt_runs
from ttopt_nb.study.method_names import SEARCHES
from ttopt_nb.study.study import LabelledStudy

SEEDS = 2, 10  # each pair: the short profile, then --full
DIMENSIONS = [10, 50], [10, 50, 100, 500]
CALLS = 10_000

parser = script_parser(
    __file__,
    __doc__,
    budget="calls for each variable",
    method=list(SEARCHES),
    function=paper.SCALABLE_FUNCTIONS,
)
flags = parser.parse_args()
seeds = flags.seeds or SEEDS[flags.full]
dimensions = DIMENSIONS[flags.full]
calls = flags.budget or CALLS
study = LabelledStudy(flags, f"d = {dimensions}, {calls} d calls, {seeds} seeds")

rows = []
for d in dimensions:
    chosen = range(seeds if d < 500 else -(-seeds // 10))
    runs = product(
        method=flags.method, function=flags.function, seed=chosen, dimension=[d], budget=[calls * d]
    )
    rows += study.run(ttopt_runs, runs, together=True)

errors = {(d, "ttopt-paper"): paper.DIMENSION_ERRORS[d] for d in dimensions}
seconds = {(d, "ttopt-paper"): paper.DIMENSION_SECONDS[d] for d in dimensions}
study.save_figure("dimension", error_lines(rows, "dimension", "variables"))
study.finish(
    function_table("Mean error", rows, ["dimension", "method"], errors),
    function_table("Seconds", rows, ["dimension", "method"], seconds, "seconds"),
)
