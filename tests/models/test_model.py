"""What a model gives: values, moments, indices, models of fewer variables, and best designs."""

import itertools

import numpy as np
import pytest
import scipy.stats

from ttopt_nb import Choice, Integer, Log, cross
from ttopt_nb.functions import BENCHMARKS, rosenbrock

SPACE = {"r": Log(0.1, 10), "n": Integer(1, 4), "kind": Choice(["a", (1, 2), None]), "x": (-1, 1)}


def mixed(p):
    return np.log(p["r"]) ** 2 * p["n"] + (p["kind"] == "a") * p["x"] ** 3


def ishigami(x):
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def model_of_a_table(shape):
    table = np.random.default_rng(0).normal(size=shape)
    bounds = [Integer(0, size - 1) for size in shape]
    return table, cross(lambda x: table[tuple(x.astype(int))], bounds, rng=0)


@pytest.mark.parametrize("shape", [(7,), (3, 1, 4), (4, 3, 5, 2)], ids=str)
def test_a_small_tensor_of_full_rank_against_brute_force(shape):
    table, model = model_of_a_table(shape)
    np.testing.assert_allclose(model(np.argwhere(table < np.inf)), table.ravel(), atol=1e-11)
    assert model.nfev == table.size
    assert (model.mean(), model.std()) == pytest.approx((table.mean(), table.std()))
    axes = range(table.ndim)
    first = [table.mean(axis=tuple(set(axes) - {axis})).var() / table.var() for axis in axes]
    total = [table.var(axis=axis).mean() / table.var() for axis in axes]
    np.testing.assert_allclose(model.sobol(), [first, total], atol=1e-10)
    points, values = model.maxima(3)
    np.testing.assert_allclose(values, np.sort(table, axis=None)[:-4:-1])
    np.testing.assert_allclose(values, table[tuple(points.astype(int).T)])


def test_the_indices_of_groups_against_brute_force():
    table, model = model_of_a_table((4, 3, 5, 2))
    groups = [(0, 2), (1,), (1, 2, 3), (0, 1, 2, 3)]
    first = [table.mean(axis=tuple({0, 1, 2, 3} - set(group))).var() for group in groups]
    total = [table.var(axis=group).mean() for group in groups]
    np.testing.assert_allclose(model.sobol(groups), np.array([first, total]) / table.var())


