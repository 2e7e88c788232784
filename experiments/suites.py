"""The adaptive search with default settings beyond the paper's tables, and its ablation.

large:     256 variables of 8 levels at 1e4 calls; 500 variables at 5e6 calls.
binary:    max-cut and knapsack at 1e4 calls, against the `ttopt` package at its best rank.
glasses:   two spin glasses at 1e3 to 1e5 calls, against annealing that is set for each.
bbob:      24 functions, d = 10, 2e4 calls. The seeds take instances 1 to 5 in turn.
pbo:       IOH's 25 pseudo-Boolean functions, 100 bits, 1e4 calls; bits flipped, then shuffled.
mixint:    COCO's 24 bbob-mixint functions, d = 10, 1e4 calls.
constrained: six standard problems, 1,000 calls, against SciPy's methods.
grids:     k of n sensors, and control with a dwell time, against annealing with feasible moves.
pipelines: four scikit-learn pipelines at 20, 50 and 100 trials, against TPE and random search.
optuna:    12 to 50 discrete variables inside Optuna, at 500 and 2,000 trials, against TPE.
ablation:  the search with one part removed at a time; the spin glasses get three times the seeds.

--add gives a row to large, bbob and pbo.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from experiments.benchmarks import bit_searches, constrained_grids, constrained_runs
from experiments.benchmarks.ablation import Case, ablation_table, mean_and_error
from experiments.benchmarks.bbob import bbob_run
from experiments.benchmarks.combinatorial import binary_runs, grid_optimum
from experiments.benchmarks.discrete_suites import (
    FIRST_INSTANCES,
    MIXINT_FUNCTIONS,
    PBO_FUNCTIONS,
    mixint_run,
    mixint_table,
    pbo_run,
    pbo_table,
)
from experiments.benchmarks.spin_glasses import GLASSES, glass_run
from experiments.benchmarks.tuning_runs import (
    DISCRETE,
    PIPELINES,
    pipeline_run,
    sampler_run,
    trials_table,
)
from experiments.common.baselines.libraries import (
    differential_evolution,
    dual_annealing,
    ipop_cmaes,
)
from experiments.common.function_report import function_table
from experiments.common.function_runs import function_rows, search_runs
from experiments.common.methods import (
    Method,
    add_flag_for_more_methods,
    added_methods,
    with_their_packages,
)
from experiments.common.searches import Search
from ttopt_nb.functions import BENCHMARKS
from ttopt_nb.scripts import (
    Row,
    Study,
    colour,
    distinct,
    installed,
    markdown,
    mean,
    number,
    panels,
    product,
    script_parser,
    spread,
    where,
)
from ttopt_nb.scripts.figures import GREY
from ttopt_nb.scripts.study import Work
from ttopt_nb.tt.selection import BEST_ROWS, RANDOM_ROWS

SEEDS = 2, 10  # each pair is the default, then --full
INSTANCES = 1, 5
BBOB_CALLS = 2000, 20_000
DISCRETE_CALLS = 10_000
PIPELINE_TRIALS = [20, 50, 100]
OPTUNA_TRIALS = [100], [500, 2000]
OPTUNA_SEEDS = 3  # at most
GLASS_SEED_FACTOR = 3  # in the ablation: each seed has a glass of its own, so the spread is wide
SEPARABLE = ["Alpine", "Exponential", "Qing", "Rastrigin", "Schwefel"]
ADAPTIVE = Search("adaptive")
SEARCHES = {"adaptive": Method(ADAPTIVE), "ttopt-paper": Method(Search("paper"))}
BBOB_METHODS = {
    "adaptive": Method(ADAPTIVE),
    "adaptive + polish": Method(ADAPTIVE, {"polish": True}),
    "ipop-cmaes": Method(ipop_cmaes, baseline=True),
    "scipy-de": Method(differential_evolution, baseline=True),
    "dual-annealing": Method(dual_annealing, baseline=True),
}
PBO_METHODS = SEARCHES | {
    "1+1-ea": Method(bit_searches.one_plus_one),
    "bit-annealing": Method(bit_searches.annealing),
    "gomea": Method(bit_searches.gomea, needs="gomea"),
}
BBOB_GROUPS = {
    "separable": 0,
    "moderate": 5,
    "ill-conditioned": 9,
    "multimodal": 14,
    "irregular": 19,
}
PACKAGE_RANKS = [2, 4, 8]
ABLATIONS: dict[str, Row] = {
    "whole search": {},
    "best rows for maxvol": {"selection": BEST_ROWS},
    "random rows for maxvol": {"selection": RANDOM_ROWS},
    "no cross passes": {"cross_rank": 1},
    "no learned order": {"linkage": False},
    "no climbs": {"climbs": False},
    "no deep passes": {"deep": False},
    "no perturbations": {"perturbation": False},
    "no runner-up": {"runner_up": False},
    "no pattern moves": {"pattern_move": False},
    "no jumps": {"jumps": 0},
    "no shuffling": {"shuffle": False},
    "no widening": {"widening": False},
}
# These parts never run on the other kind of variable.
DISCRETE_PARTS = ["no cross passes", "no learned order"]
CONTINUOUS_PARTS = ["no runner-up", "no pattern moves", "no jumps", "no widening"]
ABLATED_FUNCTIONS = [
    ("Griewank", 100_000),
    ("Michalewicz", 100_000),
    ("Rosenbrock", 10_000),
    ("Schaffer", 100_000),
    ("Schaffer", 1_000_000),
    ("Schwefel", 500),
]
STRUCTURED = {
    "epistasis": (7, "flipped"),
    "rugged": (10, "flipped"),
    "torus": (20, "flipped"),
    "traps": (24, "flipped"),
    "shuffled ring": (19, "shuffled"),
    "shuffled traps": (24, "shuffled"),
}


class Profile(NamedTuple):
    """What the flags say, for every suite."""

    study: Study
    full: bool
    budget: int | None  # in place of each suite's own
    seeds: range
    instances: range  # of max-cut and knapsack
    added: dict[str, Method]


def rows_of(
    profile: Profile, job: Callable[..., Row], methods: dict[str, Method], cases: list[Row]
) -> list[Row]:
    """`job` takes the method's function first."""
    works = []
    for name, method in with_their_packages(methods | profile.added).items():
        runs = [{"method": name} | case | method.options for case in cases]
        works.append(Work(functools.partial(job, method.run), runs))
    return profile.study.run_all(works)


