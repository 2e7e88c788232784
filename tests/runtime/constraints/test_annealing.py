"""Constraints on a grid: the moves by what they keep, and the runs against brute force."""

import itertools

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from experiments.benchmarks.constrained_grids import PROBLEMS, grid_run, grid_table
from ttopt_nb import Choice, Integer, minimize
from ttopt_nb.runtime.constraints import moves
from ttopt_nb.runtime.options import Options

RUNS = np.repeat([0.0, 3, 1, 2, 0], 6)
FOUR_LEVELS = [Integer(0, 3)] * len(RUNS)


def neighbours(kinds, start=RUNS, bounds=FOUR_LEVELS, most=1.0):
    own = moves.new_moves(Options(bounds).grid, 8, 0)
    cumulative = np.cumsum(np.isin(moves.KINDS, kinds), dtype=float)
    found, drawn = np.empty((500, len(start))), np.empty(500, np.int64)
    moves.draw_neighbours(own, start, cumulative, most, found, drawn)
    assert set(drawn) == set(kinds)
    return found


def run_lengths(point):
    return [len(list(run)) for _, run in itertools.groupby(point)]


def test_a_change_moves_one_variable_and_an_exchange_two():
    assert set((neighbours([moves.CHANGE]) != RUNS).sum(axis=1)) == {1}
    exchanged = neighbours([moves.EXCHANGE])
    assert set((exchanged != RUNS).sum(axis=1)) == {2}
    assert (np.sort(exchanged) == np.sort(RUNS)).all()


def test_a_transfer_keeps_the_sum():
    found = neighbours([moves.TRANSFER])
    assert set(found.sum(axis=1)) == {RUNS.sum()} and len(np.unique(found, axis=0)) > 100


@pytest.mark.parametrize(
    ("kind", "most_runs"),
    [(moves.EXTEND_A_RUN, 5), (moves.SLIDE_A_STRETCH, 5), (moves.FILL_A_STRETCH, 7)],
)
def test_the_moves_of_runs_make_few_new_ones(kind, most_runs):
    found = neighbours([kind])
    assert max(len(run_lengths(point)) for point in found) == most_runs
    assert len(np.unique(found, axis=0)) >= 20


def test_moves_keep_to_unequal_grids():
    bounds = [Integer(0, 1), Integer(0, 1000), Integer(7, 7), Choice(list("abc")), Integer(0, 4)]
    found = neighbours(list(moves.KINDS), np.array([1.0, 500, 0, 2, 0]), bounds, most=8.0)
    assert (found == found.round()).all() and found.min() == 0
    assert (found.max(axis=0) <= [1, 1000, 0, 2, 4]).all()


@pytest.mark.parametrize("linear", [True, False])
def test_five_of_thirty(spy, linear):
    """There are 142,506 choices."""
    links = np.random.default_rng(0).normal(size=(30, 30))
    choices = np.array(list(itertools.combinations(range(30), 5)))
    tenth_best = np.sort(links[choices[:, :, None], choices[:, None]].sum(axis=(1, 2)))[9]
    five = LinearConstraint(np.ones(30), 5, 5) if linear else NonlinearConstraint(np.sum, 5, 5)
    fun = spy(lambda x: x @ links @ x)
    result = minimize(fun, [Integer(0, 1)] * 30, constraints=five, budget=3000, rng=0)
    assert result.fun <= tenth_best + 1e-9 and {sum(x) for x in fun.points} == {5}
    assert len(set(fun.points)) == result.nfev == 3000


def test_a_dwell_time_on_three_levels(spy):
    """The nearest signal whose runs are at least 4 long, by dynamic programming."""
    wanted = np.random.default_rng(0).uniform(0, 2, 10).repeat(4) + 0.3 * np.sin(np.arange(40))
    least = [0.0]
    for end in range(1, 41):
        costs = [
            least[first] + np.sum((wanted[first:end] - level) ** 2)
            for first in range(end - 3)
            for level in range(3)
        ]
        least.append(min(costs, default=np.inf))
    checks = spy(lambda x: sum(max(4 - length, 0) for length in run_lengths(x)))
    result = minimize(
        lambda x: np.sum((x - wanted) ** 2),
        [Integer(0, 2)] * 40,
        constraints=NonlinearConstraint(checks, 0, 0),
        budget=2000,
        rng=0,
    )
    assert result.fun <= 1.02 * least[-1] and min(run_lengths(result.x)) >= 4
    assert len(checks.points) < 20 * result.nfev


def test_a_short_run_is_the_beginning_of_a_longer_one(spy):
    short, long = spy(lambda x: np.sin(x @ np.arange(20))), spy(lambda x: np.sin(x @ np.arange(20)))
    six = LinearConstraint(np.ones(20), 6, 6)
    for fun, budget in ((short, 150), (long, 400)):
        minimize(fun, [Integer(0, 1)] * 20, constraints=six, budget=budget, rng=0)
    assert long.points[:150] == short.points


@pytest.mark.parametrize(
    "constraint", [LinearConstraint([1, 1], 4, 4), LinearConstraint([1, 1], 0)]
)
def test_a_grid_of_one_point(constraint):
    result = minimize(sum, [Integer(2, 2)] * 2, constraints=constraint)
    assert result.success and result.nfev == 1


@pytest.mark.slow
@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_search_is_level_with_annealing_that_knows_the_problem(problem):
    rows = [
        run | grid_run(**run)
        for method in ("adaptive", "annealing")
        for seed in range(5)
        for run in [{"problem": problem, "method": method, "seed": seed, "budget": 2000}]
    ]
    ours, theirs = np.reshape([row["value"] for row in rows], (2, 5)).mean(axis=1)
    assert ours < theirs + 0.015 * abs(theirs) and f"{ours:.3f}" in grid_table(rows)