@pytest.mark.parametrize(
    ("offset", "options", "within"),
    [
        (0, {}, 1e-8),
        (1e5, {"tolerance": 1e-3}, 1e-3),
        (-3e8, {"tolerance": 1e-4, "levels": 32}, 1e-3),
        (1e6, {"tolerance": 1e-13, "levels": 64}, 1e-5),
    ],
)
def test_ishigamis_indices_whatever_is_added(offset, options, within):
    bounds = [(-np.pi, np.pi)] * 3
    model = cross(lambda x: offset + ishigami(x), bounds, batched=True, rng=0, **options)
    parts = np.array([(1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 8 * np.pi**8 / 22_500])
    first, both = np.array([*parts[:2], 0]) / parts.sum(), parts[2] / parts.sum()
    total = first + np.array([both, 0, both])
    np.testing.assert_allclose(model.sobol(), [first, total], atol=within)
    assert model.mean() - offset == pytest.approx(3.5, abs=within)
    assert model.std() == pytest.approx(np.sqrt(parts.sum()), rel=within)


def test_moments_are_integrals_of_the_model_itself():
    product = cross(lambda x: x[0] * x[1], [(0, 1)] * 2, levels=2)
    np.testing.assert_allclose(product.sobol(), [[3 / 7] * 2, [4 / 7] * 2])
    parabola = cross(lambda x: x[0] ** 2 + x[1], [(0, 1)] * 2, levels=3)
    assert (parabola.mean(), parabola.std()) == pytest.approx((5 / 6, np.sqrt(4 / 45 + 1 / 12)))


@pytest.mark.parametrize("levels", [None, 9])
def test_points_with_names_and_labels(levels):
    model = cross(mixed, SPACE, levels=levels, rng=0)
    point = {"r": 0.7, "n": 3, "kind": "a", "x": 0.1}
    assert model(point) == pytest.approx(mixed(point)) == model([point, point])[1]
    best = model.minima()[0][0]
    assert (best["r"], best["kind"], best["x"]) == (pytest.approx(1, abs=1e-5), "a", -1)
    for name, value in ("n", 2.5), ("x", 1.01), ("r", np.nan):
        with pytest.raises(ValueError, match=rf"outside bounds\['{name}'"):
            model(point | {name: value})


@pytest.mark.parametrize("levels", [None, 9])
@pytest.mark.parametrize(("low", "outside"), [(1e-15, 0), (1e-15, -1e-10), (1e-20, 1e-21)])
def test_a_logarithmic_range_ends_where_it_says(levels, low, outside):
    model = cross(lambda x: np.log(x[0]), [Log(low, 1e3)], levels=levels)
    assert model([low]) == pytest.approx(np.log(low))
    with pytest.raises(ValueError, match="outside"):
        model([outside])


@pytest.mark.parametrize("levels", [None, 9])
def test_given_fixes_any_of_the_variables(levels):
    model = cross(mixed, SPACE, levels=levels, rng=0)
    point = {"r": 0.7, "n": 3, "kind": "a", "x": 0.1}
    for count in range(4):
        for names in itertools.combinations(point, count):
            part = model.given({name: point[name] for name in names})
            rest = {name: value for name, value in point.items() if name not in names}
            assert part(rest) == pytest.approx(mixed(point))
    part = model.given({"r": np.e, "kind": "a"})
    assert part.mean() == pytest.approx(2.5) and part.maxima()[0] == [{"n": 4, "x": 1}]


def test_given_numbers_the_remaining_variables_anew():
    bounds = [scipy.stats.norm(1, 2), (0, 1), scipy.stats.gamma(3)]
    model = cross(lambda x: x[:, 0] * x[:, 1] + x[:, 2], bounds, batched=True, rng=0)
    assert model.given({1: 0.5}).mean() == pytest.approx(3.5, abs=1e-6)
    assert model.given({0: 4}).given({1: 2.5})([0.25]) == pytest.approx(3.5)


@pytest.mark.parametrize(
    ("use", "words"),
    [
        (lambda model: model.given({"y": 1}), r"'y', and the model's variables are \['r'"),
        (lambda model: model.given({"x": 2}), r"outside bounds\['x'\]"),
        (lambda model: model.given({"n": 1.5}), r"outside bounds\['n'\]"),
        (lambda model: model.given({"kind": "b"}), "'b', which is not in"),
        (lambda model: model.given([0.5]), "needs a dict"),
        (lambda model: model.given({"r": 1, "n": 1, "kind": "a", "x": 0}), "leave a variable"),
        (lambda model: model.sobol(["r", "n"]), "list of lists"),
        (lambda model: model.sobol([["r", "q"]]), "groups has 'q'"),
        (lambda model: model.minima(2, apart=5), "from 0 to 1"),
        (lambda model: model.minima(0), "k "),
    ],
)
def test_bad_requests_are_named(use, words):
    with pytest.raises(ValueError, match=words):
        use(cross(mixed, SPACE, levels=3, rng=0))


def test_optima_lie_between_the_nodes():
    centre = np.array([0.123, -0.456, 0.789, 0.3])

    def fun(x):
        return (
            np.exp(-((x - centre) ** 2).sum(axis=1)) + 0.1 * ((x - centre)[:, :2].sum(axis=1)) ** 3
        )

    (best,), (value,) = cross(fun, [(-0.5, 0.8)] * 4, batched=True, rng=0).maxima()
    np.testing.assert_allclose(best, centre, atol=1e-5)
    assert value == pytest.approx(1)


@pytest.mark.parametrize("seed", range(20, 23))
def test_rosenbrocks_optimum_is_that_of_dynamic_programming(seed):
    axis, best = np.linspace(-5, 10, 32), np.zeros(32)
    links = 100 * (axis - axis[:, None] ** 2) ** 2 + (1 - axis[:, None]) ** 2
    for _ in range(29):
        best = (best[:, None] + links).min(axis=0)
    model = cross(rosenbrock, [(-5, 10)] * 30, levels=32, args=np.zeros(30), rng=seed)
    assert rosenbrock(model.minima()[0][0], np.zeros(30)) == pytest.approx(best.min(), rel=1e-12)


def test_designs_apart_are_the_four_minima_of_himmelblaus_function():
    def fun(x):
        return (x[:, 0] ** 2 + x[:, 1] - 11) ** 2 + (x[:, 0] + x[:, 1] ** 2 - 7) ** 2

    points, values = cross(fun, [(-5, 5)] * 2, batched=True, rng=0).minima(4, apart=0.1)
    assert len({tuple(np.sign(point)) for point in points}) == 4
    np.testing.assert_allclose([values, fun(points)], 0, atol=1e-6)


@pytest.mark.parametrize("levels", [None, 32])
def test_any_two_designs_are_apart_and_the_second_is_the_best_that_is(levels):
    model = cross(lambda x: (x**2).sum(axis=1), [(0, 3.1)] * 6, levels=levels, batched=True, rng=0)
    points, values = model.minima(20, apart=0.1)
    gaps = abs(points[:, None] - points).max(axis=2) + 9 * np.eye(20)
    assert gaps.min() >= 0.31 - 1e-9 and (np.diff(values) >= 0).all()
    np.testing.assert_allclose(values[:7], [0] + [0.16 if levels else 0.31**2] * 6, atol=1e-5)


def test_designs_a_whole_range_apart_are_the_corners():
    model = cross(lambda x: x @ [1, 2, 4], [(0, 1)] * 3, rng=0)
    np.testing.assert_allclose(model.minima(20, apart=1)[1], range(8), atol=1e-8)


def test_designs_apart_on_a_small_grid_are_the_greedy_ones():
    table, model = model_of_a_table((11, 6, 3))
    expected = []
    for point in np.transpose(np.unravel_index(table.argsort(axis=None), table.shape)):
        if all((abs(point - other) >= 0.6 * np.array([10, 5, 2])).any() for other in expected):
            expected.append(point)
    np.testing.assert_array_equal(model.minima(50, apart=0.6)[0], expected)


def brown(x):
    squares = x**2
    left, right = squares[:, :-1], squares[:, 1:]
    return (left ** (right + 1) + right ** (left + 1)).sum(axis=1)


@pytest.mark.parametrize("levels", [None, 32])
@pytest.mark.parametrize(
    ("fun", "bounds"),
    [
        (brown, BENCHMARKS["Brown"].bounds(5)),
        (lambda x: np.exp(30 * (x[:, :-1] * x[:, 1:]).sum(axis=1)), [(-1, 1)] * 3),
    ],
)
def test_minima_that_drown_in_the_error_are_refused(fun, bounds, levels):
    model = cross(fun, bounds, levels=levels, budget=20_000, batched=True, rng=0)
    with pytest.raises(ValueError, match="cannot find its minima"):
        model.minima()
    points, values = model.maxima()
    assert values == pytest.approx(fun(points), rel=1e-3)


def test_minima_among_very_many_levels():
    def fun(x):
        return (x[:, 0] - 0.25) ** 2 + (x[:, 1] - 0.5) ** 2

    model = cross(fun, [(0, 1)] * 2, levels=50_001, budget=1e6, batched=True, rng=0)
    np.testing.assert_allclose(model.minima()[0], [[0.25, 0.5]], atol=1e-9)
    np.testing.assert_allclose(model.maxima(2, apart=0.5)[1], 0.75**2 + 0.25)
