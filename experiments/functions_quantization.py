"""Plain against quantized modes, on grids of 2^8 to 2^20 levels: d = 10, 1e5 calls.

"plain" is the published algorithm with one mode for each variable; "ttopt-paper" has binary digits.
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
BITS = range(8, 21, 2)

parser = script_parser(
    __file__, __doc__, budget="calls", method=[*SEARCHES, "plain"], function=PAPER_FUNCTIONS
)
flags = parser.parse_args()
seeds = flags.seeds or SEEDS[flags.full]
budget = flags.budget or BUDGET
study = LabelledStudy(flags, f"{budget} calls, {seeds} seeds")

runs = product(
    levels=[2**bits for bits in BITS],
    method=flags.method,
    function=flags.function,
    seed=range(seeds),
    budget=[budget],
)
for run in runs:
    if run["method"] == "plain":
        run["base"] = run["levels"]
rows = study.run(ttopt_runs, runs, together=True)

printed = {(2**bits, "plain"): paper.PLAIN_ERRORS[bits] for bits in BITS}
printed |= {(2**bits, "ttopt-paper"): paper.QUANTIZED_ERRORS[bits] for bits in BITS}
study.save_figure("quantization", error_lines(rows, "levels", "levels of each variable"))
study.finish(function_table("Mean error", rows, ["levels", "method"], printed))
