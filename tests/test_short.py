"""One quick use of each dependency. CI runs these on the lowest versions that are allowed too."""

import runpy
import sys

import numba
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from ttopt_nb import cross, maxvol, minimize, minimize_many
from ttopt_nb.rl import PolicyProblem, load_policy, train


def bowl(x):
    return np.sum((x - 0.25) ** 2)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "paper"},
        {"levels": 5},
        {"batch_size": 8, "workers": 2},
        {"polish": True, "progress": True},
        {"constraints": LinearConstraint(np.ones(4), 1, 1)},
    ],
    ids=lambda options: next(iter(options)),
)
def test_a_search_finds_the_bottom_of_a_bowl(options, tmp_path):
    journal = tmp_path / "run.csv"
    assert minimize(bowl, [(0, 1)] * 4, budget=3000, journal=journal, rng=0, **options).fun < 1e-3


def test_seeds_in_machine_code_are_the_runs_from_python():
    results = minimize_many(numba.njit(lambda x: x[0] * x[1]), [(-1, 2)] * 2, [3, 4], budget=99)
    alone = minimize(lambda x: x[0] * x[1], [(-1, 2)] * 2, budget=99, rng=4)
    np.testing.assert_array_equal(results[1].history, alone.history)


def test_a_model_finds_the_bottom_too():
    assert cross(bowl, [(0, 1)] * 9, levels=5, rng=0).minima()[0].tolist() == [[0.25] * 9]


def test_maxvol_rebuilds_a_wide_matrix():
    a = np.random.default_rng(0).normal(size=(100, 40))
    rows, coefficients = maxvol(a)
    np.testing.assert_allclose(coefficients @ a[rows], a, atol=1e-10)


@pytest.mark.parametrize(
    ("task", "tolerance"), [("InvertedPendulum-v5", 1e-6), ("LunarLanderContinuous-v3", 1e-3)]
)
def test_the_fastest_engine_plays_gymnasiums_episodes(task, tolerance):
    ours, theirs = (PolicyProblem(task, engine=engine) for engine in ("fastest", "gymnasium"))
    weights = np.random.default_rng(0).integers(-1, 2, (3, ours.size))
    assert ours.engine != "gymnasium"
    np.testing.assert_allclose(ours(weights), theirs(weights), rtol=tolerance)


def test_a_trained_policy_is_stored(tmp_path):
    result = train("InvertedPendulum-v5", policy="auto", steps=1e5, checkpoint=tmp_path / "p.npz")
    np.testing.assert_array_equal(load_policy(tmp_path / "p.npz").weights, result.policy.weights)


def test_a_script_draws_its_figure(root, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", "--method", "ttopt-paper", "--out", str(tmp_path)])
    runpy.run_path(str(root / "experiments/cross_2d.py"), run_name="__main__")
    assert (tmp_path / "cross.png").read_bytes().startswith(b"\x89PNG")
