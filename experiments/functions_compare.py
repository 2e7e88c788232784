"""The paper's Table 1: error and time of every method on F1 to F10, d = 10.

--full gives each 1e5 calls and 10 seeds; Nevergrad's three slow methods get a tenth of the seeds.
Baselines start at a random point, stay in the box, and restart until their budget is spent.
Derivatives are central differences whose points are charged to that budget.
`adaptive` has no grid; `adaptive-grid` is the same search on the 2^25 levels of `ttopt-paper`.
"""

from ttopt_nb.baselines.catalogue import NEEDS_NEVERGRAD
from ttopt_nb.functions import PAPER_FUNCTIONS
from ttopt_nb.scripts import installed, product, script_parser, where
from ttopt_nb.study import paper
from ttopt_nb.study.function_report import error_map, function_table
from ttopt_nb.study.function_runs import baseline_run, ttopt_runs, with_scales
from ttopt_nb.study.study import LabelledStudy

SEEDS = 2, 10  # each pair: the short profile, then --full
BUDGET = 5000, 100_000
OURS, GRID = ["adaptive", "adaptive-grid", "ttopt-paper"], 2**25
METHODS = list(dict.fromkeys([*OURS, *paper.ERRORS]))

parser = script_parser(__file__, __doc__, budget="calls", method=METHODS, function=PAPER_FUNCTIONS)
parser.add_argument("--shift", action="store_true", help="move each optimum off the box's centre")
flags = parser.parse_args()
seeds = flags.seeds or SEEDS[flags.full]
budget = flags.budget or BUDGET[flags.full]
study = LabelledStudy(
    flags, f"{budget} calls, {seeds} seeds, {'shifted' if flags.shift else 'given'} boxes"
)

methods = flags.method
if set(methods) & set(NEEDS_NEVERGRAD) and not installed("nevergrad", ", ".join(NEEDS_NEVERGRAD)):
    methods = [method for method in methods if method not in NEEDS_NEVERGRAD]
runs = product(
    method=methods,
    function=flags.function,
    seed=range(seeds),
    budget=[budget],
    shifted=[flags.shift],
)
runs = [run for run in runs if run["method"] not in NEEDS_NEVERGRAD or run["seed"] < seeds / 10]
ours = [
    run | {"method": "adaptive", "levels": GRID} if run["method"] == "adaptive-grid" else run
    for run in runs
    if run["method"] in OURS
]
rows = study.run(ttopt_runs, ours, together=True)
for row in where(rows, levels=GRID):
    row["method"] = "adaptive-grid"
others = [run for run in runs if run["method"] not in OURS]
rows += study.run(baseline_run, with_scales(others))

study.save_figure("errors", error_map({f"Mean error after {budget} calls": rows}))
study.finish(
    function_table("Mean error", rows, ["method"], None if flags.shift else paper.ERRORS),
    function_table("Seconds", rows, ["method"], None if flags.shift else paper.SECONDS, "seconds"),
)
