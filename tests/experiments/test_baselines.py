import functools
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm

from experiments import functions_compare, functions_partition, rl_n3, rl_n256, suites
from experiments.common.baselines import gradient, quantized
from experiments.common.baselines.cube import UnitCube
from experiments.common.methods import as_method
from experiments.common.problem import Problem

LISTED = {**functions_compare.METHODS, **functions_partition.METHODS, **suites.BBOB_METHODS}
BASELINES = {name: method for name, method in LISTED.items() if as_method(method).baseline}
# Random search ends near 0.03 on this bowl, so a tighter figure shows that a method works.
REACH = {"random": 0.2, "ga": 1e-3, "openes": 1e-3}
SCALES = {"ga": {"sigma": 0.01}, "openes": {"sigma": 0.02, "step": 0.02}, "cmaes": {"sigma": 0.3}}


def bowl(points):
    return np.square(points - [1.234, -0.777, 2.9]).sum(axis=-1)


@pytest.mark.parametrize("name", BASELINES)
def test_each_solves_a_bowl_within_its_box_and_budget(name):
    method, seen = BASELINES[name], []
    budget = 40_000 if name in SCALES else 500 if method.needs else 4000
    if method.needs:
        pytest.importorskip(method.needs)
    problem = Problem(
        lambda points: seen.extend(points) or bowl(points),
        [(-2, 3)] * 3,
        budget,
        settings=SimpleNamespace(population=255),
    )
    run = functools.partial(method.run, **SCALES.get(name, {}))
    problem.spend_on(run, np.random.default_rng(0))
    # Nevergrad's methods are not ours to test: they need only gain on their start.
    assert problem.best < (bowl(seen[0]) if method.needs else REACH.get(name, 1e-8))
    assert len(seen) == problem.calls == budget
    assert -2 <= np.min(seen) <= np.max(seen) <= 3


def test_the_cube_reflects():
    cube = UnitCube(Problem(lambda points: points[:, 0], [(10, 20)], 9))
    assert cube(np.array([[0.25], [-0.25], [1.25], [2.25]])).tolist() == [12.5, 12.5, 17.5, 12.5]


def test_derivatives_and_their_cost():
    problem = Problem(lambda points: points[:, 0] ** 2 * points[:, 1], [(0, 1)] * 2, 100)
    cube, point = UnitCube(problem), np.array([0.5, 0.3])
    np.testing.assert_allclose(gradient.gradient(cube, point), [0.3, 0.25], atol=1e-6)
    np.testing.assert_allclose(gradient.hessian(cube, point), [[0.6, 1], [1, 0]], atol=1e-5)
    assert problem.calls == 4 + 12


def test_projections_and_penalty():
    rng, edge = np.random.default_rng(0), norm.ppf(2 / 3)
    genes = np.array([-1.01, -0.99, 0.99, 1.01, 99]) * edge
    assert quantized.cdf_projection(genes, 3, rng).tolist() == [-1, 0, 0, 1, 1]
    weights = quantized.uniform_projection(np.array([[0.45, 7.0]] * 99), 5, rng)
    assert (set(weights[:, 0]), set(weights[:, 1])) == ({0.5}, {-1, -0.5, 0, 0.5, 1})
    assert quantized.quadratic_penalty(np.array([[3, 0.5, -2]])) == pytest.approx(0.1 * (4 + 1))


@pytest.mark.parametrize(("table", "levels"), [(rl_n3, 3), (rl_n3, 5), (rl_n256, 256)])
@pytest.mark.parametrize("name", ["ga", "cmaes", "openes"])
def test_quantized_strategies_ask_for_levels_and_find_a_pattern(name, table, levels):
    rng, grid, method = np.random.default_rng(0), np.linspace(-1, 1, levels), table.METHODS[name]
    wanted = rng.integers(-1, 2, 12) * (0.6 if levels == 256 else 1)
    settings = SimpleNamespace(population=64)
    problem = Problem(None, [(-1, 1)] * 12, 1, levels=levels, settings=settings)
    strategy, best = method.run.start(problem, rng, **method.options), -np.inf
    for _ in range(80):
        weights = strategy.ask()
        assert np.isin(weights, grid).all()
        returns = -np.square(weights - wanted).sum(axis=1)
        strategy.tell(returns)
        best = max(best, returns.max())
    blind = rng.choice(grid, (9, 80 * 64, 12))
    assert best > 0.6 * np.median(-np.square(blind - wanted).sum(axis=2).min(axis=1))
