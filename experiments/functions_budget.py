"""Error against budget, 1e4 to 1e7 calls: d = 10.

With either search a short run is the beginning of a longer one, so one run gives every budget.
An added method is read in the same way: by its best so far in the longest run.
"""

from experiments.common import paper
from experiments.common.function_report import error_lines, function_table, printed_for
from experiments.common.function_runs import function_rows
from experiments.common.methods import Method, Methods, parse_with_methods
from experiments.common.searches import Search
from ttopt_nb.functions import PAPER_FUNCTIONS
from ttopt_nb.scripts import Study, product, script_parser

# Each pair is the default, then --full.
SEEDS = 2, 10
BUDGET = 1_000_000, 10_000_000
FEWEST_SHOWN = 10_000
METHODS: Methods = {
    "adaptive": Search("adaptive"),
    "ttopt-paper": Method(Search("paper"), in_paper=True),
}


def main() -> None:
    parser = script_parser(__file__, __doc__, budget="the most calls", function=PAPER_FUNCTIONS)
    flags, methods = parse_with_methods(parser, METHODS)
    seeds, budget = flags.seeds or SEEDS[flags.full], flags.budget or BUDGET[flags.full]
    study = Study(flags, f"up to {budget} calls, {seeds} seeds")

    cases = product(function=flags.function, budget=[budget])
    rows = [
        row | {"budget": calls, "error": abs(error)}
        for row in function_rows(study, methods, cases, range(seeds))
        for calls, error in row["curve"]
        if calls >= min(FEWEST_SHOWN, budget)
    ]

    printed = printed_for(methods, paper.ERRORS, 100_000)
    study.save_figure("budget", error_lines(rows, "budget", "calls"))
    study.finish(function_table("Mean error", rows, "budget", printed))


if __name__ == "__main__":
    main()