def large(profile: Profile) -> str:
    calls = profile.budget or DISCRETE_CALLS
    grid = {"shifted": True, "dimension": 256, "levels": 8, "budget": calls}
    cases = [{"function": function} | grid for function in SEPARABLE]
    coarse = function_rows(profile.study, SEARCHES | profile.added, cases, profile.seeds)
    floor = {name: grid_optimum(name, 256, 8) - BENCHMARKS[name].minimum(256) for name in SEPARABLE}
    gaps = [row | {"error": abs(row["error"] - floor[row["function"]])} for row in coarse]
    calls = profile.budget or (5_000_000 if profile.full else 200_000)
    cases = product(function=["Exponential", "Qing"], dimension=[500], budget=[calls])
    fine = function_rows(profile.study, {"adaptive": SEARCHES["adaptive"]}, cases, profile.seeds)
    gap_table = function_table("Gap to the grid's optimum: d = 256, 8 levels, shifted", gaps)
    return gap_table + "\n\n" + function_table(f"Mean error: d = 500, {calls} calls", fine)


def binary(profile: Profile) -> str:
    cases = product(problem=["max-cut", "knapsack"], size=[50, 100], instance=profile.instances)
    methods = [{"method": "adaptive"}]
    if installed("ttopt", "the comparison with it"):
        methods += product(method=["package"], rank=PACKAGE_RANKS)
    runs = [
        method | case | {"seed": seed, "budget": profile.budget or DISCRETE_CALLS}
        for case in cases
        for method in methods
        for seed in profile.seeds
    ]
    rows, lines = profile.study.run(binary_runs, runs, together=True), []
    for case in cases:
        ours, optimum = (
            mean(where(rows, method="adaptive", **case), key) for key in ("value", "optimum")
        )
        package = max(mean(where(rows, rank=rank, **case), "value") for rank in PACKAGE_RANKS)
        figures = [number(value, ".1f") for value in (ours, package, optimum)]
        lines.append([*case.values(), *figures, number(1 - ours / optimum, ".2%")])
    header = [*cases[0], "adaptive", "package", "optimum", "our gap"]
    return markdown("Mean cut or profit; higher is better", header, lines)


