"""`constraints=`, against optima that are known in closed form or by brute force."""

import itertools
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    linear_sum_assignment,
    linprog,
)
from scipy.sparse import csr_array, diags_array, random_array

from experiments.benchmarks.constrained_runs import constrained_run
from ttopt_nb import Choice, Integer, Log, maximize, minimize
from ttopt_nb.runtime.constraints import repair
from ttopt_nb.runtime.constraints.row_projection import project_row_by_row
from ttopt_nb.runtime.constraints.rows import read_constraints
from ttopt_nb.runtime.options import Options
from ttopt_nb.support import clock


def on_simplex(point):
    """The nearest point of the simplex."""
    ordered = np.sort(point)[::-1]
    return np.maximum(point - ((ordered.cumsum() - 1) / np.arange(1, len(point) + 1)).max(), 0)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_a_quadratic_on_the_simplex(spy, seed):
    rng = np.random.default_rng(seed)
    centre = rng.dirichlet(np.ones(8)) if seed % 2 else rng.normal(0.1, 0.3, 8)
    fun = spy(lambda x: np.sum((x - centre) ** 2))
    whole = LinearConstraint(np.ones(8), 1, 1)
    result = minimize(fun, [(0, 1)] * 8, constraints=whole, budget=3000, rng=seed)
    assert result.fun - np.sum((on_simplex(centre) - centre) ** 2) < 1e-8
    points = np.array(fun.points)
    assert abs(points.sum(axis=1) - 1).max() <= 1e-10 and points.min() >= 0
    assert result.maxcv <= 1e-10 and result.nfev == len(set(fun.points)) == len(points)


@pytest.mark.parametrize("seed", range(3))
def test_seven_of_sixty(spy, seed):
    gains = np.random.default_rng(seed).random(60)
    fun, seven = spy(lambda x: gains @ x), LinearConstraint(csr_array(np.ones((1, 60))), 7, 7)
    options = {"target": np.sort(gains)[-7:].sum() - 1e-9, "budget": 30_000, "rng": seed}
    result = maximize(fun, [Integer(0, 1)] * 60, constraints=[seven], **options)
    assert set(np.flatnonzero(result.x)) == set(np.argsort(gains)[-7:])
    assert {sum(x) for x in fun.points} == {7}


def test_an_assignment():
    costs = np.random.default_rng(0).random((5, 5))
    once = [
        LinearConstraint(np.kron(*pair), 1, 1)
        for pair in itertools.permutations([np.eye(5), np.ones(5)])
    ]
    best = costs[linear_sum_assignment(costs)].sum()
    result = minimize(
        lambda x: costs.ravel() @ x,
        [Integer(0, 1)] * 25,
        constraints=once,
        target=best + 1e-12,
        rng=0,
    )
    assert result.fun == pytest.approx(best)


@pytest.mark.parametrize("lowest", [-np.inf, 1.0], ids=["ball", "sphere"])
@pytest.mark.slow
def test_a_linear_function_on_a_ball(spy, lowest):
    slope = np.arange(1.0, 6.0)
    fun, ball = spy(lambda x: slope @ x), NonlinearConstraint(lambda x: x @ x, lowest, 1)
    result = minimize(fun, [(-2, 2)] * 5, constraints=ball, budget=1500, rng=0)
    assert result.fun == pytest.approx(-np.linalg.norm(slope), abs=1e-4)
    assert max(np.dot(x, x) for x in fun.points) <= 1 + 1e-10 * (lowest == 1)


def test_a_small_feasible_set_is_searched_whole(spy):
    fun = spy(lambda x: np.sin(x @ [1, 2, 3]))
    odd = NonlinearConstraint(lambda x: np.nan if x[0] == 2 else x.sum() % 2, 1, 1)
    result = minimize(fun, [Integer(0, 3)] * 3, constraints=odd, rng=0)
    feasible = [x for x in itertools.product(range(4), repeat=3) if sum(x) % 2 and x[0] != 2]
    assert sorted(fun.points) == feasible and "every feasible point" in result.message


