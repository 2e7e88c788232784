"""Error against rank, 1 to 10: d = 10, 1e5 calls.

A given rank holds "adaptive" to it in every pass; by default it chooses its own.
"""

from experiments.common import paper
from experiments.common.function_report import error_lines, function_table, printed_for
from experiments.common.function_runs import RANK, function_rows
from experiments.common.methods import Method, Methods, parse_with_methods
from experiments.common.searches import Search
from ttopt_nb.functions import PAPER_FUNCTIONS
from ttopt_nb.scripts import Study, product, script_parser

# Each pair is the default, then --full.
SEEDS = 2, 10
BUDGET = 100_000
RANKS = range(1, 11)
METHODS: Methods = {
    "adaptive": Search("adaptive"),
    "ttopt-paper": Method(Search("paper"), in_paper=True),
}


def main() -> None:
    parser = script_parser(__file__, __doc__, budget="calls", function=PAPER_FUNCTIONS)
    flags, methods = parse_with_methods(parser, METHODS)
    seeds, budget = flags.seeds or SEEDS[flags.full], flags.budget or BUDGET
    study = Study(flags, f"{budget} calls, {seeds} seeds")

    cases = product(rank=RANKS, function=flags.function, budget=[budget])
    rows = function_rows(study, methods, cases, range(seeds))

    printed = printed_for(methods, paper.ERRORS, RANK)
    study.save_figure("rank", error_lines(rows, "rank", "rank", log_x=False))
    study.finish(function_table("Mean error", rows, "rank", printed))


if __name__ == "__main__":
    main()
