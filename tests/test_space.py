"""Names, labels, integers and log scales."""

import itertools
import math

import numba
import numpy as np
import pytest

from ttopt_nb import Choice, Integer, Log, Optimizer, maximize, minimize, minimize_many

SPACE = {
    "rate": Log(1e-6, 1e-1),
    "units": Integer(1, 512),
    "kind": Choice(["relu", "tanh", None]),
    "batch": Choice([64, 16, 32]),
    "bias": Choice([True, False]),
    "mix": (0, 1),
}
BEST = {"rate": 3e-5, "units": 137, "kind": None, "batch": 32, "bias": True, "mix": 0.25}


def loss(p):
    wrong = sum(p[name] != BEST[name] for name in ("kind", "batch", "bias"))
    return math.log(p["rate"] / 3e-5) ** 2 + abs(p["units"] - 137) + (p["mix"] - 0.25) ** 2 + wrong


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_a_named_space_gives_python_values_within_their_bounds(method):
    seen = []
    result = minimize(lambda p: seen.append(p) or loss(p), SPACE, budget=3000, method=method, rng=0)
    for p in [*seen, result.params]:
        assert list(p) == list(SPACE) and 1e-6 <= p["rate"] <= 1e-1 and 1 <= p["units"] <= 512
        kinds = [type(p[name]) for name in ("rate", "units", "batch", "bias", "mix")]
        assert kinds == [float, int, int, bool, float]
    assert loss(result.params) == result.fun
    assert method == "paper" or result.fun < 1e-12


def test_every_way_of_calling_gives_the_same_named_run():
    options = {"budget": 300, "rng": 1, "x0": BEST | {"units": 9}}
    plain = minimize(loss, SPACE, **options)
    batched = maximize(lambda ps: [-loss(p) for p in ps], SPACE, batched=True, **options)
    optimizer = Optimizer(SPACE, **options)
    assert optimizer.ask() == [options["x0"]]
    while not optimizer.done:
        optimizer.tell([loss(p) for p in optimizer.ask()])
    many = minimize_many(loss, SPACE, [options.pop("rng")], **options)[0]
    assert plain.params == batched.params == optimizer.result.params == many.params


def test_a_list_with_logs_keeps_its_arrays_and_its_compiled_run():
    def fun(x):
        return (np.log10(x[0]) + 22.5) ** 2 + abs(x[1] - 7) + (x[2] - 0.5) ** 2

    bounds = [Log(1e-30, 1), Integer(0, 9), (0, 1)]
    plain, jitted = (minimize(f, bounds, budget=1500, rng=0) for f in (fun, numba.njit(fun)))
    assert plain.x == pytest.approx([10**-22.5, 7, 0.5], rel=1e-6)
    assert jitted.x == pytest.approx(plain.x, rel=1e-6) and "params" not in plain


def test_a_log_scale_has_exact_ends_and_geometric_levels(spy):
    assert minimize(lambda x: x[0] - x[1], [Log(3e-7, 0.7)] * 2, budget=500).x.tolist() == [
        3e-7,
        0.7,
    ]
    minimize(fun := spy(sum), [Log(1e-4, 1)], levels=5)
    assert sorted(x for (x,) in fun.points) == pytest.approx([1e-4, 1e-3, 1e-2, 1e-1, 1])


def test_labels_have_no_order():
    """One hidden label in each of five lists of 40: a single pass over all of them finds it."""
    names = [f"n{i}" for i in range(40)]
    hidden = np.array(["n3", "n17", "n39", "n22", "n8"], object)
    for seed in range(5):
        result = minimize(lambda x: np.sum(x != hidden), [Choice(names)] * 5, budget=220, rng=seed)
        assert (result.fun, result.params.tolist()) == (0, hidden.tolist())


def test_labels_may_be_any_objects():
    labels = [(1, 2), [3], np.tanh, {"a": 1}, np.arange(3), "1", 1, math.inf]
    seen = []
    result = minimize(lambda p: seen.append(p["it"]) or 0.0, {"it": Choice(labels)}, x0={"it": [3]})
    assert seen[0] is result.params["it"] is labels[1]
    assert sorted(map(id, seen)) == sorted(map(id, labels))
    start = minimize(lambda x: 0.0, [Choice([(1, 2), (3, 4)]), (0, 1)], x0=[(3, 4), 0.5], budget=1)
    assert start.params.tolist() == [(3, 4), 0.5]


def test_a_small_named_grid_is_searched_whole():
    space = {"a": Choice(["x", "z"]), "b": Integer(-1, 1), "c": (0, 1)}
    seen = []
    minimize(lambda p: seen.append(tuple(p.values())) or 0.0, space, levels={"c": 2})
    assert sorted(seen) == list(itertools.product("xz", (-1, 0, 1), (0.0, 1.0)))


def test_huge_integers_stay_exact_or_are_refused():
    result = maximize(lambda p: p["n"] % 10, {"n": Choice([2**53, 2**53 + 1])})
    assert result.params == {"n": 2**53 + 1}
    for entry in [Choice([2**53 + 1]), (0, 10**400), Integer(2**53 - 1, 2**53 + 1)]:
        with pytest.raises(ValueError, match=r"bounds\[0\]"):
            minimize(sum, [entry])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Log(0, 1), "Log"),
        (lambda: Log(2, 1), "Log"),
        (lambda: Integer(0.5, 3), "Integer's low"),
        (lambda: Integer(3, 2), "Integer's high"),
        (lambda: Choice("relu"), "Choice"),
        (lambda: minimize(loss, {"kind": ["a", "b", "c"]}), r"bounds\['kind'\].*Choice"),
        (lambda: minimize(loss, SPACE, x0={"rate": 1e-3}), "x0 needs dicts"),
        (lambda: minimize(loss, SPACE, x0=BEST | {"kind": "elu"}), "'elu'.*'kind'"),
        (lambda: minimize(loss, SPACE, x0=BEST | {"rate": 0.0}), "outside.*'rate'"),
        (lambda: minimize(loss, SPACE, levels={"rat": 3}), "'rat'"),
        (lambda: minimize(loss, SPACE, integrality=True), "integrality"),
    ],
)
def test_a_bad_space_is_refused_by_name(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
