"""The paper's two dimension tables: error and time at d = 10, 50, 100 and 500, with 1e4 d calls.

--full runs 10 seeds, and a tenth of them at d = 500.
"""

import math

from experiments.common import paper
from experiments.common.function_report import Printed, error_lines, function_table, printed_for
from experiments.common.function_runs import function_rows
from experiments.common.methods import Method, Methods, parse_with_methods
from experiments.common.searches import Search
from ttopt_nb.scripts import Study, product, script_parser

# Each pair is the default, then --full.
SEEDS = 2, 10
DIMENSIONS = [10, 50], [10, 50, 100, 500]
CALLS = 10_000  # for each variable
METHODS: Methods = {
    "adaptive": Search("adaptive"),
    "ttopt-paper": Method(Search("paper"), in_paper=True),
}


def main() -> None:
    parser = script_parser(
        __file__, __doc__, budget="calls for each variable", function=paper.SCALABLE_FUNCTIONS
    )
    flags, methods = parse_with_methods(parser, METHODS)
    seeds, calls = flags.seeds or SEEDS[flags.full], flags.budget or CALLS
    dimensions = DIMENSIONS[flags.full]
    study = Study(flags, f"d = {dimensions}, {calls} d calls, {seeds} seeds")

    rows = []
    errors: Printed = {}
    seconds: Printed = {}
    for d in dimensions:
        cases = product(function=flags.function, dimension=[d], budget=[calls * d])
        own_seeds = seeds if d < 500 else math.ceil(seeds / 10)
        rows += function_rows(study, methods, cases, range(own_seeds))
        errors |= printed_for(methods, {"ttopt-paper": paper.DIMENSION_ERRORS[d]}, d)
        seconds |= printed_for(methods, {"ttopt-paper": paper.DIMENSION_SECONDS[d]}, d)

    study.save_figure("dimension", error_lines(rows, "dimension", "variables"))
    study.finish(
        function_table("Mean error", rows, "dimension", errors),
        function_table("Seconds", rows, "dimension", seconds, "seconds"),
    )


if __name__ == "__main__":
    main()
