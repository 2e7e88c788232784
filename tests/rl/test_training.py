import sys

import cloudpickle
import gymnasium
import numba
import numpy as np
import pytest
from PIL import Image

from ttopt_nb.cli import main
from ttopt_nb.rl import PolicyProblem, load_policy, train
from ttopt_nb.rl.plain import unseen_returns
from ttopt_nb.rl.race import Race

# Workers cannot import a test module.
cloudpickle.register_pickle_by_value(sys.modules[__name__])


class Homing(gymnasium.Env):
    """Walk to zero. The action range is off centre, so it must be scaled to."""

    observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (1,), np.float64)
    action_space = gymnasium.spaces.Box(4, 6, (1,))

    def __init__(self, fail_at):
        self.calls, self.fail_at = 0, fail_at

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place = self.np_random.uniform(-3, 3, 1)
        return self.place, {}

    def step(self, action):
        self.calls += 1
        if self.calls == self.fail_at:
            raise KeyboardInterrupt
        self.place = self.place + action - 5
        return self.place, -abs(self.place[0]), False, False, {}


def homing(fail_at=None):
    return gymnasium.wrappers.TimeLimit(Homing(fail_at), 20)


@pytest.fixture
def one_thread():
    numba.set_num_threads(1)
    yield
    numba.set_num_threads(numba.config.NUMBA_NUM_THREADS)


@pytest.mark.parametrize(("policy", "levels"), [("toeplitz", 3), ("linear", 5)])
def test_a_task_of_ones_own_on_any_number_of_threads(policy, levels, request):
    options = {"steps": 10_000, "policy": policy, "levels": levels, "hidden": 2, "rng": 0}
    result = train(homing, **options)
    request.getfixturevalue("one_thread")
    assert train(homing, **options).policy.weights.tolist() == result.policy.weights.tolist()
    assert result.steps <= 10_000
    assert np.isin(result.policy.weights, np.linspace(-1, 1, levels)).all()
    assert unseen_returns(homing, result.policy, 20).mean() > -4  # standing still scores -30


def test_ctrl_c_keeps_the_best_policy(one_thread):
    with pytest.raises(KeyboardInterrupt) as stop:
        train(lambda: homing(fail_at=5000), steps=1e5, policy="linear", rng=0)
    assert stop.value.result.policy.weights.tolist() == [-1]


def test_racing_saves_steps_and_scores_its_winner_in_full():
    problem, rng = PolicyProblem("HalfCheetah-v5"), np.random.default_rng(0)
    weights = 1.0 * rng.integers(-1, 2, (40, problem.size))
    race = Race(problem, 10**9, weights[0], 3000, rng)
    scores = np.concatenate([race(pair) for pair in np.split(weights, 20)])
    assert problem.steps < 40 * 3000 / 3
    assert race.score == scores.max() == problem._returns(race.leader[None], race._starts).mean()


class Lunging(gymnasium.Env):
    """A negative action earns 30 at once and then nothing; a positive one earns 1 at each step."""

    observation_space = action_space = gymnasium.spaces.Box(-1, 1, (1,))

    def reset(self, *, seed=None, options=None):
        self.prize = 30.0
        return np.ones(1, np.float32), {}

    def step(self, action):
        prize, self.prize = self.prize, 0.0
        return np.ones(1, np.float32), prize if action[0] < 0 else 1.0, False, False, {}


def test_a_steady_gait_outraces_a_lunge(one_thread):
    problem = PolicyProblem(lambda: gymnasium.wrappers.TimeLimit(Lunging(), 100), policy="linear")
    race = Race(problem, 10**9, np.array([-1.0]), 200, np.random.default_rng(0))
    assert race.score == 30
    assert race(np.array([[1.0]])).tolist() == [100]


@pytest.mark.parametrize(("name", "value"), [("steps", 100), ("levels", 1), ("policy", "deep")])
def test_bad_arguments(name, value):
    with pytest.raises(ValueError, match=name):
        train("CartPole-v1", **{name: value})


def test_the_command_trains_and_plays(tmp_path, capsys, monkeypatch, one_thread):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    policy, gif = str(tmp_path / "new/pole.npz"), tmp_path / "pole.gif"
    assert (
        main(["train", "CartPole-v1", "--steps", "3e5", "--out", policy, "--episodes", "10"]) == 0
    )
    reported = capsys.readouterr().out.splitlines()[-1]
    assert float(reported.split()[2]) >= 475
    assert main(["play", policy, "--episodes", "10", "--gif", str(gif)]) == 0
    assert reported in capsys.readouterr().out
    with Image.open(gif) as image:
        assert image.n_frames > 10
    assert load_policy(policy).task == "CartPole-v1"


def test_the_commands_errors_are_one_line(root, tmp_path, capsys, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "MUJOCO_GL"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.chdir(tmp_path)
    for arguments, message in [
        (["train", "CartPoll-v1"], "CartPoll"),
        (["train", "CartPole-v1", "--out", "."], "folder"),
        (["play", __file__], "not a policy"),
        (["play", str(root / "tests/samples/policy_v1.npz"), "--gif", "x.gif"], "libosmesa6"),
    ]:
        assert main(arguments) == 1
        assert message in capsys.readouterr().err
