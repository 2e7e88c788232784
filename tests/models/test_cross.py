"""`cross` builds a model that is as right as it says, within its limits."""

import gc
import itertools
import weakref
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest

from ttopt_nb import Integer, cross
from ttopt_nb.models import pivoting
from ttopt_nb.models.contraction import contract
from ttopt_nb.models.entries import Entries


def rational(x):
    return 1 / (1 + (x * x) @ (np.arange(1, x.shape[-1] + 1) / x.shape[-1]))


def relative_error(estimates, values):
    return np.sqrt(np.mean((estimates - values) ** 2)) / values.std()


def error_in_the_box(model, fun, bounds):
    points = np.random.default_rng(9).uniform(*np.transpose(bounds), (3000, len(bounds)))
    return relative_error(model(points), fun(points))


def error_on_the_whole_grid(model, fun):
    indices = np.indices(model.tensor.shape).reshape(len(model.levels), -1)
    points = np.column_stack([axis[own] for axis, own in zip(model.levels, indices, strict=True)])
    return relative_error(model.tensor[indices.T], fun(points))


SMOOTH = {
    "a long wave": (lambda x: np.sin(x[:, 0]) * x[:, 1], [(0, 200), (1, 2)]),
    "a chirp": (lambda x: np.cos(x[:, 0] ** 2) + x[:, 1], [(0, 12), (0, 1)]),
    "ripples": (lambda x: (x**2 - np.cos(9 * x)).sum(axis=1), [(-3, 5)] * 4),
    "a near pole": (lambda x: x[:, 1] / x[:, 0], [(1e-3, 1)] * 2),
    "a near branch point": (lambda x: np.log(x[:, 0]) * x[:, 1], [(1e-3, 1)] * 2),
    "a large offset": (lambda x: 1e4 + np.exp(x[:, 0] * x[:, 1]), [(0, 1)] * 2),
    "one variable": (lambda x: 1 / (1 + 25 * x[:, 0] ** 2), [(-1, 1)]),
    "zeros at the first nodes": (
        lambda x: np.sin(8 * np.arccos(x[:, 0])) ** 2 + x[:, 1],
        [(-1, 1)] * 2,
    ),
}


@pytest.mark.parametrize("name", SMOOTH)
def test_by_default_a_model_is_right_between_its_nodes(name):
    fun, bounds = SMOOTH[name]
    model = cross(fun, bounds, batched=True, rng=0)
    assert model.success and model.nfev < 5000
    assert error_in_the_box(model, fun, bounds) < 3e-8


def test_each_variable_gets_the_nodes_or_the_levels_that_are_its_own():
    def fun(x):
        return np.sin(40 * x[:, 0]) * x[:, 1] + abs(x[:, 2] - 0.3)

    model = cross(fun, [(0, 1)] * 3, levels=[None, None, 5], batched=True, rng=0)
    assert model.success and model.tensor.shape == (65, 9, 5)
    np.testing.assert_array_equal(model.levels[2], np.linspace(0, 1, 5))
    np.testing.assert_allclose(model.levels[1], (1 - np.cos(np.arange(9) * np.pi / 8)) / 2)


@pytest.mark.parametrize(("levels", "dimension"), [(None, 2), (32, 2), (None, 1), (8, 3)])
def test_noise_is_no_success_and_sets_the_error(levels, dimension):
    noise = np.random.default_rng(0)
    model = cross(
        lambda x: x.sum(axis=1) + 0.1 * noise.normal(size=len(x)),
        [(0, 1)] * dimension,
        levels=levels,
        budget=20_000,
        batched=True,
        rng=0,
    )
    share = 0.1 / np.sqrt(dimension / 12 + 0.01)
    assert not model.success and share / 2.5 < model.error < 2.5 * share


ROUGH = {  # the function, its variables and their levels
    "a kink": (lambda x: abs(x[:, 0] - x[:, 1]), 2, 32),
    "a maximum": (lambda x: x.max(axis=1), 3, 32),
    "a step": (lambda x: 1.0 * (x.sum(axis=1) > 1.4), 3, 32),
    "six dice": (lambda x: x.max(axis=1), 6, 6),
    "a hinge": (lambda x: np.maximum(x.sum(axis=1) - 2.5, 0), 3, 32),
    "a median": (lambda x: np.median(x, axis=1), 5, 8),
    "a rare cube": (lambda x: 1.0 * (x > 0.9).all(axis=1), 4, 20),
}


@pytest.mark.parametrize("name", ROUGH)
def test_a_rough_function_on_a_grid_within_the_budget_is_exact(name):
    fun, dimension, levels = ROUGH[name]
    for seed in range(3):
        model = cross(fun, [(0, 1)] * dimension, levels=levels, batched=True, rng=seed)
        assert model.success and error_on_the_whole_grid(model, fun) < 1e-8


