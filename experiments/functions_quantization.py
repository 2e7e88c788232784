"""Plain against quantized modes, on grids of 2^8 to 2^20 levels: d = 10, 1e5 calls.

"plain" is the published algorithm with one mode for each variable; "ttopt-paper" has binary digits.
"""

from experiments.common import paper
from experiments.common.function_report import Printed, error_lines, function_table, printed_for
from experiments.common.function_runs import function_rows
from experiments.common.methods import Method, Methods, parse_with_methods
from experiments.common.searches import Search
from ttopt_nb.functions import PAPER_FUNCTIONS
from ttopt_nb.scripts import Study, product, script_parser

# Each pair is the default, then --full.
SEEDS = 2, 10
BUDGET = 100_000
BITS = range(8, 21, 2)
METHODS: Methods = {
    "adaptive": Search("adaptive"),
    "ttopt-paper": Method(Search("paper"), in_paper=True),
    "plain": Method(Search("paper", in_digits=False), in_paper=True),
}


def main() -> None:
    parser = script_parser(__file__, __doc__, budget="calls", function=PAPER_FUNCTIONS)
    flags, methods = parse_with_methods(parser, METHODS)
    seeds, budget = flags.seeds or SEEDS[flags.full], flags.budget or BUDGET
    study = Study(flags, f"{budget} calls, {seeds} seeds")

    cases = product(levels=[2**bits for bits in BITS], function=flags.function, budget=[budget])
    rows = function_rows(study, methods, cases, range(seeds))

    printed: Printed = {}
    for bits in BITS:
        errors = {"plain": paper.PLAIN_ERRORS[bits], "ttopt-paper": paper.QUANTIZED_ERRORS[bits]}
        printed |= printed_for(methods, errors, 2**bits)
    study.save_figure("quantization", error_lines(rows, "levels", "levels of each variable"))
    study.finish(function_table("Mean error", rows, "levels", printed))


if __name__ == "__main__":
    main()