def test_a_grid_is_kept_to():
    whole = LinearConstraint(np.ones(4), 1, 1)
    centre = np.array([0.12, 0.31, 0.48, 0.09])
    result = minimize(
        lambda x: np.sum((x - centre) ** 2),
        [(0, 1)] * 4,
        levels=11,
        constraints=whole,
        budget=200,
        rng=0,
    )
    assert result.x == pytest.approx([0.1, 0.3, 0.5, 0.1])


def test_named_variables_reach_a_constraint_as_a_dict():
    space = {"rate": Log(1e-9, 1), "kind": Choice(["a", "b"])}
    limit = NonlinearConstraint(lambda p: p["rate"] * {"a": 1e6, "b": 1e4}[p["kind"]], 0, 1)
    result = maximize(lambda p: p["rate"], space, constraints=limit, budget=300, rng=0)
    assert result.params == {"rate": pytest.approx(1e-4), "kind": "b"}


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("bounds", [[(0, 1)] * 3, [Integer(0, 1)] * 3], ids=["real", "binary"])
def test_nothing_feasible_ends_the_run_and_says_so(spy, bounds, noisy):
    fun = spy(sum)
    result = minimize(fun, bounds, constraints=LinearConstraint(np.ones(3), 5, 6), noisy=noisy)
    assert (result.success, fun.points, result.maxcv) == (False, [], pytest.approx(2))
    assert "no feasible point" in result.message


def test_a_feasible_failure_beats_an_infeasible_point():
    result = minimize(lambda x: np.nan, [(0, 1)], constraints=LinearConstraint([1], 0.9), budget=20)
    assert result.x[0] >= 0.9 and result.maxcv == 0 and not result.success


@pytest.mark.parametrize(
    ("constraint", "cause"),
    [
        ({"type": "leq", "fun": sum}, "ineq"),
        (sum, "LinearConstraint"),
        (LinearConstraint(np.ones(3), 0, 1), "2 columns"),
        (LinearConstraint([1, 0], 2, 1), "never hold"),
        (LinearConstraint([1, 1], 0, 1), "holds no numbers"),
        (NonlinearConstraint(lambda x: [1, 2], [0, 0, 0], 1), "each of its 2 values"),
    ],
)
def test_a_bad_constraint_is_refused_by_name(constraint, cause):
    with pytest.raises(ValueError, match=rf"constraints\[0\].*{cause}"):
        minimize(lambda x: 1 / 0, [(0, 1), Choice(["a", "b"])], constraints=constraint)


def test_a_hundred_random_half_spaces(spy):
    matrix, fun = np.random.default_rng(0).normal(size=(100, 5)), spy(sum)
    limit = LinearConstraint(matrix, -np.inf, 0.5)
    result = minimize(fun, [(-1, 1)] * 5, constraints=limit, budget=1000, rng=0)
    best = linprog(np.ones(5), matrix, np.full(100, 0.5), bounds=(-1, 1)).fun
    assert result.fun < 0.9 * best < 0 and (matrix @ np.transpose(fun.points)).max() <= 0.5


def test_a_linear_program_finds_the_one_feasible_corner_of_a_grid():
    rng = np.random.default_rng(0)
    matrix, hidden = rng.integers(-9, 10, (12, 16)), rng.integers(4, size=16)
    exact = LinearConstraint(matrix, matrix @ hidden, matrix @ hidden)
    result = minimize(sum, [Integer(0, 3)] * 16, constraints=exact, budget=1, rng=0)
    assert result.success and result.maxcv == 0


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("linear", [True, False])
def test_tolerances_follow_the_scale(unit, linear):
    ends = 30 * unit, 30 * unit
    total = LinearConstraint([1, 1], *ends) if linear else NonlinearConstraint(sum, *ends)
    result = maximize(
        lambda x: x[0] * x[1], [(unit, 50 * unit)] * 2, constraints=total, budget=300, rng=0
    )
    assert result.x.sum() / unit == pytest.approx(30, 1e-9) and result.x[0] / unit == pytest.approx(
        15, 1e-3
    )


