import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest

from ttopt_nb.rl import PolicyProblem, load_policy
from ttopt_nb.rl.policy import levels_of

HUGE_OBSERVATION = json.dumps(
    {"observation": ["box", [2**40]], "action_shape": [], "counts": [2], "firsts": [0]}
)


@pytest.fixture
def path(tmp_path):
    problem = PolicyProblem("CartPole-v1")
    problem.policy(np.ones(problem.size)).save(tmp_path / "policy.npz")
    return tmp_path / "policy.npz"


@pytest.mark.parametrize("levels", [3, 256, 1000])
def test_a_saved_policy_is_the_same_policy(levels, path):
    problem, rng = PolicyProblem("LunarLanderContinuous-v3"), np.random.default_rng(0)
    policy = problem.policy(rng.choice(np.linspace(-1, 1, levels), problem.size))
    policy.save(path)
    loaded, observation = load_policy(path), rng.normal(size=8) / 9
    assert (loaded.task, loaded(observation).tolist()) == (
        policy.task,
        policy(observation).tolist(),
    )
    assert np.load(path)["weights"].dtype == np.uint8
    assert list(path.parent.iterdir()) == [path]


def test_format_1_opens(root):
    policy = load_policy(root / "tests/samples/policy_v1.npz")
    assert (policy.task, policy.weights.tolist()) == ("InvertedPendulum-v5", [1, 0, -1, 1])
    assert policy([0.1, 5, 0.2, 0.4]) == pytest.approx(3 * np.tanh(0.3))


def test_every_truncation_is_refused(path):
    whole = path.read_bytes()
    for length in range(0, len(whole), 97):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="damaged or not a policy"):
            load_policy(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 5}, "format 5"),
        ({"widths": [4, 2**20, 2**20, 2]}, "more than"),
        ({"interface": HUGE_OBSERVATION}, "differ in length"),
        ({"levels": 2**40}, "claims"),
        ({"grid": [-1.0, 0.0, np.nan]}, "NaN"),
        ({"input_mean": [np.inf] * 4}, "infinite"),
        ({"units": np.ones((3, 2))}, "do not fit"),
        ({"weights": [0, 1]}, "its shape needs"),
        ({"scales": [1.0] * 99}, "do not fit"),
        ({"interface": "{}"}, "damaged"),
        ({"env_options": "print(1)"}, "damaged"),
        ({"grid": [0.0]}, "not indices"),
        ({"input_gain": [1.0]}, "differ in length"),
        ({"task": np.array([{}])}, "damaged"),
    ],
)
def test_wrong_fields_are_refused(path, change, message):
    np.savez(path, **{**np.load(path), **change})
    with pytest.raises(ValueError, match=message):
        load_policy(path)


def test_format_2_opens(root):
    policy = load_policy(root / "tests/samples/policy_v2.npz")
    assert (policy.task, policy.env_options) == ("InvertedPendulum-v5", {"reset_noise_scale": 0.02})
    # Two inner units, x0 - x2 + 1 and x1, then their difference at half scale.
    assert policy([0.1, 0.5, 0.2, 9]) == pytest.approx(3 * np.tanh(0.5 * (0.9 - 0.5)))


def test_format_3_opens(root):
    policy = load_policy(root / "tests/samples/policy_v3.npz")
    assert policy.weights.tolist() == [1, 0, -1, 1, 0, 1, 1, 0, 1, -1] and policy.ranges.shape == (
        2,
        4,
    )
    units = np.tanh([0.5 * (0.1 - 0.2 + 0.4) + 0.25, 2 * (0.3 + 0.2) - 1])
    assert policy([0.1, 0.3, 0.2, 0.4]) == pytest.approx(
        3 * np.tanh(1.5 * (units @ [3, -4]) + 0.125)
    )


def test_format_4_opens(root):
    policy = load_policy(root / "tests/samples/policy_v4.npz")
    assert (policy.weights.tolist(), levels_of(policy)) == ([1, 0, -1, 1], 5)
    assert policy([0.1, 5, 0.2, 2.4]) == pytest.approx(2.3)  # no tanh
    assert policy([0, 0, 9, 0]) == -3


@pytest.mark.parametrize("levels", [2, 4, 16, 256])
def test_without_a_record_the_levels_are_the_fewest_that_hold_the_weights(levels):
    problem = PolicyProblem("CartPole-v1")
    assert levels_of(problem.policy(np.resize(np.linspace(-1, 1, levels), problem.size))) == levels


def test_numpy_numbers_and_paths_among_the_options_are_stored_plainly(path):
    options = {"range": (np.float64(0.8), np.int32(2)), "xml_file": Path("/models/leg.xml")}
    dataclasses.replace(load_policy(path), env_options=options).save(path)
    assert load_policy(path).env_options == {"range": (0.8, 2), "xml_file": "/models/leg.xml"}


def test_a_policy_replaces_no_data_and_no_later_format(path):
    policy = load_policy(path)
    for fields in {**np.load(path), "version": 5}, {"weights": np.arange(3)}:
        np.savez(path, **fields)
        before = path.read_bytes()
        with pytest.raises(FileExistsError, match="not a policy"):
            policy.save(path)
        assert path.read_bytes() == before


@pytest.mark.parametrize("hidden", [5000, 1e30])
def test_a_huge_network_is_refused(hidden):
    with pytest.raises(ValueError, match="hidden must be at most"):
        PolicyProblem("CartPole-v1", hidden=hidden)
