"""An `Optimizer` that is told out of order, copied, pickled and resumed."""

import copy
import pickle

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from ttopt_nb import Choice, Optimizer, minimize

BOUNDS, OPTIONS = [(-2, 3)] * 4, {"budget": 200, "batch_size": 8, "rng": 3}


def bowl(x):
    return np.sum((x - 1) ** 2, axis=-1)


def finish(optimizer):
    while not optimizer.done:
        optimizer.tell(bowl(optimizer.ask()))
    return optimizer.result


def tell_some(optimizer, rng):
    points = rng.permutation(optimizer.ask())[: rng.integers(1, 6)]
    optimizer.tell(bowl(points), points=points)


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_order_and_restarts_do_not_change_the_run(tmp_path, method):
    rng, options = np.random.default_rng(0), OPTIONS | {"method": method}
    while not (optimizer := Optimizer(BOUNDS, journal=tmp_path / "j", **options)).done:
        for _ in range(7):
            if not optimizer.done:
                tell_some(optimizer, rng)
    expected = minimize(bowl, BOUNDS, **options)
    assert np.array_equal(optimizer.result.history, expected.history)
    assert len(np.loadtxt(tmp_path / "j", delimiter=",")) == 200
    assert minimize(bowl, BOUNDS, journal=tmp_path / "j", **options).fun == expected.fun


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
@pytest.mark.parametrize(
    "more",
    [
        {},
        {"polish": True},
        {"noisy": True},
        {"constraints": NonlinearConstraint(lambda x: x @ x, 0, 2)},
    ],
    ids=lambda more: "".join(more),
)
def test_a_copy_goes_on_alone_and_alike(clone, more):
    optimizer, rng = Optimizer(BOUNDS, **OPTIONS, **more), np.random.default_rng(0)
    while optimizer.result.nfev < 120:
        tell_some(optimizer, rng)
    twin, spent = clone(optimizer), optimizer.result.nfev
    assert np.array_equal(twin.ask(), optimizer.ask())
    ended = finish(twin)
    assert optimizer.result.nfev == spent
    assert np.array_equal(finish(optimizer).history, ended.history)


def test_a_point_that_was_not_asked_is_refused_and_nothing_is_lost():
    optimizer = Optimizer(BOUNDS, **OPTIONS)
    points = optimizer.ask()
    optimizer.tell(-5.0, points=points[3])
    for wrong in (points[2:4], [points[0], points[1] + 1e-9], points[[0, 0]]):
        with pytest.raises(ValueError, match=r"points\[1\].*not asked"):
            optimizer.tell([1.0, 2.0], points=wrong)
    with pytest.raises(ValueError, match="2 real numbers"):
        optimizer.tell([1.0], points=points[:2])
    assert (optimizer.result.nfev, optimizer.result.fun) == (1, -5)
    assert np.array_equal(optimizer.ask(), np.delete(points, 3, axis=0))


def test_named_points_are_told_as_dicts():
    optimizer = Optimizer({"kind": Choice(["a", "b", "c"]), "size": (0, 1)}, **OPTIONS)
    assert optimizer.result.params is None
    last = optimizer.ask()[-1]
    optimizer.tell(1.0, points=dict(reversed(last.items())))
    assert optimizer.result.params == last and last not in optimizer.ask()


def test_only_one_optimizer_writes_to_a_journal(tmp_path):
    first = Optimizer(BOUNDS, journal=tmp_path / "j", **OPTIONS)
    finish(copy.deepcopy(first))
    second = pickle.loads(pickle.dumps(first))
    finish(second)
    with pytest.raises(ValueError, match="changed by another run"):
        finish(first)
    assert (first.result.nfev, len(np.loadtxt(tmp_path / "j", delimiter=","))) == (0, 200)


def test_a_constraint_that_raises_once_loses_nothing():
    failures = []

    def length(x):
        if failures:
            raise failures.pop()
        return x @ x

    options = OPTIONS | {"constraints": NonlinearConstraint(length, 0, 2)}
    optimizer = Optimizer(BOUNDS, **options)
    failures.append(OSError("no licence"))
    with pytest.raises(OSError, match="no licence"):
        finish(optimizer)
    assert np.array_equal(finish(optimizer).history, minimize(bowl, BOUNDS, **options).history)


@pytest.mark.parametrize("count", [8, 40])
@pytest.mark.parametrize(
    "more",
    [{}, {"noisy": True}, {"constraints": NonlinearConstraint(lambda x: x @ x, 0, 9)}],
    ids=lambda more: "".join(more),
)
def test_a_new_process_takes_the_results_of_all_that_was_asked(tmp_path, more, count):
    options, told = {"budget": 4 * count, "journal": tmp_path / "j", **more}, []
    for _ in range(4):
        points = Optimizer(BOUNDS, **options).ask(count)
        assert len(points) == count
        for part in (points[count // 2 :], points[: count // 2]):
            Optimizer(BOUNDS, **options).tell(bowl(part), points=part)
            told += part.tolist()
    ended = Optimizer(BOUNDS, **options)
    assert ended.done and ended.result.nfev == 4 * count
    assert np.loadtxt(tmp_path / "j", delimiter=",")[:, :-1].tolist() == told
    assert "noisy" in more or ended.result.fun == bowl(np.array(told)).min()


def test_a_new_process_refuses_what_was_never_asked_or_is_told_twice(tmp_path):
    options = {"budget": 99, "journal": tmp_path / "j"}
    last = Optimizer(BOUNDS, **options).ask(30)[-1]
    Optimizer(BOUNDS, **options).tell(1.0, points=last)
    for wrong in (last, last / 2):
        with pytest.raises(ValueError, match="awaits no value"):
            Optimizer(BOUNDS, **options).tell(1.0, points=wrong)


@pytest.mark.parametrize("count", [50, 7])
def test_a_noisy_run_gives_as_many_points_as_are_asked(count):
    optimizer, rng = Optimizer(BOUNDS, budget=2100, noisy=True, rng=0), np.random.default_rng(0)
    for _ in range(2100 // count):
        points = optimizer.ask(count)
        assert len(points) == count
        optimizer.tell(bowl(points) + 0.1 * rng.normal(size=count))
    result = optimizer.result
    assert optimizer.done and result.nfev == 2100 and bowl(result.x) < 0.1
    assert abs(result.fun - bowl(result.x)) < 5 * result.fun_error


class Loss:
    """Like a tensor with a gradient, it refuses to become an array."""

    def __init__(self, value):
        self.value = value

    def __array__(self, *arguments, **keywords):
        raise RuntimeError("Can't call numpy() on Tensor that requires grad")

    def tolist(self):
        return self.value.tolist()


@pytest.mark.parametrize("wrap", [Loss, lambda values: [Loss(value) for value in values]])
def test_losses_with_gradients_are_told(wrap):
    optimizer = Optimizer(BOUNDS, **OPTIONS)
    values = bowl(optimizer.ask())
    optimizer.tell(wrap(values))
    assert optimizer.result.fun == values.min()
