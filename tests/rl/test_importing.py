"""Networks of PyTorch and Stable-Baselines3, by stand-ins that have their attributes."""

from types import SimpleNamespace

import numpy as np
import pytest
from gymnasium.spaces import Box

from ttopt_nb.rl import quantize
from ttopt_nb.rl.importing import candidate_for, foreign_network
from ttopt_nb.rl.player import Player

RNG = np.random.default_rng(0)
W1, B1, W2, B2 = (RNG.normal(size=shape) for shape in [(5, 3), 5, (1, 5), 1])
STATES = RNG.normal(size=(50, 3))


def named(name, **attributes):
    return type(name, (SimpleNamespace,), {"forward": None})(**attributes)


class Sequential(list):
    forward = None


FIRST, LAST = named("Linear", weight=W1, bias=B1), named("Linear", weight=W2, bias=B2)
TANH, RELU, FLATTEN = named("Tanh"), named("ReLU"), named("FlattenExtractor")


def model_of(kind, normalizer=None, actions=2.0, **attributes):
    return SimpleNamespace(
        policy=named(kind, normalize_images=True, **attributes),
        observation_space=Box(-9, 9, (3,)),
        action_space=Box(-actions, actions, (1,)),
        get_vec_normalize_env=lambda: normalizer,
    )


def ppo(extractor=FLATTEN, **options):
    hidden = SimpleNamespace(policy_net=Sequential([FIRST, TANH]))
    parts = {"pi_features_extractor": extractor, "mlp_extractor": hidden, "action_net": LAST}
    return model_of("ActorCriticPolicy", squash_output=False, **parts, **options)


def sac(use_sde=False):
    hidden = Sequential([FIRST, RELU])
    parts = {"features_extractor": FLATTEN, "latent_pi": hidden, "mu": LAST}
    actor = SimpleNamespace(use_sde=use_sde, clip_mean=2.0, **parts)
    return model_of("SACPolicy", squash_output=True, actor=actor)


def normalizer(clip_obs):
    moments = SimpleNamespace(mean=np.array([0.1, -0.2, 0.3]), var=np.array([0.0, 1.0, 9.0]))
    return SimpleNamespace(norm_obs=True, obs_rms=moments, epsilon=0.25, clip_obs=clip_obs)


def actions_of(given):
    foreign = foreign_network(given, None)
    player = Player("Pendulum-v1", activation=foreign.activation, scale_actions=True)
    network, weights = candidate_for(foreign, player)
    return np.array([player.policy(weights, network)(state) for state in STATES])


def sums(activation, states=STATES):
    return activation(states @ W1.T + B1) @ W2.T + B2


def relu(x):
    return np.maximum(x, 0)


NORMALIZED = (STATES - [0.1, -0.2, 0.3]) / np.sqrt([0.25, 1.25, 9.25])


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (ppo(), sums(np.tanh).clip(-2, 2)),
        (ppo(normalizer=normalizer(10.0)), sums(np.tanh, NORMALIZED).clip(-2, 2)),
        (sac(), 2 * np.tanh(sums(relu))),
        (Sequential([Sequential([FIRST, RELU]), named("Dropout"), LAST]), sums(relu).clip(-2, 2)),
        (Sequential([FIRST, RELU, Sequential([LAST, TANH])]), 2 * np.tanh(sums(relu))),
    ],
)
def test_it_acts_as_the_network_does(given, expected):
    np.testing.assert_allclose(actions_of(given), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (sac(use_sde=True), "use_sde"),
        (ppo(normalizer=normalizer(0.5)), "clip_obs=0.5"),
        (ppo(named("NatureCNN")), "NatureCNN"),
        (ppo(actions=1.0), "the model acts in"),
        (model_of("RecurrentActorCriticPolicy"), "RecurrentActorCriticPolicy"),
        (Sequential([FIRST, named("LayerNorm"), RELU, LAST]), "LayerNorm"),
        (Sequential([FIRST, LAST]), "Linear, Linear"),
        (Sequential([FIRST, RELU, FIRST, TANH, LAST]), "one kind of activation"),
        (named("MyActor"), "MyActor"),
    ],
)
def test_what_a_policy_cannot_hold_is_refused_by_name(given, words):
    with pytest.raises(ValueError, match=words):
        quantize(given, "Pendulum-v1", steps=1e4)


def test_the_quantized_policy_clips_too():
    policy = quantize(ppo(), "Pendulum-v1", steps=2e4, rng=0).policy
    assert policy.network.clipped and set(policy.weights) <= {-1, 0, 1}
