"""`scipy_method`, held to what SciPy's own methods do with the same arguments."""

import math

import numpy as np
import pytest
from scipy import optimize

from ttopt_nb.integrations import scipy_method


def shifted(x, centre):
    return np.sum((x - centre) ** 2)


def test_scipys_bounds_constraints_args_and_callbacks():
    seen, common = (
        [],
        {"method": scipy_method, "args": (1.0,), "options": {"budget": 800, "rng": 0}},
    )
    limit = {"type": "ineq", "fun": lambda x: 1 - x.sum()}
    result = optimize.minimize(
        shifted,
        [9, 0],
        bounds=optimize.Bounds(-2, 2),
        constraints=limit,
        callback=seen.append,
        **common,
    )
    assert result.x == pytest.approx([0.5, 0.5], abs=1e-5) and result.nfev == 800
    assert seen[-1].tolist() == result.x.tolist() and result.status == 0

    def stop(intermediate_result):
        if intermediate_result.fun < 0.01:
            raise StopIteration

    result = optimize.minimize(
        shifted, [0, 0], bounds=[(-2, 2)] * 2, callback=stop, tol=1e-9, **common
    )
    assert result.fun < 0.01 and result.nfev < 800
    for bounds in (None, [(0, None)] * 2):
        with pytest.raises(ValueError, match="finite bounds"):
            optimize.minimize(shifted, [0, 0], bounds=bounds, **common)


def run(method=scipy_method, fun=optimize.rosen, bounds=((-2, 2),) * 2, **keywords):
    return optimize.minimize(fun, [-1, 1], bounds=bounds, method=method, **keywords)


@pytest.mark.filterwarnings("error::scipy.optimize.OptimizeWarning")
@pytest.mark.parametrize("options", [{"ftol": 1e-9}, {"xatol": 1e-3, "maxiter": None}])
def test_scipys_tolerances_are_accepted(options):
    assert run(options={"budget": 50} | options).nfev == 50


def test_an_unknown_option_is_accepted_with_scipys_warning():
    for method in ("Powell", scipy_method):
        with pytest.warns(optimize.OptimizeWarning, match="Unknown solver options: budgt"):
            run(method, options={"budgt": 10, "maxfev": 50})


@pytest.mark.parametrize("bounds", [[(2, 3)], optimize.Bounds([2], [3])])
def test_one_pair_of_bounds_serves_all_variables(bounds):
    result = run(fun=sum, bounds=bounds, options={"budget": 100})
    assert result.x.tolist() == run("L-BFGS-B", sum, bounds).x.tolist() == [2, 2]


def stop_at_once(intermediate_result):
    raise StopIteration


@pytest.mark.parametrize(
    "keywords",
    [
        {"options": {"maxfev": 30}},
        {"options": {"maxiter": 1}},
        {"options": {"maxiter": 1, "maxfev": np.inf}},
        {"callback": stop_at_once},
        {"callback": lambda x: next(iter(()))},
    ],
)
def test_a_run_that_is_cut_off_ends_as_scipys_does(keywords):
    ours, theirs = run(**keywords), run("Powell", **keywords)
    assert (ours.success, ours.status, ours.message) == (False, theirs.status, theirs.message)
    assert ours.fun == optimize.rosen(ours.x)


def test_the_other_statuses():
    assert run(options={"maxfev": 5000, "target": 1.0}).status == 0
    assert run(fun=lambda x: np.nan, options={"budget": 20}).status == 3
    assert run(constraints=optimize.LinearConstraint([1, 1], 9)).status == 4


@pytest.mark.parametrize(("kind", "expected"), [("INEQ", [1, 1]), ("Eq", [1.5, 1.5])])
def test_the_type_of_a_constraint_may_have_capitals(kind, expected):
    keywords = {
        "fun": lambda x: shifted(x, 1),
        "constraints": {"type": kind, "fun": lambda x: 3 - x.sum()},
    }
    assert run("SLSQP", **keywords).x == pytest.approx(expected, abs=1e-4)
    assert run(options={"budget": 500, "rng": 0}, **keywords).x == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("kept", "rule", "expected"),
    [
        (
            optimize.LinearConstraint([1, -1], 1e-3, keep_feasible=True),
            lambda x: math.log(x[0] - x[1]),
            [0.5, -0.5],
        ),
        (
            optimize.Bounds([0, -2], 2, keep_feasible=[True, False]),
            lambda x: math.sqrt(x[0]) - 1,
            [1, 0],
        ),
    ],
)
@pytest.mark.parametrize("levels", [None, 41])
def test_functions_are_called_only_where_the_rows_to_keep_hold(kept, rule, expected, levels):
    result = run(
        fun=lambda x: x @ x,
        constraints=[optimize.NonlinearConstraint(rule, -1e-12, np.inf), kept],
        options={"budget": 500, "rng": 0, "levels": levels},
    )
    assert result.success and result.x == pytest.approx(expected, abs=1e-4)
