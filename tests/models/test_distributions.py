"""Inputs with distributions: a model's moments and indices are held to exact ones."""

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.legendre import leggauss
from scipy import stats

from ttopt_nb import cross

DISTRIBUTIONS = {
    "normal": stats.norm(500, 40),
    "lognormal": stats.lognorm(1.0, scale=30),
    "uniform": stats.uniform(2, 3),
    "loguniform": stats.loguniform(1e-3, 10),
    "triangular": stats.triang(0.3, 1, 2),
    "beta": stats.beta(2, 5),
    "arcsine": stats.arcsine(),
    "truncated normal": stats.truncnorm(-1, 2),
    "exponential": stats.expon(1, 2),
    "gamma": stats.gamma(0.7),
    "Weibull": stats.weibull_min(1.5, scale=3),
    "Gumbel": stats.gumbel_r(10, 2),
    "Laplace": stats.laplace(1, 2),
    "Student": stats.t(7),
    "histogram": stats.rv_histogram(([1, 3, 2], [0, 1, 2, 3])),
    "Poisson": stats.poisson(4),
    "binomial": stats.binom(10, 0.3),
    "Bernoulli": stats.bernoulli(0.2),
    "listed": stats.rv_discrete(values=([1, 5, 7], [0.2, 0.5, 0.3])),
}


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_a_sum_has_the_moments_of_its_terms(name):
    own = DISTRIBUTIONS[name]
    mean, variance = own.mean(), own.var()
    other = stats.norm(0, np.sqrt(3 * variance))
    model = cross(lambda x: x.sum(axis=1), [own, other], batched=True, rng=0)
    assert model.success
    assert model.mean() == pytest.approx(mean, abs=1e-4 * np.sqrt(variance))
    assert model.std() == pytest.approx(2 * np.sqrt(variance), rel=1e-4)
    np.testing.assert_allclose(model.sobol(), [[0.25, 0.75]] * 2, atol=1e-4)
    assert model([own.ppf(0.9), 0]) == pytest.approx(own.ppf(0.9))


@pytest.mark.parametrize("own", [stats.cauchy(), stats.t(2), stats.levy(), stats.pareto(0.8)])
def test_a_bounded_function_of_an_input_without_a_variance(own):
    model = cross(lambda x: own.cdf(x[:, 0]), [own], tolerance=1e-6, batched=True, rng=0)
    assert model.success
    assert (model.mean(), model.std()) == pytest.approx((0.5, np.sqrt(1 / 12)), abs=1e-6)


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="SciPy 1.15 brought these")
def test_scipys_random_variables_are_taken_too():
    bounds = {"a": stats.Normal(mu=1, sigma=2), "b": stats.exp(stats.Normal())}
    model = cross(lambda p: p["a"] ** 2 * p["b"], bounds, tolerance=1e-6, rng=0)
    assert model.mean() == pytest.approx(5 * np.exp(0.5), rel=1e-6)
    if hasattr(stats, "Binomial"):
        assert cross(sum, [stats.Binomial(n=10, p=0.3)]).mean() == pytest.approx(3)


def borehole(hole, reach, upper, head, lower, foot, length, conductivity):
    spread = np.log(reach / hole)
    losses = 1 + 2 * length * upper / (spread * hole**2 * conductivity) + upper / lower
    return 2 * np.pi * upper * (head - foot) / (spread * losses)


def indices_by_quadrature(values, weights):
    def averaged(table, axes):
        for axis in axes:
            table = np.expand_dims(np.tensordot(table, weights[axis], (axis, 0)), axis)
        return table

    every = set(range(values.ndim))
    values = values - averaged(values, every)
    variance = averaged(values**2, every).item()
    first = [averaged(averaged(values, every - {k}) ** 2, {k}).item() for k in every]
    total = [variance - averaged(averaged(values, {k}) ** 2, every - {k}).item() for k in every]
    return np.array([first, total]) / variance


@pytest.mark.parametrize("levels", [None, 24])
def test_the_boreholes_indices_against_gauss_quadrature(levels):
    ends = [(63_070, 115_600), (990, 1110), (63.1, 116), (700, 820), (1120, 1680), (9855, 12_045)]
    (scores, normal), (shares, even) = hermegauss(8), leggauss(4)
    axes = [0.1 + 0.0161812 * scores, np.exp(7.71 + 1.0056 * scores)]
    axes += [low + (high - low) * (shares + 1) / 2 for low, high in ends]
    weights = [normal / normal.sum()] * 2 + [even / 2] * 6
    expected = indices_by_quadrature(borehole(*np.ix_(*axes)), weights)

    bounds = [stats.norm(0.1, 0.0161812), stats.lognorm(1.0056, scale=np.exp(7.71)), *ends]
    budget = 10_000 if levels else 5000
    options = {"levels": levels, "tolerance": 1e-5, "budget": budget, "batched": True, "rng": 0}
    model = cross(lambda x: borehole(*x.T), bounds, **options)
    assert model.success
    np.testing.assert_allclose(model.sobol(), expected, atol=1e-5)


def test_the_error_is_that_under_the_distributions():
    def fun(x):
        return np.sin(x[:, 0] * x[:, 1]) + np.sqrt(x[:, 1])

    bounds = [stats.norm(), stats.lognorm(0.4)]
    model = cross(fun, bounds, tolerance=1e-4, batched=True, rng=0)
    points = np.column_stack([own.rvs(5000, random_state=k) for k, own in enumerate(bounds)])
    assert model.success and np.std(model(points) - fun(points)) < 3e-4 * fun(points).std()


def test_optima_keep_out_of_the_far_tails():
    model = cross(lambda x: x[0] + x[1], [stats.norm(10, 2), (0, 1)], rng=0)
    np.testing.assert_allclose(model.minima()[0], [[stats.norm(10, 2).ppf(1e-3), 0]], atol=1e-3)


@pytest.mark.parametrize(
    ("bounds", "options", "words"),
    [
        ([stats.gamma], {}, r"bounds\[0\] must be a scipy.stats distribution"),
        ([stats.norm(0, -1)], {}, "valid parameters"),
        ([stats.norm([0, 1], 1)], {}, "of one variable"),
        ({"x": stats.multivariate_normal([0, 0])}, {}, r"bounds\['x'\] must be"),
        ([stats.gaussian_kde([1, 2, 4])], {}, r"bounds\[0\]"),
        (["normal"], {}, r"bounds\[0\]"),
        (stats.norm(), {}, "put a distribution in a list"),
        ([stats.norm(5, 1)], {"integrality": True}, "continuous distribution"),
        ([stats.geom(1e-9)], {}, "the limit is a million"),
    ],
)
def test_what_is_no_distribution_is_named(bounds, options, words):
    with pytest.raises(ValueError, match=words):
        cross(sum, bounds, **options)
