"""Early stopping of episodes, by which the search on the levels scores policies for few steps.

At checkpoints an episode is dropped if it trails most recent ones, the elite, and the elite's
average pace. A dropped episode's return is extrapolated, and never above an average one's.
"""

import numpy as np

from ttopt_nb.rl.rollouts.episodes import Episodes, played_out
from ttopt_nb.rl.training.surrogate import Surrogate, quantile
from ttopt_nb.support.arrays import Floats, Ints

_CHECKPOINTS = (0.06, 0.15, 0.3, 0.6)  # shares of the horizon
_PASSING = 0.2  # at least this share of the episodes that reach a checkpoint go on
_FEWEST_TO_COMPARE = 5
_PACERS = 6


def checkpoints_for(horizon: int) -> Ints:
    return np.unique(np.ceil(horizon * np.array(_CHECKPOINTS))).astype(np.int64)


def _course(episodes: Episodes, rows: Ints) -> tuple[float, float, Floats]:
    """The mean return and length of these episodes, which were played out, and their traces."""
    returns, traces = episodes.returns[rows], episodes.trace[rows]
    # An episode that has ended stands at its return.
    traces = np.where(np.isnan(traces), returns[:, None], traces)
    return returns.mean(), episodes.steps[rows].mean(), traces


def floors_for(model: Surrogate) -> Floats:
    """The running return that an episode needs at each checkpoint, to go on."""
    checkpoints, elite = model.episodes.checkpoints, model.ranking[:_PACERS]
    pacers = elite[played_out(model.episodes)[elite]]
    if len(pacers) == 0:
        return np.full(len(checkpoints), -np.inf)
    score, length, traces = _course(model.episodes, pacers)
    # An elite that lunges and then rests must not outrace a steady gait: its pace counts.
    floors = np.minimum(traces.mean(axis=0) - traces.std(axis=0), score * checkpoints / length)
    for index, trace in enumerate(model.episodes.trace.T):
        reached = trace[~np.isnan(trace)]
        # Where the elite's episodes were over, one that still plays may yet win.
        if len(reached) >= _FEWEST_TO_COMPARE and checkpoints[index] < length:
            floors[index] = min(floors[index], quantile(reached, 1 - _PASSING))
        else:
            floors[index] = -np.inf
    if model.mature:  # good gaits differ too little in their first steps
        floors[0] = -np.inf
    return floors


def extrapolate_dropped(played: Episodes, model: Surrogate) -> None:
    """Replace what the dropped episodes had earned by an estimate of their whole returns."""
    if not played.dropped.any():
        return
    score, length, traces = _course(model.episodes, np.flatnonzero(played_out(model.episodes)))
    earned, steps = played.returns[played.dropped], played.steps[played.dropped]
    lag = traces.mean(axis=0)[np.searchsorted(played.checkpoints, steps)] - earned
    stretch = np.maximum(length / steps, 1)
    # Its own pace wrongs a gait that starts slowly, and its lag one whose competitors lunge.
    played.returns[played.dropped] = np.minimum(
        np.maximum(earned * stretch, score - lag * stretch), score
    )
