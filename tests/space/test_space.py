"""Names, labels, integers and log scales."""

import itertools
import json
import logging
import math
import pickle

import numba
import numpy as np
import pytest

from ttopt_nb import Choice, Integer, Log, Optimizer, Uniform, maximize, minimize, minimize_many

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
    assert seen[0] == result.params["it"] == [3] and any(label is np.tanh for label in seen)
    assert sorted(map(repr, seen)) == sorted(map(repr, labels))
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


MODELS = Choice(
    [
        {"kind": "svc", "C": Log(0.1, 100), "size": (3, 3), "mix": Uniform(0, 1)},
        {"kind": "tree", "depth": Choice([None, Integer(1, 30, log=True)])},
        "constant",
    ]
)


def model_loss(p):
    if (model := p["model"]) == "constant":
        return 5.0
    if model["kind"] == "svc":
        return 1 + math.log(model["C"]) ** 2 + model["mix"] + (model["size"] != (3, 3))
    return 0.5 + abs((model["depth"] or 99) - 7)


@pytest.mark.parametrize(
    "more", [{}, {"method": "paper"}, {"batch_size": 8}, {"polish": True}], ids=str
)
def test_points_that_differ_only_in_unused_variables_are_one(more):
    seen = []
    result = minimize(
        lambda p: seen.append(p) or model_loss(p), {"model": MODELS}, budget=300, rng=0, **more
    )
    assert len(set(map(repr, seen))) == len(seen) == result.nfev
    assert result.fun == min(map(model_loss, seen)) == model_loss(result.params)
    assert "method" in more or result.params == {"model": {"kind": "tree", "depth": 7}}


def test_a_small_conditional_space_is_searched_whole():
    seen, branches = (
        [],
        [{"a": Integer(1, 3), "b": Choice(["x", "y"])}, {"c": Integer(1, 20, log=True)}, 0],
    )
    result = minimize(
        lambda x: seen.append(repr(x)) or 0.0, [Choice(branches), Integer(0, 1)], rng=0
    )
    assert len(set(seen)) == len(seen) == 2 * (6 + 20 + 1) and "exhausted" in result.message


def test_a_branch_is_told_and_given_as_the_objective_gets_it():
    start = {"model": {"kind": "tree", "depth": 12}}
    optimizer = Optimizer({"model": MODELS}, x0=start, budget=60, rng=0)
    assert optimizer.ask() == [start]
    while not optimizer.done:
        points = json.loads(json.dumps(optimizer.ask()))
        optimizer.tell([1.0] * len(points), points=points)
    with pytest.raises(ValueError, match="a branch must be a dict"):
        minimize(sum, [Choice([(Log(1, 2), 3)])])


def test_an_integer_on_a_log_scale_gives_each_decade_its_share_and_misses_no_value():
    rows = minimize(lambda p: 0, {"n": Integer(10, 10**5, log=True)}, budget=16, trials=True).trials
    assert (
        all(type(row["n"]) is int for row in rows)
        and 6 <= sum(row["n"] < 1000 for row in rows) <= 9
    )
    seen = []
    minimize(lambda x: seen.append(x[0]) or 0.0, [Integer(1, 70, log=True)], rng=0)
    assert sorted(seen) == list(range(1, 71))
    assert (
        minimize(lambda x: abs(x[0] - 377), [Integer(1, 512, log=True)], budget=150, rng=0).fun == 0
    )


@pytest.mark.parametrize(
    "labels", [["3.9", "3.10"], ["007", "010"], [1, 1.0, 0.5], [0, False, 2]], ids=str
)
def test_labels_keep_their_type(labels):
    seen = []
    minimize(lambda p: seen.append(p["c"]) or 0.0, {"c": Choice(labels)})
    assert sorted(map(repr, seen)) == sorted(map(repr, labels))
    if isinstance(labels[0], str):
        assert (
            minimize(lambda x: labels.index(x[0]), [Choice(labels)]).params.tolist() == labels[:1]
        )


def plain_object(k):
    """It has the default `==`, and can be pickled."""
    own = logging.Filter()
    own.k = k
    return own


def test_a_label_is_found_again_after_pickling():
    optimizer = Optimizer({"c": Choice([plain_object(k) for k in range(3)])})
    points = pickle.loads(pickle.dumps(optimizer.ask()))
    optimizer.tell([(p["c"].k - 1) ** 2 for p in points], points=points)
    assert optimizer.result.params["c"].k == 1


def test_an_objective_may_change_the_lists_and_dicts_that_it_gets():
    layers, fixed = [[32], [64]], {"kind": "knn", "grid": {"k": [1]}}
    models = [fixed, {"kind": "svc", "C": Log(1, 9), "weights": np.ones(2)}]

    def fun(p):
        p["layers"].append(1)
        model = p["model"]
        if model.pop("kind") == "knn":
            model["grid"]["k"].append(2)
            return len(p["layers"]) + len(model["grid"]["k"])
        model["weights"] += 1
        return len(p["layers"]) + model["weights"][0]

    space = {"layers": Choice(layers), "model": Choice(models)}
    result = minimize(fun, space, budget=40, rng=0, trials=True)
    assert {row["value"] for row in result.trials} == {4} and result.params["layers"] in layers
    assert layers == [[32], [64]] and fixed == {"kind": "knn", "grid": {"k": [1]}}


def nested(depth, width):
    entry = Uniform(0, 1)
    for _ in range(depth):
        entry = Choice([{"side": side, "next": entry} for side in range(width)])
    return [entry]


def test_branches_beyond_the_limits_are_refused():
    with pytest.raises(MemoryError, match="2147483647 variables, those of all branches"):
        minimize(pytest.fail, nested(30, 2))
    with pytest.raises(ValueError, match="nested 2000 deep"):
        minimize(pytest.fail, nested(2000, 1))
    assert minimize(lambda x: 0, nested(30, 1), budget=20).nfev == 20