def bbob(profile: Profile) -> str:
    if not installed("ioh", "BBOB"):
        return ""
    calls = profile.budget or BBOB_CALLS[profile.full]
    rows = rows_of(profile, bbob_run, BBOB_METHODS, product(seed=profile.seeds, budget=[calls]))
    lines = []
    figure, (panel,) = panels([f"BBOB, d = 10, {calls} calls"], 1)
    for method in distinct(rows, "method"):
        own = where(rows, method=method)
        by_seed = [mean(where(own, seed=seed), "share") for seed in distinct(own, "seed")]
        groups = np.split(
            np.mean([row["shares"] for row in own], axis=0), list(BBOB_GROUPS.values())[1:]
        )
        shares = [f"{group.mean():.2f}" for group in groups]
        lines.append([method, len(by_seed), spread(own, "share"), *shares])
        panel.barh(
            method,
            np.mean(by_seed),
            xerr=np.std(by_seed, ddof=min(len(by_seed) - 1, 1)),
            color=GREY if (BBOB_METHODS | profile.added)[method].baseline else colour(method),
        )
    panel.set(xlabel="share of the 51 targets reached")
    profile.study.save_figure("bbob", figure)
    header = ["method", "seeds", "all", *BBOB_GROUPS]
    return markdown(f"BBOB: share of targets reached in {calls} calls", header, lines)


def pbo(profile: Profile) -> str:
    if not installed("ioh", "the pseudo-Boolean suite"):
        return ""
    seeds, calls = profile.seeds, profile.budget or DISCRETE_CALLS
    cases = product(kind=FIRST_INSTANCES, function=PBO_FUNCTIONS, seed=seeds, budget=[calls])
    rows = rows_of(profile, pbo_run, PBO_METHODS, cases)
    return "\n\n".join(
        pbo_table(f"Pseudo-Boolean, {kind}: mean best value", where(rows, kind=kind))
        for kind in FIRST_INSTANCES
    )


def mixint(profile: Profile) -> str:
    if not (installed("cocoex", "bbob-mixint") and installed("cmaes", "bbob-mixint")):
        return ""
    methods = ["adaptive", "adaptive + polish", "cmaes-margin"]
    calls = profile.budget or DISCRETE_CALLS
    runs = product(method=methods, function=MIXINT_FUNCTIONS, seed=profile.seeds, budget=[calls])
    return mixint_table("bbob-mixint, d = 10", profile.study.run(mixint_run, runs), "cmaes-margin")


def constrained(profile: Profile) -> str:
    problems, methods = constrained_runs.PROBLEMS, constrained_runs.METHODS
    runs = product(
        problem=problems, method=methods, seed=profile.seeds[:5], budget=[profile.budget or 1000]
    )
    rows, lines = profile.study.run(constrained_runs.constrained_run, runs), []
    for method in methods:
        own = where(rows, method=method)
        errors = [[row["error"] for row in where(own, problem=name)] for name in problems]
        checks = f"{mean(own, 'constraint_calls'):.0f}"
        lines.append([method, *(number(np.median(each)) for each in errors), checks])
    note = "Up to 5 seeds; inf: no feasible point. Only the objective's calls count as budget."
    header = ["method", *problems, "calls of the constraints"]
    return markdown("With constraints: median relative error", header, lines, note)


def grids(profile: Profile) -> str:
    runs, methods = [], constrained_grids.METHODS
    for name, problem in constrained_grids.PROBLEMS.items():
        calls = profile.budget or problem.budget
        runs += product(problem=[name], method=methods, seed=profile.seeds, budget=[calls])
    return constrained_grids.grid_table(profile.study.run(constrained_grids.grid_run, runs))


def glasses(profile: Profile) -> str:
    budgets = [profile.budget] if profile.budget else [1000, 10_000, 100_000]
    cases = product(glass=GLASSES, method=["adaptive", "annealing"])
    runs = [case | run for case in cases for run in product(budget=budgets, seed=profile.seeds)]
    rows, lines = profile.study.run(glass_run, runs), []
    for case in cases:
        gaps = [mean_and_error(where(rows, budget=calls, **case), "gap") for calls in budgets]
        lines.append([*case.values(), *(f"{gap:.2f} ± {error:.2f}" for gap, error in gaps)])
    note = "Mean ± its standard error. Annealing knows its budget and the temperatures that suit."
    header = [*cases[0], *(f"{calls} calls" for calls in budgets)]
    return markdown("Spin glasses: gap to long runs, in %", header, lines, note)


