"""`cross`, and what its models give."""

import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest

from ttopt_nb import Choice, Integer, Log, cross, load_model
from ttopt_nb.functions import rosenbrock
from ttopt_nb.models import pivoting as building

SPACE = {"r": Log(0.1, 10), "n": Integer(1, 4), "kind": Choice(["a", (1, 2), None]), "x": (-1, 1)}


def mixed(p):
    return np.log(p["r"]) ** 2 * p["n"] + (p["kind"] == "a") * p["x"] ** 3


def rational(x):
    return 1 / (1 + (x * x) @ (np.arange(1, x.shape[-1] + 1) / x.shape[-1]))


def true_error(model, fun, low, high):
    indices = np.random.default_rng(9).integers(
        model.tensor.shape, size=(4000, len(model.tensor.shape))
    )
    values = fun(low + indices * (high - low) / (np.array(model.tensor.shape) - 1))
    return np.linalg.norm(model.tensor[indices] - values) / np.linalg.norm(values)


def test_the_rational_function_takes_few_calls_and_none_twice():
    errors = []
    for seed in range(20, 27):
        seen = []
        model = cross(
            lambda x, log: log.append(x) or rational(x),
            [(0, 1)] * 20,
            args=(seen,),
            batched=True,
            rng=seed,
        )
        assert model.success and model.error <= 1e-8
        assert (
            len({x.tobytes() for x in np.vstack(seen)})
            == sum(map(len, seen))
            == model.nfev
            < 59_000
        )
        errors.append(true_error(model, rational, 0, 1))
    assert np.median(errors) < 1e-8 and max(errors) < 1e-7


def test_every_kind_of_objective_gives_the_same_model():
    def fun(x, a):
        return 1 / (a + x[0] * x[1] + x[2] + x[3] * x[0])

    options = {"bounds": [(0, 1)] * 4, "levels": 6, "args": (2.0,), "tolerance": 1e-4, "rng": 0}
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

    model = cross(fun, [(0, 1)] * 10, levels=8, batched=True, rng=seed)
    assert true_error(model, fun, 0, 1) < 1e-10 and max(model.tensor.ranks) <= 4


@pytest.mark.parametrize("shape", [(7,), (3, 1, 4), (4, 3, 5, 2)], ids=str)
def test_a_small_tensor_of_full_rank_against_brute_force(shape):
    table = np.random.default_rng(0).normal(size=shape)
    model = cross(lambda x: table[tuple(x.astype(int))], [Integer(0, n - 1) for n in shape], rng=0)
    np.testing.assert_allclose(model(np.argwhere(table < np.inf)), table.ravel(), atol=1e-11)
    assert model.nfev <= table.size and model.mean() == pytest.approx(table.mean())
    axes = range(table.ndim)
    first = [table.mean(axis=tuple(set(axes) - {axis})).var() / table.var() for axis in axes]
    total = [table.var(axis=axis).mean() / table.var() for axis in axes]
    np.testing.assert_allclose(model.sobol(), [first, total], atol=1e-10)
    points, values = model.maxima(3)
    np.testing.assert_allclose(
        [values, table[tuple(points.astype(int).T)]], [np.sort(table, axis=None)[:-4:-1]] * 2
    )


