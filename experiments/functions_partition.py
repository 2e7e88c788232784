"""The paper's table against SOO, dSOO, LOGO and random search: d = 10, 1e5 calls.

The partition methods sample the box's centre first, which is the very optimum of Ackley and
Rastrigin, so every function is run on a shifted box too.
"""

from experiments.common import paper
from experiments.common.baselines.partition import dsoo, logo, random_search, soo
from experiments.common.function_report import error_map, function_table, printed_for
from experiments.common.function_runs import function_rows
from experiments.common.methods import Method, Methods, baseline, parse_with_methods
from experiments.common.searches import Search
from ttopt_nb.scripts import Study, product, script_parser, where

# Each pair is the default, then --full.
SEEDS = 2, 10
BUDGET = 30_000, 100_000
METHODS: Methods = {
    "adaptive": Search("adaptive"),
    "ttopt-paper": Method(Search("paper"), in_paper=True),
    "dsoo": Method(dsoo, in_paper=True, baseline=True, seed_share=0),  # it draws nothing
    "soo": baseline(soo),
    "logo": baseline(logo),
    "random": baseline(random_search),
}


def main() -> None:
    parser = script_parser(__file__, __doc__, budget="calls", function=paper.PARTITION_FUNCTIONS)
    flags, methods = parse_with_methods(parser, METHODS)
    seeds, budget = flags.seeds or SEEDS[flags.full], flags.budget or BUDGET[flags.full]
    study = Study(flags, f"{budget} calls, {seeds} seeds")

    cases = product(function=flags.function, shifted=[False, True], budget=[budget])
    rows = function_rows(study, methods, cases, range(seeds))

    given, shifted = where(rows, shifted=False), where(rows, shifted=True)
    printed = printed_for(methods, paper.PARTITION_ERRORS)
    study.save_figure("errors", error_map({"Given boxes": given, "Shifted boxes": shifted}))
    study.finish(
        function_table("Mean error on the given boxes", given, printed=printed),
        function_table("Mean error on shifted boxes", shifted),
        function_table("Seconds on the given boxes", given, value="seconds"),
        "" if budget == BUDGET[1] else f"The paper's runs had {BUDGET[1]} calls.",
    )


if __name__ == "__main__":
    main()