def pipelines(profile: Profile) -> str:
    if not (installed("sklearn", "the pipelines") and installed("optuna", "the pipelines")):
        return ""
    marks = [profile.budget] if profile.budget else PIPELINE_TRIALS
    runs = product(
        problem=PIPELINES, method=["adaptive", "tpe", "random"], seed=profile.seeds, marks=[marks]
    )
    rows = profile.study.run(pipeline_run, runs)
    return trials_table("Pipelines: cross-validated loss", rows, ".4f")


def optuna(profile: Profile) -> str:
    if not installed("optuna", "the sampler"):
        return ""
    marks = [profile.budget] if profile.budget else OPTUNA_TRIALS[profile.full]
    seeds = profile.seeds[:OPTUNA_SEEDS]
    runs = product(problem=DISCRETE, method=["adaptive", "tpe"], seed=seeds, marks=[marks])
    rows = profile.study.run(sampler_run, runs)
    return trials_table("Inside Optuna: lowest value", rows, ".2f", timed=True)


def ablation(profile: Profile) -> str:
    def runs(calls: int, seeds: range = profile.seeds, **settings: Any) -> list[Row]:
        own = {"method": "adaptive", "budget": profile.budget or calls, **settings}
        return [own | {"seed": seed} for seed in seeds]

    on_functions = functools.partial(search_runs, ADAPTIVE)
    on_pbo, on_bbob = functools.partial(pbo_run, ADAPTIVE), functools.partial(bbob_run, ADAPTIVE)
    continuous, discrete, structured = {}, {}, {}
    for name, calls in ABLATED_FUNCTIONS:
        own = runs(calls, function=name, shifted=True)
        case = Case(on_functions, own, "error", -1, ".1e", together=True, floor=1e-12)
        continuous[f"{name}, {calls:.0e} calls"] = case
    for name in ("max-cut", "knapsack"):
        own = []
        for instance in profile.instances:
            own += runs(10_000, problem=name, size=100, instance=instance)
        discrete[name] = Case(binary_runs, own, "value", 1, ".1f", together=True)
    for name in GLASSES:
        own = runs(100_000, range(GLASS_SEED_FACTOR * len(profile.seeds)), glass=name)
        discrete[name] = Case(glass_run, own, "gap", -1, ".2f")
    if installed("ioh", "its part of the ablation"):
        continuous["BBOB, 5e+03 calls"] = Case(on_bbob, runs(5000)[:5], "share", 1, ".3f")
        for name, (function, kind) in STRUCTURED.items():
            own = runs(10_000, function=function, kind=kind)
            structured[name] = Case(on_pbo, own, "value", 1, ".1f")

    on_bits = {name: own for name, own in ABLATIONS.items() if name not in CONTINUOUS_PARTS}
    on_reals = {name: own for name, own in ABLATIONS.items() if name not in DISCRETE_PARTS}
    tables = [
        ("Ablation: errors, and BBOB's share", on_reals, continuous),
        ("Ablation: cut, profit, and gaps in %", on_bits, discrete),
        ("Ablation: pseudo-Boolean", on_bits, structured),
    ]
    return "\n\n".join(
        ablation_table(profile.study, title, parts, cases)
        for title, parts, cases in tables
        if cases
    )


SUITES = {
    "large": large,
    "binary": binary,
    "glasses": glasses,
    "bbob": bbob,
    "pbo": pbo,
    "mixint": mixint,
    "constrained": constrained,
    "grids": grids,
    "pipelines": pipelines,
    "optuna": optuna,
    "ablation": ablation,
}


def main() -> None:
    parser = script_parser(__file__, __doc__, budget="calls", suite=list(SUITES))
    add_flag_for_more_methods(parser)
    flags = parser.parse_args()
    added = added_methods(parser, flags, BBOB_METHODS | PBO_METHODS)
    seeds, instances = range(flags.seeds or SEEDS[flags.full]), range(1, INSTANCES[flags.full] + 1)
    study = Study(flags, f"{len(seeds)} seeds, {len(instances)} instances")
    profile = Profile(study, flags.full, flags.budget, seeds, instances, added)
    study.finish(*(SUITES[name](profile) for name in flags.suite))


if __name__ == "__main__":
    main()
