"""The paper's Table 1: error and time of every method on F1 to F10, d = 10.

Baselines start at a random point, stay in the box, and restart until their budget is spent.
Derivatives are central differences whose points are charged to that budget.
`adaptive` has no grid; `adaptive-grid` is the same search on the 2^25 levels of `ttopt-paper`.
--full gives each 1e5 calls and 10 seeds; Nevergrad's three slow methods get a tenth of the seeds.
"""

from experiments.common import paper
from experiments.common.baselines.evolution import (
    Evolution,
    GeneticAlgorithm,
    OpenES,
    RestartedCmaEs,
)
from experiments.common.baselines.gradient import Scipy, newton
from experiments.common.baselines.libraries import Nevergrad
from experiments.common.function_report import error_map, function_table, printed_for
from experiments.common.function_runs import function_rows
from experiments.common.methods import Method, Methods, baseline, parse_with_methods
from experiments.common.searches import PAPER_LEVELS, Search, authors_package
from ttopt_nb.functions import PAPER_FUNCTIONS
from ttopt_nb.scripts import Study, product, script_parser

# Each pair is the default, then --full.
SEEDS = 2, 10
BUDGET = 5000, 100_000


def nevergrad(name: str) -> Method:
    return Method(Nevergrad(name), in_paper=True, baseline=True, needs="nevergrad", seed_share=0.1)


# A method is a function (problem, rng): add yours here, or with --add. The baselines' scales are
# in box widths, and the best that baselines_tuning.py found.
METHODS: Methods = {
    "adaptive": Search("adaptive"),
    "adaptive-grid": Method(Search("adaptive"), {"levels": PAPER_LEVELS}),
    "ttopt-paper": Method(Search("paper"), in_paper=True),
    "ga": baseline(Evolution(GeneticAlgorithm), sigma=0.03),
    "openes": baseline(Evolution(OpenES), sigma=0.05, step=0.003),
    "cmaes": baseline(Evolution(RestartedCmaEs), sigma=0.3),
    "de": nevergrad("DE"),
    "noisy-bandit": nevergrad("NoisyBandit"),
    "pso": nevergrad("PSO"),
    "bfgs": baseline(Scipy("BFGS")),
    "l-bfgs": baseline(Scipy("L-BFGS-B")),
    "cg": baseline(Scipy("CG")),
    "newton-cg": baseline(Scipy("Newton-CG")),
    "newton": baseline(newton),
    "trust-ncg": baseline(Scipy("trust-ncg")),
    "trust-exact": baseline(Scipy("trust-exact")),
    "package": Method(authors_package, when="asked", needs="ttopt"),
}


def main() -> None:
    parser = script_parser(__file__, __doc__, budget="calls", function=PAPER_FUNCTIONS)
    parser.add_argument("--shift", action="store_true", help="move each optimum off the centre")
    flags, methods = parse_with_methods(parser, METHODS)
    seeds, budget = flags.seeds or SEEDS[flags.full], flags.budget or BUDGET[flags.full]
    boxes = "shifted" if flags.shift else "given"
    study = Study(flags, f"{budget} calls, {seeds} seeds, {boxes} boxes")

    cases = product(function=flags.function, budget=[budget], shifted=[flags.shift])
    rows = function_rows(study, methods, cases, range(seeds))

    errors, seconds = printed_for(methods, paper.ERRORS), printed_for(methods, paper.SECONDS)
    if flags.shift:  # the paper has no such runs
        errors = seconds = {}
    study.save_figure("errors", error_map({f"Mean error after {budget} calls": rows}))
    study.finish(
        function_table("Mean error", rows, printed=errors),
        function_table("Seconds", rows, printed=seconds, value="seconds"),
        "" if flags.shift or budget == BUDGET[1] else f"The paper's runs had {BUDGET[1]} calls.",
    )


if __name__ == "__main__":
    main()
