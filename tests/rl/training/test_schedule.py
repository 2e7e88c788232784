import sys

import cloudpickle
import gymnasium
import numpy as np
import pytest

from ttopt_nb.rl import load_policy, train
from ttopt_nb.rl.rollouts.plain import unseen_returns

# Workers cannot import a test module.
cloudpickle.register_pickle_by_value(sys.modules[__name__])


class Homing(gymnasium.Env):
    """Walk to zero. The action range is off centre, so it must be scaled to."""

    observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (1,), np.float64)
    action_space = gymnasium.spaces.Box(4, 6, (1,))

    def __init__(self, fail_at, error):
        self.calls, self.fail_at, self.error = 0, fail_at, error

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place = self.np_random.uniform(-3, 3, 1)
        return self.place, {}

    def step(self, action):
        self.calls += 1
        if self.calls == self.fail_at:
            raise self.error
        self.place = self.place + action - 5
        return self.place, -abs(self.place[0]), False, False, {}


def homing(fail_at=None, error=None):
    return gymnasium.wrappers.TimeLimit(Homing(fail_at, error), 20)


@pytest.mark.parametrize(("policy", "levels"), [("toeplitz", 3), ("linear", 5)])
def test_a_task_of_ones_own_on_any_number_of_threads(policy, levels, request):
    options = {"steps": 10_000, "policy": policy, "levels": levels, "hidden": 2, "rng": 0}
    result = train(homing, **options)
    request.getfixturevalue("one_thread")
    assert train(homing, **options).policy.weights.tolist() == result.policy.weights.tolist()
    assert result.steps <= 10_000
    assert np.isin(result.policy.weights, np.linspace(-1, 1, levels)).all()
    assert unseen_returns(homing, result.policy, 20).mean() > -4  # standing still scores -30


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
@pytest.mark.parametrize("policy", ["linear", "auto"])
def test_ctrl_c_and_a_plant_that_raises_keep_the_best_policy(policy, error, tmp_path, one_thread):
    with pytest.raises(error) as stop:
        task, path = lambda: homing(fail_at=8000, error=error), tmp_path / "p.npz"
        train(task, steps=1e5, policy=policy, rng=0, checkpoint=path)
    result = stop.value.result
    assert np.array_equal(load_policy(path).weights, result.policy.weights)
    earned = unseen_returns(homing, result.policy, 20).mean()
    assert earned > -15  # standing still scores -30
    if error is KeyboardInterrupt:
        assert result.validation_return == pytest.approx(earned, abs=3)
    else:
        assert np.isnan(result.validation_return)


class Doomed(Homing):
    def step(self, action):
        return self.place, self.error, False, False, {}


@pytest.mark.parametrize(("reward", "steps"), [(np.nan, 1e9), (np.inf, 400)])
@pytest.mark.parametrize("policy", ["toeplitz", "auto"])
def test_a_task_without_any_return_is_an_error(policy, reward, steps, tmp_path, one_thread):
    def task():
        return gymnasium.wrappers.TimeLimit(Doomed(None, reward), 20)

    with pytest.raises(ValueError, match="a reward or an observation was NaN or infinite"):
        train(task, steps=steps, policy=policy, rng=0, checkpoint=tmp_path / "p.npz")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("steps", [400, 1111, 30_000])
def test_the_budget_is_used_and_never_passed(steps, one_thread):
    assert steps - 20 < train(homing, steps=steps, hidden=2, rng=0).steps <= steps


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("steps", 100),
        ("steps", 1e30),
        ("levels", 1),
        ("levels", 1e12),
        ("batch_size", 1e9),
        ("policy", "deep"),
    ],
)
def test_bad_arguments(name, value):
    with pytest.raises(ValueError, match=name):
        train("CartPole-v1", **{name: value})
