"""Standard constrained problems, and single runs on them: a job of `suites.py`.

G01 to G11 are from the CEC 2006 suite (Liang et al.). Each row of `rules` must be at most 0.
"""

import contextlib
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from ttopt_nb import minimize
from ttopt_nb.scripts import Row
from ttopt_nb.support.arrays import Floats

_FEASIBLE = 1e-6  # every method is judged by this


class Constrained(NamedTuple):
    fun: Callable[[Floats], Any]
    rules: Callable[[Floats], Any]
    bounds: Sequence[tuple[float, float]]
    optimum: float
    equal: bool = False  # the rules are equalities
    linear: bool = False


def _g01_rules(x: Floats) -> list[float]:
    pairs = [2 * (x[i] + x[j]) + x[9 + i] + x[9 + j] - 10 for i, j in ((0, 1), (0, 2), (1, 2))]
    return [*pairs, *(x[9:12] - 8 * x[:3]), *(x[9:12] - 2 * x[3:9:2] - x[4:9:2])]


def _g09(x: Floats) -> float:
    first = (x[0] - 10) ** 2 + 5 * (x[1] - 12) ** 2 + x[2] ** 4 + 3 * (x[3] - 11) ** 2
    rest = 10 * x[4] ** 6 + 7 * x[5] ** 2 + x[6] ** 4 - 4 * x[5] * x[6] - 10 * x[5] - 8 * x[6]
    return float(first + rest)


def _g09_rules(x: Floats) -> list[float]:
    return [
        2 * x[0] ** 2 + 3 * x[1] ** 4 + x[2] + 4 * x[3] ** 2 + 5 * x[4] - 127,
        7 * x[0] + 3 * x[1] + 10 * x[2] ** 2 + x[3] - x[4] - 282,
        23 * x[0] + x[1] ** 2 + 6 * x[5] ** 2 - 8 * x[6] - 196,
        4 * x[0] ** 2 + x[1] ** 2 - 3 * x[0] * x[1] + 2 * x[2] ** 2 + 5 * x[5] - 11 * x[6],
    ]


PROBLEMS = {
    "G01": Constrained(
        lambda x: 5 * (x[:4] - x[:4] ** 2).sum() - x[4:].sum(),
        _g01_rules,
        [(0, 1)] * 9 + [(0, 100)] * 3 + [(0, 1)],
        -15.0,
        linear=True,
    ),
    "G03": Constrained(lambda x: -1e5 * x.prod(), lambda x: [x @ x - 1], [(0, 1)] * 10, -1.0, True),
    "G06": Constrained(
        lambda x: (x[0] - 10) ** 3 + (x[1] - 20) ** 3,
        lambda x: [100 - ((x - 5) ** 2).sum(), ((x - [6, 5]) ** 2).sum() - 82.81],
        [(13, 100), (0, 100)],
        -6961.81387558,
    ),
    "G08": Constrained(
        lambda x: -(np.sin(2 * np.pi * x) ** [3, 1]).prod() / (x[0] ** 3 * x.sum()),
        lambda x: [x[0] ** 2 - x[1] + 1, 1 - x[0] + (x[1] - 4) ** 2],
        [(1e-6, 10)] * 2,
        -0.0958250414180,
    ),
    "G09": Constrained(_g09, _g09_rules, [(-10, 10)] * 7, 680.630057374),
    "G11": Constrained(
        lambda x: x[0] ** 2 + (x[1] - 1) ** 2,
        lambda x: [x[1] - x[0] ** 2],
        [(-1, 1)] * 2,
        0.75,
        True,
    ),
}
METHODS = ["adaptive", "adaptive + polish", "scipy-de", "cobyqa"]


class _Spent(Exception):
    pass


def constrained_run(problem: str, method: str, seed: int, budget: int) -> Row:
    """The relative error of the best feasible point. SciPy's methods get restarts."""
    case, rng = PROBLEMS[problem], np.random.default_rng(seed)
    calls, checks, best = 0, 0, math.inf

    def fun(x: Floats) -> float:
        nonlocal calls, best
        if calls == budget:
            raise _Spent
        calls, value, rows = calls + 1, float(case.fun(x)), np.array(case.rules(x))
        if (abs(rows) if case.equal else rows).max() <= _FEASIBLE:
            best = min(best, value)
        return value

    def rules(x: Floats) -> Any:
        nonlocal checks
        checks += 1
        if checks > 100 * budget and method == "scipy-de":  # it may never find a feasible point
            raise _Spent
        return case.rules(x)

    # Differential evolution cannot hit an exact equality.
    slack = _FEASIBLE if case.equal and method == "scipy-de" else 0.0
    limit: Any = optimize.NonlinearConstraint(rules, -slack if case.equal else -np.inf, slack)
    if case.linear:
        origin, *units = map(case.rules, np.eye(len(case.bounds) + 1, len(case.bounds), -1))
        limit = optimize.LinearConstraint(np.subtract(units, origin).T, ub=np.negative(origin))
    with contextlib.suppress(_Spent), warnings.catch_warnings(action="ignore"):
        if method not in ("scipy-de", "cobyqa"):
            polish = "polish" in method
            minimize(fun, case.bounds, constraints=limit, budget=budget, polish=polish, rng=rng)
        while method == "scipy-de":
            optimize.differential_evolution(fun, case.bounds, constraints=limit, tol=1e-9, seed=rng)
        while method == "cobyqa":
            start = rng.uniform(*np.transpose(case.bounds))
            optimize.minimize(fun, start, method="COBYQA", bounds=case.bounds, constraints=limit)
    error = abs(best - case.optimum) / abs(case.optimum)
    return {"error": error, "calls": calls, "constraint_calls": checks}
