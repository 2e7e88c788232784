import numpy as np
import pytest
import scipy.optimize

from ttopt_nb.functions import BENCHMARKS

MINIMISERS = {
    "Michalewicz": [
        2.202906,
        1.570796,
        1.284992,
        1.923058,
        1.72047,
        1.570796,
        1.454414,
        1.756087,
        1.655717,
        1.570796,
    ],
    "Qing": np.sqrt(np.arange(1, 11)),
    "Schwefel": np.full(10, 420.968746),
    "Rosenbrock": np.ones(10),
}
ORDINALS = np.arange(1, 11)
TWINS = {
    "Ackley": lambda x: (
        -20 * np.exp(-0.2 * np.sqrt(np.mean(x**2)))
        - np.exp(np.mean(np.cos(2 * np.pi * x)))
        + 20
        + np.e
    ),
    "Alpine": lambda x: np.abs(x * np.sin(x) + 0.1 * x).sum(),
    "Brown": lambda x: (
        (x[:-1] ** 2) ** (x[1:] ** 2 + 1) + (x[1:] ** 2) ** (x[:-1] ** 2 + 1)
    ).sum(),
    "Exponential": lambda x: -np.exp(-x @ x / 2),
    "Griewank": lambda x: x @ x / 4000 - np.cos(x / np.sqrt(ORDINALS)).prod() + 1,
    "Michalewicz": lambda x: -np.sin(x) @ np.sin(ORDINALS * x**2 / np.pi) ** 20,
    "Qing": lambda x: np.sum((x**2 - ORDINALS) ** 2),
    "Rastrigin": lambda x: 100 + np.sum(x**2 - 10 * np.cos(2 * np.pi * x)),
    "Schaffer": lambda x: sum(
        0.5 + (np.sin(r) ** 2 - 0.5) / (1 + 0.001 * r**2) ** 2 for r in np.hypot(x[1:], x[:-1])
    ),
    "Schwefel": lambda x: 4189.829 - x @ np.sin(np.sqrt(np.abs(x))),
    "Rosenbrock": scipy.optimize.rosen,
}


@pytest.mark.parametrize("name", BENCHMARKS)
def test_formula_and_minimum(name):
    benchmark = BENCHMARKS[name]
    x, shift = (
        np.random.default_rng(0).uniform(benchmark.low, benchmark.high, 10),
        benchmark.shift(10, True),
    )
    assert benchmark.fun(x, shift) == pytest.approx(TWINS[name](x - shift), rel=1e-12)
    for shift in np.outer([0, *benchmark.shift_range], np.ones(10)):
        best = MINIMISERS.get(name, 0) + shift
        assert ((benchmark.low <= best) & (best <= benchmark.high)).all()
        assert benchmark.fun(best, shift) == pytest.approx(benchmark.minimum(10), abs=1e-9)


@pytest.mark.parametrize("name", ["Schwefel", "Michalewicz"])
def test_no_shift_brings_a_lower_point_into_the_box(name):
    benchmark, best = BENCHMARKS[name], np.array(MINIMISERS[name])
    reach = np.linspace(
        benchmark.low - benchmark.shift_range[1], benchmark.high - benchmark.shift_range[0], 2000
    )
    for variable in range(10):
        points = np.tile(best, (len(reach), 1))
        points[:, variable] = reach
        assert (
            min(benchmark.fun(point, np.zeros(10)) for point in points)
            > benchmark.minimum(10) - 1e-9
        )