def test_scipys_dicts_and_bounds():
    constraints = [
        {"type": "eq", "fun": lambda x, total: x[0] + x[1] - total, "args": (1,)},
        {"type": "ineq", "fun": lambda x: x[2] - 0.25},
        Bounds([0.7, -1, -1], 1),
    ]
    result = minimize(lambda x: x @ x, [(-1, 1)] * 3, constraints=constraints, budget=600, rng=0)
    assert result.x == pytest.approx([0.7, 0.3, 0.25], abs=1e-5)


@pytest.mark.slow
def test_g08():
    assert (
        np.median(
            [constrained_run("G08", "adaptive", seed, 1000)["error"] for seed in range(20, 25)]
        )
        < 1e-6
    )


def test_a_sparse_matrix_stays_sparse():
    size = 4000  # dense, it would take 128 MB
    rising = LinearConstraint(
        diags_array([1.0, -1.0], offsets=[0, 1], shape=(size - 1, size)), ub=0.5
    )
    minimize(sum, [(0, 1)] * 2, constraints=LinearConstraint([1, 1], 1), budget=30)
    tracemalloc.start()
    result = minimize(np.sum, [(0, 1)] * size, constraints=rising, budget=20, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.nfev == 20 and result.maxcv == 0 and peak < 90e6


class Tensor:
    """As torch's with a gradient: `size` is a method, and NumPy may not read it."""

    def __init__(self, values):
        self._values = np.asarray(values)

    def size(self):
        return self._values.shape

    def tolist(self):
        return self._values.tolist()

    def __array__(self, *args, **keywords):
        raise RuntimeError("Can't call numpy() on Tensor that requires grad")


@pytest.mark.parametrize(
    ("plain", "wrapped"),
    [
        (lambda x: x @ x, lambda x: Tensor(x @ x)),
        (lambda x: x**2, lambda x: Tensor(x**2)),
        (lambda x: x**2, lambda x: [Tensor(each**2) for each in x]),
    ],
    ids=["scalar", "vector", "list"],
)
@pytest.mark.parametrize("entry", [(-3, 3), Integer(-3, 3)], ids=["real", "grid"])
def test_a_constraint_may_return_tensors(plain, wrapped, entry):
    first, second = (
        minimize(sum, [entry] * 3, constraints=NonlinearConstraint(fun, 0, 4), budget=30, rng=0)
        for fun in (plain, wrapped)
    )
    assert second.success and (second.x.tolist(), second.fun) == (first.x.tolist(), first.fun)


@pytest.fixture
def ticking(monkeypatch):
    """Makes a constraint cost 2 ms on the run's clock, which nothing else moves."""
    now = [0.0]
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=lambda: now[0]))

    def slowed(fun):
        def slow(x):
            now[0] += 0.002
            return fun(x)

        return slow

    return slowed, now


