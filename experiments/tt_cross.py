"""Models: beside teneva and `scipy.stats.sobol_indices`, and whether a success can be trusted.

Beside teneva, every grid has 32 levels, both sides get the same batched NumPy objective, and errors
are taken on the same 5,000 other points, relative to the function's standard deviation. teneva gets
its best of three rates of growth, with its cache for the calls and without it for the time; its
test of convergence is switched off and its stop is free. All times are taken afresh, so run it on
an idle machine.
"""

from threadpoolctl import threadpool_limits

from experiments.benchmarks.models.beside_teneva import (
    TOLERANCE,
    model_rows,
    models_figure,
    models_table,
)
from experiments.benchmarks.models.functions import BY_KIND, ON_GRIDS, UNCERTAIN
from experiments.benchmarks.models.growth import DIMENSIONS, growth_row, growth_table
from experiments.benchmarks.models.measures import LEVELS
from experiments.benchmarks.models.optima import RANDOM_TENSORS, optima_row, optima_table
from experiments.benchmarks.models.sobol import sobol_errors, sobol_table
from experiments.benchmarks.models.trust import TRUST_TOLERANCES, trust_errors, trust_table
from ttopt_nb.functions import BENCHMARKS
from ttopt_nb.scripts import Row, Study, installed, product, script_parser

PARTS = ["teneva", "optima", "growth", "sobol", "trust"]
# Each pair is the default, then --full.
SEEDS = 1, 3
BUDGET = 100_000, 300_000
SOBOL_SEEDS = 2, 10
TRUST_SEEDS = range(500, 501), range(500, 506)


def main() -> None:
    parser = script_parser(
        __file__,
        __doc__,
        budget="calls, beside teneva",
        part=PARTS,
        function=list(ON_GRIDS),
        tensor=[*BENCHMARKS, *RANDOM_TENSORS],
        kind=list(BY_KIND),
    )
    flags = parser.parse_args()
    seeds, budget = range(flags.seeds or SEEDS[flags.full]), flags.budget or BUDGET[flags.full]
    study = Study(flags, f"{len(seeds)} seeds, up to {budget} calls, tolerance {TOLERANCE}")
    has_peer = installed("teneva", "the comparison with it")
    tables = []

    with threadpool_limits(1, user_api="blas"):
        if "teneva" in flags.part:
            cases = product(function=flags.function, seed=seeds, budget=[budget])
            rows = [row for case in cases for row in model_rows(**case, has_peer=has_peer)]
            study.include(rows)
            study.save_figure("errors", models_figure(rows))
            tables.append(models_table(rows))
        if "optima" in flags.part and has_peer:
            rows = [optima_row(**case) for case in product(case=flags.tensor, seed=seeds)]
            study.include(rows)
            tables.append(optima_table(rows))
        if "growth" in flags.part:
            rows = [growth_row(**case) for case in product(levels=[LEVELS, None], d=DIMENSIONS)]
            study.include(rows)
            tables.append(growth_table(rows))
    if "sobol" in flags.part:
        runs = product(function=UNCERTAIN, seeds_count=[flags.seeds or SOBOL_SEEDS[flags.full]])
        tables.append(sobol_table(study.run(sobol_errors, runs)))
    if "trust" in flags.part:
        ways: Row = {"on_grid": [False, True], "tolerance": TRUST_TOLERANCES}
        runs = []
        for kind in flags.kind:
            runs += product(
                kind=[kind], function=BY_KIND[kind], **ways, seed=TRUST_SEEDS[flags.full]
            )
        tables.append(trust_table(study.run(trust_errors, runs)))
    study.finish(*tables)


if __name__ == "__main__":
    main()
