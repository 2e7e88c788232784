"""The first step of `policy="auto"`: short episodes of random policies show the kind of task."""

from typing import NamedTuple

import numpy as np

from ttopt_nb.rl.network import DENSE, weight_count, with_layers
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.rollouts.episodes import Episodes, new_starts

_POLICIES, _WEIGHT_DEVIATION = 8, 0.1
_BONUS_TAKEN = 0.9  # of the first step's reward


class Probe(NamedTuple):
    """A policy's *progress* is its return without `bonus` for each step."""

    episodes: Episodes
    can_end: bool  # before the time limit
    bonus: float  # for staying alive, which would pay for standing still
    random_return: float
    random_progress: float
    random_deviation: float  # of the returns


def probe_task(player: Player, rng: np.random.Generator, shaping: bool = True) -> Probe:
    """Play a quarter of the horizon. Without `shaping`, the bonus is 0 on every task."""
    network = with_layers(player.network, DENSE, ())
    weights = rng.normal(0, _WEIGHT_DEVIATION, (_POLICIES, weight_count(network)))
    checkpoints, floors = np.array([1, max(player.horizon // 4, 2)]), np.array([-np.inf, np.inf])
    played = player.play(weights, new_starts(rng, _POLICIES), checkpoints, floors, network)

    rewards = (played.returns / played.steps)[np.isfinite(played.returns)]
    reward = float(np.median(rewards)) if len(rewards) else 0.0
    can_end, first_rewards = not played.dropped.all(), played.trace[:, 0]
    bonus = 0.0
    if shaping and can_end and (first_rewards > 0).all():
        bonus = _BONUS_TAKEN * float(np.median(first_rewards))
    deviation = float(rewards.std()) if len(rewards) else 0.0
    length = float(played.steps.mean()) if can_end else player.horizon
    return Probe(
        played, can_end, bonus, reward * length, (reward - bonus) * length, deviation * length
    )
