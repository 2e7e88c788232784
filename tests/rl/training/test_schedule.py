import sys

import cloudpickle
import gymnasium
import numpy as np
import pytest
from PIL import Image

from ttopt_nb.cli import main
from ttopt_nb.rl import load_policy, train
from ttopt_nb.rl.rollouts.plain import unseen_returns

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


class Doomed(Homing):
    def step(self, action):
        return self.place, np.nan, False, False, {}


@pytest.mark.parametrize("policy", ["toeplitz", "auto"])
def test_a_task_that_always_diverges_scores_worst(policy, one_thread):
    result = train(
        lambda: gymnasium.wrappers.TimeLimit(Doomed(None), 20), steps=400, policy=policy, rng=0
    )
    assert result.validation_return == -np.inf


@pytest.mark.parametrize("steps", [400, 1111, 30_000])
def test_the_budget_is_used_and_never_passed(steps, one_thread):
    assert steps - 20 < train(homing, steps=steps, hidden=2, rng=0).steps <= steps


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