@pytest.mark.parametrize("name", ROUGH)
def test_a_rough_function_on_a_larger_grid_is_right_or_no_success(name):
    fun, dimension, levels = ROUGH[name]
    options = {"levels": levels, "budget": levels**dimension // 2, "batched": True}
    for seed in range(2):
        model = cross(fun, [(0, 1)] * dimension, rng=seed, **options)
        assert not model.success or error_on_the_whole_grid(model, fun) < 1e-7


def test_a_step_whose_misses_no_cut_sees_still_gets_its_pivots():
    def fun(x):
        return 1.0 * (x.sum(axis=1) > 1.4)

    for seed in range(3):
        model = cross(fun, [(0, 1)] * 5, levels=12, batched=True, rng=seed)
        assert error_on_the_whole_grid(model, fun) < 0.05


def test_misses_that_hide_at_single_points_forbid_a_success():
    def fun(x):
        return 1.0 * ((x * np.log(np.arange(3, 8))).sum(axis=1) > 6.8)

    for seed in range(3):
        model = cross(fun, [(0, 1)] * 5, levels=12, budget=60_000, batched=True, rng=seed)
        assert not model.success and "steps or kinks" in model.message and model.error > 1e-8


@pytest.mark.parametrize(
    "fun", [lambda x: abs(x[:, 0] - x[:, 1]), lambda x: x[:, 0] * np.maximum(x[:, 1] - 0.3, 0)]
)
def test_a_kink_between_the_nodes_ends_with_a_good_model_and_its_true_error(fun):
    model = cross(fun, [(0, 1)] * 2, budget=10_000, batched=True, rng=0)
    error = error_in_the_box(model, fun, [(0, 1)] * 2)
    assert not model.success and error < 0.05 and error / 4 < model.error < 10 * error


@pytest.mark.parametrize(
    "fun", [lambda x: 1 / (0.01 + x.sum(axis=1)), lambda x: np.log(4.001 - x.sum(axis=1))]
)
def test_a_steep_corner_is_right_too(fun):
    model = cross(fun, [(0, 1)] * 4, levels=24, batched=True, rng=0)
    assert model.success and error_on_the_whole_grid(model, fun) < 3e-8


@pytest.mark.parametrize("slope", [0, 2])  # on a slope, the tip is no extreme
def test_the_lines_through_the_tip_of_a_cone_are_right_too(slope):
    def fun(x):
        return np.linalg.norm(x - 0.43, axis=1) + slope * (x[:, 0] + x[:, 2])

    for seed in range(6):
        model = cross(fun, [(0, 1)] * 4, levels=24, batched=True, rng=seed)
        assert model.success and error_on_the_whole_grid(model, fun) < 1e-7


@pytest.mark.parametrize("background", [0, 7])
def test_a_rare_event_in_a_corner_is_found(background):
    def fun(x):
        return background - 1.0 * (x > 0.9).all(axis=1)

    model = cross(fun, [(0, 1)] * 4, budget=20_000, batched=True, rng=0)
    assert not model.success and model.error > 1e-3
    assert model([[0.97] * 4, [0.5] * 4]) == pytest.approx([background - 1, background], abs=0.1)
    assert background - model.mean() == pytest.approx(1e-4, rel=0.3)


@pytest.mark.parametrize(("value", "words"), [(0.0, "only zeros"), (2.5, "only the value 2.5")])
def test_a_function_that_shows_one_value_is_no_success(value, words):
    def fun(x):
        return value + (abs(x - 0.3) < 1e-3).all(axis=1)

    model = cross(fun, [(0, 1)] * 4, budget=4000, batched=True, rng=0)
    assert not model.success and words in model.message and model.mean() == pytest.approx(value)
    whole = cross(fun, [(0, 1)] * 4, levels=3, batched=True)
    assert whole.success and whole.nfev == 81 and whole.error == 0


def test_the_rational_function_takes_few_calls_and_none_twice():
    seen = []
    model = cross(
        lambda x: seen.append(x) or rational(x), [(0, 1)] * 20, levels=32, batched=True, rng=20
    )
    assert model.success and model.error <= 1e-8
    assert len(np.unique(np.vstack(seen), axis=0)) == sum(map(len, seen)) == model.nfev < 59_000
    indices = np.random.default_rng(9).integers(32, size=(4000, 20))
    assert relative_error(model.tensor[indices], rational(indices / 31)) < 3e-8


def test_more_nodes_lose_no_call():
    seen = []
    cross(
        lambda x: seen.append(x) or np.sin(50 * x).prod(axis=1), [(0, 1)] * 3, batched=True, rng=0
    )
    assert len(np.unique(np.vstack(seen), axis=0)) == sum(map(len, seen))


def test_the_misses_at_all_calls_are_those_of_the_plain_product(monkeypatch):
    plain_misses, compared = Entries.misses, []

    def misses(entries, train):
        estimates = contract(train, entries.points_of(np.arange(entries.count)))
        expected = abs(estimates - entries.values[: entries.count])
        np.testing.assert_allclose(plain_misses(entries, train), expected, atol=1e-13)
        compared.append(expected.max())
        return expected

    monkeypatch.setattr(Entries, "misses", misses)
    cross(lambda x: rational(3 * x), [(0, 1)] * 5, tolerance=1e-4, batched=True, rng=0)
    assert max(compared) > 1e-9


@pytest.mark.parametrize("levels", [None, 12])
def test_every_kind_of_objective_gives_the_same_model(levels):
    def fun(x, a):
        return 1 / (a + x[0] * x[1] + x[2] + x[3] * x[0])

    options = {"bounds": [(0, 1)] * 4, "levels": levels, "args": 2.0, "tolerance": 1e-4, "rng": 0}
    with ThreadPoolExecutor(2) as pool:
        first, *others = [
            cross(fun, **options),
            cross(numba.njit(fun), progress=True, **options),
            cross(lambda x, a: fun(x.T, a), batched=True, **options),
            cross(fun, workers=pool, **options),
        ]
    for other in others:
        np.testing.assert_equal(other.tensor.cores, first.tensor.cores)


@pytest.mark.parametrize("seed", range(5))
def test_variables_that_do_nothing_hide_no_coupling(seed):
    def fun(x):
        return x[:, 0] * x[:, 5] + np.sin(x[:, 2] + x[:, 9])

    model = cross(fun, [(0, 1)] * 10, batched=True, rng=seed)
    assert error_in_the_box(model, fun, [(0, 1)] * 10) < 1e-8 and max(model.tensor.ranks) <= 4


@pytest.mark.parametrize(
    ("budget", "levels"), [*itertools.product([90, 300, 2000, 9000], [3, 9, None])]
)
def test_the_budget_holds_and_the_error_is_honest(budget, levels):
    def fun(x):
        calls.append(len(x))
        return np.sin(9 * x.prod(axis=1)) + 2

    calls, bounds = [], [(0.5, 1)] * 6
    model = cross(fun, bounds, levels=levels, budget=budget, batched=True, rng=0)
    assert sum(calls) == model.nfev <= budget and model.success == (model.error <= 1e-8)
    assert model.success or "budget" in model.message
    if levels is None:
        assert error_in_the_box(model, fun, bounds) < 5 * model.error + 1e-8
    elif levels == 3:
        assert error_on_the_whole_grid(model, fun) < 5 * model.error + 1e-8
    else:
        indices = np.random.default_rng(9).integers(9, size=(3000, 6))
        assert relative_error(model.tensor[indices], fun(0.5 + indices / 16)) < 5 * model.error


def test_other_ends_are_named(monkeypatch):
    options = {"bounds": [(0, 1)] * 6, "levels": 16, "batched": True, "rng": 0}
    model = cross(rational, max_rank=2, **options)
    assert "max_rank" in model.message and max(model.tensor.ranks) == 2 and not model.success
    assert "no pivot" in cross(rational, tolerance=0, **options).message
    assert "4097 nodes" in cross(lambda x: abs(x[:, 0] - 0.3), [(0, 1)], batched=True).message
    monkeypatch.setattr(pivoting, "MEMORY_LIMIT", 0)
    assert "memory" in cross(lambda x: abs(x.sum(axis=1) - 2), **options).message


@pytest.mark.parametrize("scale", [1e-290, 1e290])
@pytest.mark.parametrize("levels", [None, 16])
def test_the_scale_of_the_values_does_not_matter(scale, levels):
    model = cross(lambda x: scale * rational(x), [(0, 1)] * 4, levels=levels, batched=True, rng=0)
    assert model.success and model([1, 0, 1, 0]) / scale == pytest.approx(0.5)


@pytest.mark.parametrize("levels", [None, 16])
@pytest.mark.slow
def test_a_model_that_is_dropped_is_freed_at_once(levels):
    def build():
        model = cross(rational, [(0, 1)] * 4, levels=levels, batched=True, rng=0)
        model.minima(), model([0, 0, 0, 0])
        return weakref.ref(model)

    def stores():
        return sum(type(item) is Entries for item in gc.get_objects())

    build()
    gc.collect()
    gc.disable()
    try:
        before = stores()
        assert build()() is None and stores() == before
    finally:
        gc.enable()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bounds": [Integer(0, 10**9), (0, 1)]}, r"bounds\[0\] has the most levels"),
        ({"bounds": [Integer(1, 99, log=True)]}, "plain grid"),
        ({"budget": 10}, "rank 1 takes 50 calls"),
        ({"tolerance": -1}, "tolerance"),
        ({"max_rank": 0}, "max_rank"),
        ({"timeout": 0}, "timeout"),
        ({"journal": 3}, "journal"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(ValueError, match=words):
        cross(sum, **{"bounds": [(0, 1)] * 2} | options)
