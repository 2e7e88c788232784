"""A network from elsewhere as plain layers: from arrays, from PyTorch or from Stable-Baselines3.

Neither library is imported. Their modules are known by the names of their classes, and whatever
else a network holds is refused by its name.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ttopt_nb.rl.layers import Candidate, dense, real_layer
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.rollouts.episodes import new_starts, states_in
from ttopt_nb.support.arrays import Floats

_ACTIVATIONS = {"Tanh": "tanh", "ReLU": "relu"}
_WITHOUT_EFFECT = ("Identity", "Flatten", "Dropout")  # on one flat observation, once trained
_CHECKED_STARTS, _MOST_CLIPPED = 4, 0.01  # a share of the states


class Foreign(NamedTuple):
    pairs: Iterable[Any]  # (W, b) of each layer
    activation: str
    clipped: bool  # its outputs are actions that are clipped, and go through no tanh
    normalizer: Any = None  # a `VecNormalize`, which comes before the first layer
    action_space: Any = None  # that it was made for, if it knows


def _array(given: Any) -> Floats:
    return np.array(given.tolist() if hasattr(given, "detach") else given, np.float64)  # PyTorch


def _class_of(module: Any) -> str:
    return type(module).__name__


def _leaves(modules: Iterable[Any]) -> Iterator[Any]:
    for module in modules:
        if _class_of(module) == "Sequential":
            yield from _leaves(module)
        elif _class_of(module) not in _WITHOUT_EFFECT:
            yield module


def _from_modules(modules: Iterable[Any]) -> Foreign:
    """Linear layers with one kind of activation between them, and perhaps a tanh at the end."""
    leaves = list(_leaves(modules))
    names = [_class_of(module) for module in leaves]
    for name in names:
        if name != "Linear" and name not in _ACTIVATIONS:
            raise ValueError(
                f"the network has a {name}; a policy holds only Linear, Tanh and ReLU, in a "
                "Sequential. Other layers can be given as (W, b) pairs, if they are such"
            )
    squashed = names[-1:] == ["Tanh"]
    body = names[:-1] if squashed else names
    between = set(body[1::2])
    if (
        len(body) % 2 == 0
        or set(body[::2]) != {"Linear"}
        or len(between) > 1
        or "Linear" in between
    ):
        raise ValueError(
            "a policy has one kind of activation between its Linear layers, and at most a Tanh "
            f"after the last; the network is {', '.join(names) or 'empty'}"
        )
    pairs = [(module.weight, module.bias) for module in leaves[::2]]
    return Foreign(pairs, _ACTIVATIONS[between.pop()] if between else "tanh", not squashed)


def _actor_of(policy: Any) -> tuple[Any, list[Any]]:
    """The features extractor of a Stable-Baselines3 policy, and the modules that follow it."""
    kind = _class_of(policy)
    if kind == "ActorCriticPolicy":
        return policy.pi_features_extractor, [policy.mlp_extractor.policy_net, policy.action_net]
    if kind == "SACPolicy":
        if policy.actor.use_sde and policy.actor.clip_mean > 0:
            raise ValueError(
                "with use_sde=True, SAC clips its sums by a Hardtanh, which a policy lacks. "
                "Train it with policy_kwargs={'clip_mean': 0}, or without use_sde"
            )
        return policy.actor.features_extractor, [policy.actor.latent_pi, policy.actor.mu]
    if kind == "TD3Policy":
        return policy.actor.features_extractor, [policy.actor.mu]
    if kind == "DQNPolicy":
        return policy.q_net.features_extractor, [policy.q_net.q_net]
    raise ValueError(f"the model has a {kind}; give the MlpPolicy of PPO, A2C, SAC, TD3 or DQN")


def _from_stable_baselines(model: Any) -> Foreign:
    extractor, modules = _actor_of(model.policy)
    if _class_of(extractor) != "FlattenExtractor":
        raise ValueError(f"the model has a {_class_of(extractor)}, which a policy lacks")
    seen = model.observation_space
    if model.policy.normalize_images and seen.dtype == np.uint8 and len(seen.shape) == 3:
        raise ValueError("the model scales its images by normalize_images, which a policy does not")
    normalizer = model.get_vec_normalize_env()
    return _from_modules(modules)._replace(
        clipped=not model.policy.squash_output,
        normalizer=normalizer if normalizer is not None and normalizer.norm_obs else None,
        action_space=model.action_space,
    )


def foreign_network(given: Any, activation: str | None) -> Foreign:
    """`activation` is needed for (W, b) pairs alone, where it defaults to "tanh"."""
    if hasattr(given, "get_vec_normalize_env"):
        foreign = _from_stable_baselines(given)
    elif hasattr(given, "forward"):
        foreign = _from_modules([given])
    elif isinstance(given, Iterable) and not isinstance(given, str):
        return Foreign(given, activation or "tanh", clipped=False)
    else:
        raise TypeError(
            "layers must be a list of (W, b) pairs, a torch.nn.Sequential, a model of "
            f"Stable-Baselines3 or a Policy, got {given!r}"
        )
    if activation not in (None, foreign.activation):
        raise ValueError(f"the network brings its activation, {foreign.activation}; leave that out")
    return foreign


def _checked_pair(index: int, pair: Any, inputs: int) -> tuple[Floats, Floats]:
    try:
        matrix, biases = pair
        matrix = _array(matrix)
        biases = np.zeros(len(matrix)) if biases is None else _array(biases)
    except (TypeError, ValueError):
        raise ValueError(f"layers[{index}] must be a pair (W, b) of arrays of numbers") from None
    if not matrix.size or biases.ndim != 1 or matrix.shape != (len(biases), inputs):
        raise ValueError(
            f"layers[{index}] needs W of shape (outputs, {inputs}) and b of shape (outputs,), "
            f"got {matrix.shape} and {biases.shape}"
        )
    if not (np.isfinite(matrix).all() and np.isfinite(biases).all()):
        raise ValueError(f"layers[{index}] holds NaN or inf")
    return matrix, biases


def _require_no_clipping(candidate: Candidate, limit: float, player: Player) -> None:
    """A policy does not clip its inputs, so it is the same only where `clip_obs` does nothing."""
    network, starts = candidate.network, new_starts(np.random.default_rng(0), _CHECKED_STARTS)
    weights = np.tile(candidate.weights, (len(starts), 1))
    states = states_in(player.on_the_side().play(weights, starts, network=network), network.mean)
    share = (abs((states - network.mean) * network.gain) > limit).any(axis=1).mean()
    if share > _MOST_CLIPPED:
        raise ValueError(
            f"VecNormalize's clip_obs={limit} changes {share:.0%} of the observations that this "
            "network meets, and a policy does not clip. Set clip_obs to inf to go on without it"
        )


def candidate_for(foreign: Foreign, player: Player) -> Candidate:
    """The network with real weights, once it is known to suit the player's task."""
    actions = player.engine.env.action_space
    if foreign.action_space is not None and foreign.action_space != actions:
        raise ValueError(f"the model acts in {foreign.action_space}, and the task in {actions}")
    layers, inputs = [], player.interface.inputs
    for index, pair in enumerate(foreign.pairs):
        layers.append(real_layer(*_checked_pair(index, pair, inputs)))
        inputs = len(layers[-1].matrix)
    if not layers or inputs != player.interface.outputs:
        raise ValueError(f"the last of the layers must have {player.interface.outputs} outputs")
    network = player.network._replace(clipped=foreign.clipped)
    if foreign.normalizer is None:
        return dense(network, layers)
    moments = foreign.normalizer.obs_rms
    deviation = np.sqrt(_array(moments.var).ravel() + foreign.normalizer.epsilon)
    network = network._replace(mean=_array(moments.mean).ravel(), gain=1 / deviation)
    candidate = dense(network, layers)
    _require_no_clipping(candidate, foreign.normalizer.clip_obs, player)
    return candidate
