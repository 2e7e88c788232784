"""`start`, `timeout`, `callback`, `bias`, unusual actions, and `quantize`."""

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

from ttopt_nb.rl import load_policy, quantize, train
from ttopt_nb.rl.layers import Candidate, layers_of
from ttopt_nb.rl.rollouts.plain import unseen_returns

POLE = "InvertedPendulum-v5"


@pytest.mark.parametrize("policy", ["auto", "toeplitz"])
def test_a_timeout_and_a_callback_end_a_run_with_its_best(policy):
    result = train(POLE, policy=policy, steps=1e13, timeout=1, rng=0)
    assert result.message == "the time is up" and set(result.policy.weights) <= {-1, 0, 1}
    seen = []
    result = train(
        POLE,
        policy=policy,
        steps=1e7,
        rng=0,
        callback=lambda own: seen.append(own) or own.validation_return > 300,
    )
    assert "callback" in result.message and result.steps < 5e6 and seen[-1].validation_return > 300


@pytest.mark.parametrize("policy", ["auto", "toeplitz"])
@pytest.mark.slow
def test_a_run_goes_on_from_a_start_and_keeps_the_better_file(policy, tmp_path):
    path, task = tmp_path / "p.npz", "HalfCheetah-v5"
    first = train(task, policy=policy, steps=6e5, checkpoint=path, rng=0)
    assert first.curve[-1].tolist() == [first.steps, first.validation_return]
    assert (np.diff(first.curve[:, 0]) >= 0).all() and len(first.curve) > 2
    with pytest.warns(RuntimeWarning, match="keeps a policy that earns"):
        poor = train(task, policy="linear", steps=2e4, checkpoint=path, rng=0)
    assert poor.checkpoint == tmp_path / "p.last.npz"
    assert (load_policy(path).weights == first.policy.weights).all()
    assert (load_policy(tmp_path / "p.last.npz").weights == poor.policy.weights).all()
    again = train(task, start=path, steps=1e5, rng=1)
    assert again.validation_return > 0.7 * first.validation_return > poor.validation_return
    assert again.policy.network.kind == first.policy.network.kind
    with pytest.raises(ValueError, match="other spaces"):
        train(POLE, start=path)


def test_without_biases_zero_gives_the_middle():
    assert (
        train("Pendulum-v1", policy="auto", steps=2e5, bias=False, rng=0).policy(np.zeros(3)) == 0
    )
    with pytest.raises(ValueError, match="Toeplitz policy has biases"):
        train(POLE, bias=False)


class Aim(gymnasium.Env):
    observation_space = spaces.Box(-1, 1, (2,))

    def __init__(self, action_space):
        self.action_space = action_space

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.np_random.uniform(-1, 1, 2).astype("f4"), {}

    def step(self, action):
        assert self.action_space.contains(action)
        return np.zeros(2, "f4"), -float(np.sum((action.astype(float) - 3) ** 2)), True, False, {}


@pytest.mark.parametrize(
    "actions",
    [
        spaces.Box(-np.inf, np.inf, (1,)),
        spaces.Box(-3.4e38, 3.4e38, (1,)),
        spaces.Box(np.float32([0, -5]), np.float32([np.inf, 5])),
        spaces.Box(-4, 4, (1,), np.float16),
        spaces.MultiDiscrete([4, 4], dtype=np.int32),
    ],
    ids=str,
)
@pytest.mark.slow
def test_any_space_of_actions_is_reached_and_kept_to(actions, one_thread):
    def task():
        return gymnasium.wrappers.TimeLimit(Aim(actions), 1)

    action = train(task, policy="auto", steps=6000, rng=0).policy(np.zeros(2))
    assert actions.contains(action) and np.allclose(action, 3, atol=0.3)


def test_quantize_keeps_a_networks_return(root):
    real = load_policy(root / "tests/samples/gaits/HalfCheetah-v5.npz")
    layers = [
        (layer.real, layer.biases) for layer in layers_of(Candidate(real.network, real.weights))
    ]
    gain, mean = real.network.gain, real.network.mean
    layers[0] = layers[0][0] * gain, layers[0][1] - layers[0][0] @ (gain * mean)
    result = quantize(layers, real.task, steps=1e6, levels=5, rng=0)
    assert result.return_before == pytest.approx(
        unseen_returns(real.task, real, 8).mean(), rel=0.25
    )
    assert result.validation_return > 0.85 * result.return_before and result.steps <= 1e6
    assert set(result.policy.weights) <= {-1, -0.5, 0, 0.5, 1}


@pytest.mark.slow
def test_quantize_takes_a_product_of_two_matrices_from_an_earlier_release(root):
    result = quantize(load_policy(root / "tests/samples/policy_v2.npz"), POLE, steps=1e5, rng=0)
    assert len(result.policy.weights) == 4 or result.validation_return == result.return_before
    assert result.policy.env_options == {"reset_noise_scale": 0.02}


@pytest.mark.parametrize(
    ("layers", "words"),
    [
        ([(np.ones((4, 8)), np.ones(8))], r"layers\[0\] needs W of shape \(outputs, 4\)"),
        ([(np.ones((8, 4)), None)], "must have 1 outputs"),
        ([np.ones((1, 4))], "must be a pair"),
        ([(np.full((1, 4), np.nan), [0])], "NaN"),
    ],
)
def test_wrong_layers_are_named(layers, words):
    with pytest.raises(ValueError, match=words):
        quantize(layers, POLE)
