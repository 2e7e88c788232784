"""However a run ends, the return that it reports is that of the policy that it returns."""

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box

from ttopt_nb.rl import load_policy, quantize, train
from ttopt_nb.rl.player import Player


def assert_earns_what_it_reports(result):
    policy = result.policy
    weights = np.tile(policy.weights, (200, 1))
    player = Player(policy.task, engine="fastest")
    returns = player.play(weights, np.arange(200), network=policy.network).returns
    # A few starts may all miss a rare fall, so their own spread is no safe bound.
    error = max(np.nan_to_num(result.validation_error), returns.std() / 4)
    assert result.validation_return == pytest.approx(returns.mean(), abs=5 * error + 1)


@pytest.mark.parametrize("policy", ["toeplitz", "auto"])
def test_after_a_timeout(policy):
    train("Pendulum-v1", policy=policy, steps=2e4, rng=0)  # compiles
    result = train("Pendulum-v1", policy=policy, steps=1e12, timeout=1, rng=0)
    assert result.message == "the time is up"
    assert_earns_what_it_reports(result)


@pytest.mark.parametrize(("task", "policy"), [("Hopper-v5", "auto"), ("Pendulum-v1", "toeplitz")])
def test_after_a_callbacks_stop_and_in_what_the_callback_sees(task, policy):
    seen = []

    def callback(result):
        seen.append(result)
        return result.steps > 6e5

    result = train(task, policy=policy, steps=1e7, rng=0, callback=callback)
    assert "callback" in result.message and result.steps < 1.15 * seen[-1].steps
    assert_earns_what_it_reports(result)
    assert_earns_what_it_reports(seen[-1])


@pytest.mark.parametrize("policy", ["toeplitz", "auto"])
def test_a_callback_does_not_change_the_run(policy):
    seen, options = [], {"policy": policy, "steps": 1e5, "rng": 0}
    watched = train("Pendulum-v1", callback=seen.append, **options)
    assert len(seen) > 3 and seen[-1] is watched
    assert train("Pendulum-v1", **options).validation_return == watched.validation_return


@pytest.mark.parametrize("steps", [2e4, 1e5])
@pytest.mark.parametrize(("task", "best"), [("InvertedPendulum-v5", 1000), ("CartPole-v1", 500)])
def test_a_perfect_start_stays_perfect(root, task, best, steps):
    start = load_policy(root / f"docs/policies/{task}.npz")
    result = train(task, start=start, steps=steps, rng=0)
    assert result.validation_return == best and np.array_equal(result.policy.weights, start.weights)


@pytest.mark.parametrize("steps", [2e4, 2.5e4, 3e4, 5e4])
def test_every_small_budget_gives_a_return(steps):
    result = train("Swimmer-v5", policy="auto", steps=steps, rng=0)
    assert np.isfinite(result.validation_return) and result.steps <= steps


class Brief(gymnasium.Env):
    """No time limit, but it ends by itself. Its start decides most of the return."""

    observation_space = action_space = Box(-1, 1, (1,))

    def __init__(self, length):
        self.length = length

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.left, self.luck = self.length, self.np_random.exponential()
        return np.zeros(1, np.float32), {}

    def step(self, action):
        self.left -= 1
        return np.zeros(1, np.float32), self.luck / self.length, self.left == 0, False, {}


@pytest.mark.parametrize("length", [30, 10])
def test_quantize_measures_both_on_the_same_starts_and_on_enough(length, one_thread):
    result = quantize([(np.ones((1, 1)), None)], lambda: Brief(length), steps=3e4, rng=0)
    assert result.return_before == result.validation_return == pytest.approx(1, abs=0.4)
    assert result.validation_error < 0.2 and result.steps <= 3e4
