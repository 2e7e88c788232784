import numpy as np
import pytest

from experiments.common.problem import Problem

RNG = np.random.default_rng(0)


def sums(points):
    return points.sum(axis=1)


def test_points_move_into_the_box_and_to_the_nearest_level():
    problem = Problem(sums, [(0, 1), (-4, 4)], 9, levels=5)
    assert problem([[0.3, 9], [0.9, -1.1]]).tolist() == [0.25 + 4, 1 - 2]
    assert problem([-7, 0.9]) == 0
    assert (problem.best, problem.best_point.tolist(), problem.remaining) == (-1, [1, -2], 6)
    assert problem.history == [(1, 4.25), (2, -1)]


def test_the_budget_ends_a_method_that_catches_every_exception():
    def method(problem, rng):
        while True:
            try:
                problem(rng.random((7, 2)))
            except Exception:
                pytest.fail("the method caught its own end")

    seen = []
    problem = Problem(lambda points: seen.extend(points) or sums(points), [(0, 1)] * 2, 30)
    problem.spend_on(method, RNG)
    assert len(seen) == problem.calls == 30
    assert problem.best == sums(np.array(seen)).min()


def test_a_method_that_returns_starts_again_and_an_idle_one_is_an_error():
    problem = Problem(sums, [(0, 1)], 10)
    problem.spend_on(lambda problem, rng: problem(rng.random((3, 1))), RNG)
    assert (problem.calls, problem.batches) == (10, 4)
    with pytest.raises(RuntimeError, match="without calling"):
        Problem(sums, [(0, 1)], 10).spend_on(lambda problem, rng: None, RNG)


def test_where_repeats_are_free_a_method_that_only_repeats_starts_anew():
    starts = iter(range(5))

    def stubborn(problem, rng):
        points = np.full((5000, 1), next(starts))
        while True:
            problem(points)

    problem = Problem(sums, [(0, 4)], 3, levels=5, free_repeats=True)
    problem.spend_on(stubborn, RNG)
    assert (problem.calls, next(starts)) == (3, 3)


def test_points_of_another_shape_are_refused():
    with pytest.raises(ValueError, match=r"expected \(n, 2\)"):
        Problem(sums, [(0, 1)] * 2, 5)(np.zeros((2, 3)))
