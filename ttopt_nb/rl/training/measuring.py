"""A policy's own return, on new starts that choose nothing.

The score by which a search chose a policy is flattered by luck, and may be another policy's.
"""

import math
import time

import numpy as np

from ttopt_nb.rl.layers import Candidate
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.rollouts.episodes import new_starts
from ttopt_nb.support.arrays import Floats

_SHARE, _MOST_SHARE = 0.03, 0.2  # of a run's steps: for each policy, and for all together
_FEWEST_HORIZONS, _MOST_HORIZONS, _MOST_STARTS = 4, 100, 1000


def steps_to_measure(steps: int, horizon: int, policies: int) -> int:
    """What a run of so many steps keeps back."""
    each = min(max(_SHARE * steps, _FEWEST_HORIZONS * horizon), _MOST_HORIZONS * horizon)
    return int(min(policies * each, _MOST_SHARE * steps))


def measure(
    player: Player,
    candidates: list[Candidate],
    rng: np.random.Generator,
    steps: int,
    seconds: float = math.inf,
    most_starts: int = _MOST_STARTS,
) -> Floats:
    """(candidates, starts) returns: from as many shared starts as fit, and from one in any case."""
    limit, deadline = player.steps + steps, time.monotonic() + seconds
    returns = np.empty((len(candidates), 0))
    count = most_starts if seconds == math.inf else 1  # against a clock, it doubles
    while True:
        room = (limit - player.steps) // (len(candidates) * player.horizon)
        count = min(count, room, most_starts - returns.shape[1])
        if count < 1 and returns.size:
            return returns
        starts, begun = new_starts(rng, max(count, 1)), time.monotonic()
        heat = [
            player.play(np.tile(weights, (len(starts), 1)), starts, network=network).returns
            for network, weights in candidates
        ]
        returns, count = np.hstack([returns, heat]), 2 * count
        now = time.monotonic()
        if now + 2 * (now - begun) > deadline:
            return returns


def standard_error(returns: Floats) -> float:
    """Of their mean; NaN if that cannot be told."""
    if len(returns) < 2 or not np.isfinite(returns).all():
        return math.nan
    return float(returns.std(ddof=1) / math.sqrt(len(returns)))
