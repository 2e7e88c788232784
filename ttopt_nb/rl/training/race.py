"""Scoring policies for few simulator steps, by racing them against the episodes played so far.

At checkpoints an episode is dropped if it trails most recent ones, the elite, and the elite's
average pace. A dropped episode's return is extrapolated, and never above an average one's.
"""

import numpy as np

from ttopt_nb.jit import Floats, Ints
from ttopt_nb.rl.network import Network
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.rollouts.episodes import Episodes, joined, played_out, some_of
from ttopt_nb.rl.training.model import ReturnModel, quantile

_CHECKPOINTS = (0.06, 0.15, 0.3, 0.6)  # shares of the horizon
_PASSING = 0.2  # at least this share of the episodes that reach a checkpoint go on
_FEWEST_RIVALS = 5
_PACERS = 6
FEWEST_HORIZONS = 20


class OutOfSteps(Exception):
    """Not one more episode is sure to fit in the budget."""


def require_enough(steps: int, horizon: int) -> None:
    if steps < FEWEST_HORIZONS * horizon:
        raise ValueError(
            f"steps must be at least {FEWEST_HORIZONS * horizon}, "
            f"which is {FEWEST_HORIZONS} full episodes of this task, got {steps}"
        )


def draw_starts(rng: np.random.Generator, count: int) -> Ints:
    """Seeds for training and validation, apart from those kept unseen."""
    return rng.integers(2**20, 2**31, count)


def checkpoints_for(horizon: int) -> Ints:
    return np.unique(np.ceil(horizon * np.array(_CHECKPOINTS))).astype(np.int64)


def play_within(
    player: Player,
    limit: int,
    weights: Floats,
    starts: Ints,
    checkpoints: Ints | None = None,
    floors: Floats | None = None,
    network: Network | None = None,
) -> Episodes:
    """Play episodes without ever taking `player.steps` past `limit`."""
    parts, done = [], 0
    while done < len(weights):
        fitting = (limit - player.steps) // player.horizon
        if fitting < 1:
            raise OutOfSteps
        rows = slice(done, done + fitting)
        parts.append(player.play(weights[rows], starts[rows], checkpoints, floors, network))
        done += fitting
    return joined(parts)


def _course(episodes: Episodes) -> tuple[float, float, Floats]:
    """The mean return and length of the episodes that were played out, and their traces."""
    whole = some_of(episodes, played_out(episodes))
    # An episode that has ended stands at its return.
    traces = np.where(np.isnan(whole.trace), whole.returns[:, None], whole.trace)
    return whole.returns.mean(), whole.steps.mean(), traces


def _floors(model: ReturnModel) -> Floats:
    checkpoints, (score, length, traces) = model.episodes.checkpoints, _course(model.elite(_PACERS))
    # An elite that lunges and then rests must not outrace a steady gait: its pace counts.
    floors = np.minimum(traces.mean(axis=0) - traces.std(axis=0), score * checkpoints / length)
    for index, trace in enumerate(model.episodes.trace.T):
        rivals = trace[~np.isnan(trace)]
        # Where the elite's episodes were over, one that still plays may yet win.
        judged = len(rivals) >= _FEWEST_RIVALS and checkpoints[index] < length
        floors[index] = min(floors[index], quantile(rivals, 1 - _PASSING)) if judged else -np.inf
    # Good gaits differ too little in their first steps.
    floors[: int(model.mature)] = -np.inf
    return floors


def race(player: Player, limit: int, model: ReturnModel, weights: Floats, starts: Ints) -> Episodes:
    """One episode for each policy, whose `returns` are estimates where it was dropped."""
    checkpoints = model.episodes.checkpoints
    if not played_out(model.episodes).any():
        return play_within(player, limit, weights, starts, checkpoints)
    played = play_within(player, limit, weights, starts, checkpoints, _floors(model))
    score, length, traces = _course(model.episodes)
    earned, steps = played.returns[played.dropped], played.steps[played.dropped]
    lag = traces.mean(axis=0)[np.searchsorted(checkpoints, steps)] - earned
    stretch = np.maximum(length / steps, 1)
    # Its own pace wrongs a gait that starts slowly, and its lag one whose rivals lunge.
    played.returns[played.dropped] = np.minimum(
        np.maximum(earned * stretch, score - lag * stretch), score
    )
    return played
