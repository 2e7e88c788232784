"""A network with hidden layers before and after `quantize`: a job of `rl_device.py`."""

import warnings
from pathlib import Path

import numpy as np

from ttopt_nb.jit import Floats
from ttopt_nb.rl import load_policy, quantize
from ttopt_nb.rl.export.fixed_point import FixedPolicy
from ttopt_nb.rl.export.integers import integer_header
from ttopt_nb.rl.layers import dense, real_layer
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.policy import Policy, to_bytes
from ttopt_nb.rl.rollouts.episodes import states_in
from ttopt_nb.rl.rollouts.plain import unseen_returns
from ttopt_nb.study.records import Row

_EPISODES, _ROUNDS = 100, 3


def imitation(
    expert: Policy, hidden: list[int], activation: str, seed: int
) -> list[tuple[Floats, Floats]]:
    """Layers that Adam has fitted to a policy's actions, also where they stray from its states."""
    from sklearn.neural_network import MLPRegressor

    player, states = (
        Player(expert.task, engine="fastest", activation=activation, scale_actions=True),
        [],
    )
    model = MLPRegressor(
        hidden_layer_sizes=hidden, activation=activation, warm_start=True, random_state=seed
    )
    network, weights, (mean, gain) = (
        expert.network,
        expert.weights,
        (expert.network.mean, expert.network.gain),
    )
    for turn in range(_ROUNDS):
        starts = np.arange(_EPISODES) + _EPISODES * turn
        states.append(
            states_in(player.play(np.tile(weights, (_EPISODES, 1)), starts, network=network), mean)
        )
        wanted = np.arctanh(np.clip([expert(state) for state in np.vstack(states)], -0.995, 0.995))
        with warnings.catch_warnings(action="ignore"):
            model.fit((np.vstack(states) - mean) * gain, wanted)
        layers = [
            (matrix.T, biases)
            for matrix, biases in zip(model.coefs_, model.intercepts_, strict=True)
        ]
        layers[0] = layers[0][0] * gain, layers[0][1] - layers[0][0] @ (mean * gain)
        network, weights = dense(player.network, [real_layer(*layer) for layer in layers])
    return layers


def quantize_run(
    method: str, expert: str, hidden: list[int], seed: int, budget: int, unseen: int
) -> Row:
    """`method` is the activation, and `expert` a policy's file."""
    policy = load_policy(Path(expert))
    layers, task = imitation(policy, hidden, method, seed), policy.task
    result = quantize(layers, task, activation=method, steps=budget, rng=seed)
    player = Player(task, activation=method, scale_actions=True)
    network, weights = dense(player.network, [real_layer(*layer) for layer in layers])
    fixed = FixedPolicy(result.policy, result.policy.ranges)
    policies = {
        "before": player.policy(weights, network),
        "heldout_return": result.policy,
        "integer": fixed,
    }
    returns = {
        name: float(unseen_returns(task, own, unseen).mean()) for name, own in policies.items()
    }
    sizes = {"float_bytes": 4 * len(weights), "bytes": integer_header(fixed)[1]}
    return returns | sizes | {"env": task, "policy": to_bytes(result.policy)}
