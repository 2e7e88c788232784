import functools

import numpy as np
import pytest
from scipy.stats import norm
from ttopt_nb.baselines import constraints, gradient
from ttopt_nb.baselines.budgeted import Budgeted
from ttopt_nb.baselines.catalogue import BASELINES, NEEDS_NEVERGRAD
from ttopt_nb.study.policy_runs import POLICY_SCALES

# Random search ends near 0.03 on this bowl, so a tighter figure shows that a method works.
REACH = {"random": 0.2, "ga": 1e-3, "openes": 1e-3}
SCALES = {"ga": {"sigma": 0.01}, "openes": {"sigma": 0.02, "step": 0.02}, "cmaes": {"sigma": 0.3}}


@pytest.mark.parametrize("name", BASELINES)
def test_each_solves_a_bowl_within_its_box_and_budget(name, spy):
    budget = 40_000 if name in SCALES else 500 if name in NEEDS_NEVERGRAD else 4000
    if name in NEEDS_NEVERGRAD:
        pytest.importorskip("nevergrad")
    fun = spy(lambda x: float(np.square(x - [1.234, -0.777, 2.9]).sum()))
    objective = Budgeted(fun, [(-2, 3)] * 3, budget)
    objective.spend_on(
        functools.partial(BASELINES[name], **SCALES.get(name, {})),
        np.random.default_rng(0),
    )
    # Nevergrad's methods are not ours to test: they need only gain on their start.
    reach = fun.fun(np.array(fun.points[0])) if name in NEEDS_NEVERGRAD else REACH.get(name, 1e-8)
    assert objective.best < reach
    assert len(fun.points) == objective.calls == budget
    assert -2 <= np.min(fun.points) <= np.max(fun.points) <= 3


def test_derivatives_and_their_cost():
    objective = Budgeted(lambda x: x[0] ** 2 * x[1], [(0, 1)] * 2, 100)
    np.testing.assert_allclose(
        gradient.gradient(objective, np.array([0.5, 0.3])), [0.3, 0.25], atol=1e-6
    )
    np.testing.assert_allclose(
        gradient.hessian(objective, np.array([0.5, 0.3])), [[0.6, 1], [1, 0]], atol=1e-5
    )
    assert objective.calls == 4 + 12


def test_projections_and_penalty():
    edge = norm.ppf(2 / 3)
    assert constraints.cdf_projection(np.array([-1.01, -0.99, 0.99, 1.01]) * edge).tolist() == [
        -1,
        0,
        0,
        1,
    ]
    weights = constraints.uniform_projection(
        np.array([[0.45, 7.0]] * 99), 5, np.random.default_rng(0)
    )
    assert (set(weights[:, 0]), set(weights[:, 1])) == ({0.45}, {-1, -0.5, 0, 0.5, 1})
    assert constraints.quadratic_penalty(np.array([[3, 0.5, -2]])) == pytest.approx(0.1 * (4 + 1))


@pytest.mark.parametrize("levels", [3, 256])
@pytest.mark.parametrize("name", ["ga", "cmaes", "openes"])
def test_quantized_strategies_find_a_pattern(name, levels):
    rng = np.random.default_rng(0)
    wanted = rng.integers(-1, 2, 12) * (1 if levels == 3 else 0.6)
    strategy = constraints.QuantizedStrategy(
        name, 12, levels, rng, 64, **POLICY_SCALES[levels][name]
    )
    best = -np.inf
    for _ in range(80):
        weights = strategy.ask()
        strategy.tell(returns := -np.square(weights - wanted).sum(axis=1))
        best = max(best, returns.max())
    assert np.abs(weights).max() <= 1
    assert np.isin(weights, np.linspace(-1, 1, levels)).all() == (levels == 3)
    blind = rng.choice(np.linspace(-1, 1, levels), (9, 80 * 64, 12))
    assert best > 0.6 * np.median(-np.square(blind - wanted).sum(axis=2).min(axis=1))