@pytest.mark.parametrize(
    ("bounds", "options"),
    [
        ([(0, 1)] * 3, {}),
        ([(0, 1)] * 500, {}),  # the slopes of one repair take longer than the timeout
        ([Integer(0, 1)] * 40, {}),
        ([(0, 1)] * 3, {"noisy": True}),
        ([(0, 1)] * 3, {"method": "paper"}),
        ([(0, 1)] * 3, {"journal": "calls.csv"}),
    ],
    ids=["real", "500 reals", "bits", "noisy", "paper", "journal"],
)
def test_a_timeout_ends_the_search_for_a_feasible_point(
    ticking, bounds, options, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    slowed, now = ticking
    never = NonlinearConstraint(slowed(sum), -np.inf, -1)
    result = minimize(lambda x: 1 / 0, bounds, constraints=never, timeout=0.5, rng=0, **options)
    assert 0.5 <= now[0] < 0.52 and not result.success and result.maxcv >= 1
    assert "time is up" in result.message and "no feasible point" in result.message


@pytest.mark.parametrize("entry", [(0, 1), Integer(0, 1)], ids=["real", "bits"])
def test_a_timeout_during_repairs_keeps_the_best_point(ticking, spy, entry):
    (slowed, now), fun = ticking, spy(lambda x: -x @ np.arange(20))
    few = NonlinearConstraint(slowed(sum), 0, 8)
    result = minimize(fun, [entry] * 20, constraints=few, timeout=2, rng=0)
    assert 2 <= now[0] < 2.02 and result.success and "time is up" in result.message
    assert result.fun == min(fun.fun(np.array(x)) for x in fun.points)


def scattered_rows(size):
    matrix = random_array((size, size), density=5 / size, rng=np.random.default_rng(0))
    return LinearConstraint(matrix, ub=0.3 * matrix.sum(axis=1))


def slowly_changing(size):
    steps = diags_array([1.0, -1.0], offsets=[0, 1], shape=(size - 1, size))
    return LinearConstraint(steps, -0.1, 0.1)


@pytest.mark.parametrize("rows", [scattered_rows, slowly_changing])
def test_a_thousand_sparse_rows_need_no_factorization(spy, monkeypatch, rows):
    """One that fills in takes a hundred times as long for ten times the rows."""
    monkeypatch.setattr(repair, "shortest_step", lambda *_: pytest.fail("it was needed"))
    limit, fun = rows(1000), spy(lambda x: np.sum((x - 0.6) ** 2))
    result = minimize(fun, [(0, 1)] * 1000, constraints=limit, budget=60, rng=0)
    values = (limit.A @ np.transpose(fun.points)).T
    assert result.nfev == 60 and ((limit.lb <= values) & (values <= limit.ub)).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_projection_row_by_row_is_the_nearest_point(seed):
    rng = np.random.default_rng(seed)
    limit = LinearConstraint(rng.normal(size=(4, 12)), [-np.inf, -1, -0.2, 0], [-0.5, 0, 0.2, 0])
    space, point = Options([(-1, 1)] * 12).space, rng.uniform(-1, 1, 12)
    found = project_row_by_row(read_constraints(limit, space), space, point, np.ones(12))
    nearest = optimize.minimize(
        lambda x: np.sum((x - point) ** 2),
        point,
        method="SLSQP",
        bounds=[(-1, 1)] * 12,
        constraints=[
            LinearConstraint(limit.A[rows], limit.lb[rows], limit.ub[rows])
            for rows in (slice(3), slice(3, 4))
        ],
        tol=1e-14,
    )
    assert found == pytest.approx(nearest.x, abs=1e-5)


@pytest.mark.parametrize(
    ("bounds", "rule"),
    [
        ([Integer(0, 3)] * 2 + [(-1, 1)] * 20, lambda x: x[0] * x[1]),
        ([(0, 1)] * 20 + [Integer(0, 9)], lambda x: x[-1] - 7),
    ],
)
def test_the_published_search_finds_a_feasible_point_beside_free_variables(bounds, rule):
    limit = NonlinearConstraint(rule, 2, 2)
    for seed in range(4):
        result = minimize(sum, bounds, constraints=limit, method="paper", budget=10, rng=seed)
        assert result.nfev == 10 and rule(result.x) == 2


def test_a_restart_of_the_published_search_reaches_every_variable():
    centre, loose = np.array([0.2, 0.7, 0.4]), LinearConstraint(np.ones(3), 0, 2.9)
    result = minimize(
        lambda x: np.sum((x - centre) ** 2),
        [(0, 1)] * 3,
        constraints=loose,
        method="paper",
        budget=5000,
        rng=0,
    )
    assert result.x == pytest.approx(centre, abs=1e-3)
