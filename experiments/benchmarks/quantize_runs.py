"""A network with hidden layers before and after `quantize`: a job of `rl_device.py`."""

import warnings
from pathlib import Path

import numpy as np

from ttopt_nb.rl import load_policy, quantize
from ttopt_nb.rl.export.fixed_point import FixedPolicy
from ttopt_nb.rl.export.integers import integer_header
from ttopt_nb.rl.layers import dense, real_layer
from ttopt_nb.rl.network import Network
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.policy import Policy, to_bytes
from ttopt_nb.rl.rollouts.episodes import Episodes, states_in
from ttopt_nb.rl.rollouts.plain import unseen_returns
from ttopt_nb.scripts import Row
from ttopt_nb.support.arrays import Floats

_EPISODES, _ROUNDS = 100, 4
_COPIES, _JITTER = 4, 0.15  # of each state, moved by this many deviations


def imitation(
    expert: Policy, hidden: list[int], activation: str, seed: int
) -> list[tuple[Floats, Floats]]:
    """Layers that Adam has fitted to a policy's actions, also where they stray from its states.

    Of the rounds of fitting, the one with the best return counts.
    """
    from sklearn.neural_network import MLPRegressor

    player = Player(expert.task, engine="fastest", activation=activation, scale_actions=True)
    model = MLPRegressor(hidden_layer_sizes=hidden, activation=activation, random_state=seed)
    model.set_params(warm_start=True, max_iter=60, tol=0.0, alpha=1e-6)
    rng, starts = np.random.default_rng(seed), np.arange(_EPISODES)

    def play(network: Network, weights: Floats) -> Episodes:
        return player.play(np.tile(weights, (_EPISODES, 1)), starts, network=network)

    played, states, fits = play(expert.network, expert.weights), list[Floats](), []
    met = states_in(played, expert.network.mean)
    mean, deviation = met.mean(axis=0), met.std(axis=0)
    for _ in range(_ROUNDS):
        copies = states_in(played, mean).repeat(_COPIES, axis=0)
        states.extend(rng.normal(copies, _JITTER * deviation))
        wanted = np.arctanh(np.clip([expert(state) for state in states], -0.995, 0.995))
        with warnings.catch_warnings(action="ignore"):
            model.fit((np.array(states) - mean) / deviation, wanted)
        pairs = zip(model.coefs_, model.intercepts_, strict=True)
        (first, biases), *rest = ((matrix.T.copy(), biases.copy()) for matrix, biases in pairs)
        layers = [(first / deviation, biases - first @ (mean / deviation)), *rest]
        played = play(*dense(player.network, [real_layer(*layer) for layer in layers]))
        fits.append((played.returns.mean(), layers))
    return max(fits, key=lambda fit: fit[0])[1]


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