@pytest.mark.parametrize("offset", [0, 1e6])
def test_ishigamis_indices(offset):
    def fun(x):
        return offset + np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2

    model = cross(fun, [(-np.pi, np.pi)] * 3, levels=64, tolerance=1e-13, rng=0)
    parts = np.array([(1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 8 * np.pi**8 / 22_500])
    first, both = np.array([*parts[:2], 0]) / parts.sum(), parts[2] / parts.sum()
    np.testing.assert_allclose(model.sobol(), [first, first + np.array([both, 0, both])], atol=1e-5)
    assert model.mean() - offset == pytest.approx(3.5, abs=1e-5)
    between = np.random.default_rng(0).uniform(-np.pi, np.pi, (100, 3))
    np.testing.assert_allclose(model(between) - offset, fun(between.T) - offset, atol=1e-3)


@pytest.mark.parametrize("seed", range(20, 25))
def test_rosenbrocks_optimum_is_that_of_dynamic_programming(seed):
    axis, best = np.linspace(-5, 10, 32), np.zeros(32)
    links = 100 * (axis - axis[:, None] ** 2) ** 2 + (1 - axis[:, None]) ** 2
    for _ in range(29):
        best = (best[:, None] + links).min(axis=0)
    model = cross(rosenbrock, [(-5, 10)] * 30, args=np.zeros(30), budget=30_000, rng=seed)
    assert rosenbrock(model.minima()[0][0], np.zeros(30)) == pytest.approx(best.min(), rel=1e-12)


@pytest.mark.parametrize(("budget", "levels"), [*itertools.product([90, 300, 2000, 9000], [3, 9])])
def test_the_budget_holds_and_the_error_is_honest(budget, levels):
    def fun(x):
        return np.sin(9 * x.prod(axis=1)) + 2

    model = cross(fun, [(0.5, 1)] * 6, levels=levels, budget=budget, batched=True, rng=0)
    assert model.nfev <= budget and model.success == (model.error <= 1e-8)
    assert model.success or "budget" in model.message
    assert true_error(model, fun, 0.5, 1) < 30 * model.error + 1e-8


def test_other_ends_are_named(monkeypatch):
    options = {"bounds": [(0, 1)] * 6, "batched": True, "rng": 0}
    model = cross(rational, max_rank=2, **options)
    assert "max_rank" in model.message and max(model.tensor.ranks) == 2 and not model.success
    assert "no pivot" in cross(rational, tolerance=0, **options).message
    assert cross(lambda x: 0 * x[:, 0], **options).error == 0
    assert cross(lambda x: 1e-290 * rational(x), **options).success
    monkeypatch.setattr(building, "MEMORY_LIMIT", 0)
    assert "memory" in cross(lambda x: abs(x.sum(axis=1) - 2), **options).message


def test_ctrl_c_leaves_a_model():
    calls = itertools.count()

    def fun(x):
        if next(calls) == 2000:
            raise KeyboardInterrupt
        return rational(x)

    with pytest.raises(KeyboardInterrupt) as caught:
        cross(fun, [(0, 1)] * 6, rng=0)
    assert caught.value.result.error < 0.5


@pytest.mark.parametrize(
    ("fun", "options", "words"),
    [
        (lambda x: np.nan if x[0] == 1 else 1.0, {}, r"nan at array\(\[1\."),
        (numba.njit(lambda x: np.inf), {}, "inf at"),
        (sum, {"bounds": [Integer(0, 10**9), (0, 1)]}, r"bounds\[0\] has the most levels"),
        (sum, {"tolerance": -1}, "tolerance"),
        (sum, {"max_rank": 0}, "max_rank"),
    ],
)
def test_bad_input_is_named(fun, options, words):
    with pytest.raises(ValueError, match=words):
        cross(fun, **{"bounds": [(0, 1)] * 2} | options)


def test_names_labels_and_files(tmp_path, root):
    model, point = cross(mixed, SPACE, levels=9, rng=0), {"r": 0.7, "n": 3, "kind": "a", "x": 0.1}
    model.save(tmp_path / "f.npz")
    stored = [tmp_path / "f.npz", root / "tests/samples/model_v1.npz"]
    for own in (model, pickle.loads(pickle.dumps(model)), *map(load_model, stored)):
        assert own(point) == pytest.approx(mixed(point)) == own([point, point])[1]
        assert own.minima()[0][0] | {"n": 1} == {
            "r": pytest.approx(1),
            "n": 1,
            "kind": "a",
            "x": -1,
        }
        assert own.success and own.error < 1e-12 and own.nfev > 0
    for change in ({"n": 2.5}, {"x": 1.01}, {"r": np.nan}):
        with pytest.raises(ValueError, match=f"outside bounds\\['{next(iter(change))}'"):
            model(point | change)


def test_what_a_file_cannot_hold_or_does_not(tmp_path, root):
    with pytest.raises(ValueError, match=r"bounds\[0\] has \[<built-in"):
        cross(lambda x: x[0]([1, 2]), [Choice([min, max])]).save(tmp_path / "f.npz")
    (tmp_path / "f.npz").write_bytes((root / "tests/samples/model_v1.npz").read_bytes()[:-30])
    for path in (tmp_path / "f.npz", root / "tests/samples/policy_v2.npz"):
        with pytest.raises(ValueError, match="damaged or not a model"):
            load_model(path)
