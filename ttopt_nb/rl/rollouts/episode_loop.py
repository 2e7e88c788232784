"""Whole episodes in machine code: several in the lanes of each thread, and threads by `prange`."""

import math
from typing import NamedTuple

import numba
import numpy as np

from ttopt_nb.jit import inner, jit
from ttopt_nb.jit.threads import take_ticket
from ttopt_nb.rl.network import Network, act, lay_out, workspace_shapes
from ttopt_nb.rl.rollouts.episodes import Episodes
from ttopt_nb.rl.rollouts.simulator import Simulator, advance, reset
from ttopt_nb.rl.rollouts.state import LANES
from ttopt_nb.support.arrays import Floats, Ints

_ROW, _STEPS, _PASSED, _SAMPLED = range(4)
_IDLE = -1


class _Lanes(NamedTuple):
    """One thread's memory. Apart from `state` and `units`, the first index is the lane."""

    state: Floats
    units: Floats
    matrices: Floats
    observations: Floats
    actions: Floats
    outcomes: Floats
    moments: Floats
    totals: Floats
    counts: Ints


@inner
def _look(lanes: _Lanes, lane: int, episodes: Episodes) -> None:
    """Take note of the observation that the policy is about to see."""
    counts, observation, moments = lanes.counts[lane], lanes.observations[lane], lanes.moments[lane]
    for i in range(episodes.moments.shape[2]):
        moments[0, i] += observation[i]
        moments[1, i] += observation[i] * observation[i]
    if counts[_STEPS] == counts[_SAMPLED] * counts[_SAMPLED]:
        for i in range(episodes.sampled_states.shape[2]):
            episodes.sampled_states[counts[_ROW], counts[_SAMPLED], i] = observation[i]
        counts[_SAMPLED] += 1


@inner
def _count_step(lanes: _Lanes, lane: int, episodes: Episodes, horizon: int) -> bool:
    """Add the step's reward and race the episode. True if it is over."""
    counts, ended = lanes.counts[lane], lanes.outcomes[lane, 1] > 0
    row, passed = counts[_ROW], counts[_PASSED]
    lanes.totals[lane] += lanes.outcomes[lane, 0]
    counts[_STEPS] += 1
    due = passed < len(episodes.checkpoints) and counts[_STEPS] == episodes.checkpoints[passed]
    if due and not ended:
        episodes.trace[row, passed] = lanes.totals[lane]
        ended = episodes.dropped[row] = lanes.totals[lane] < episodes.floors[row, passed]
        counts[_PASSED] += 1
    return ended or counts[_STEPS] == horizon


@inner
def _hand_in(lanes: _Lanes, lane: int, episodes: Episodes) -> None:
    counts, moments = lanes.counts[lane], lanes.moments[lane]
    row = counts[_ROW]
    episodes.returns[row], episodes.steps[row] = lanes.totals[lane], counts[_STEPS]
    for i in range(episodes.moments.shape[2]):
        episodes.moments[row, 0, i], episodes.moments[row, 1, i] = moments[0, i], moments[1, i]
        moments[0, i] = moments[1, i] = 0.0
    lanes.totals[lane] = counts[_STEPS] = counts[_PASSED] = counts[_SAMPLED] = 0
    counts[_ROW] = _IDLE
    for i in range(len(lanes.state)):  # NaN touches nothing, so an idle lane costs the others least
        lanes.state[i, lane] = math.nan


@inner
def _play(
    simulator: Simulator,
    thread: int,
    network: Network,
    episodes: Episodes,
    starts: Floats,
    queue: Ints,
    lanes: _Lanes,
) -> None:
    waiting = True
    while True:
        used = 0
        for lane in range(simulator.lanes):
            if waiting and lanes.counts[lane, _ROW] == _IDLE:
                row = take_ticket(queue)
                waiting = row < len(starts)
                if waiting:
                    lanes.counts[lane, _ROW] = row
                    lay_out(network, episodes.weights[row], lanes.matrices[lane])
                    reset(
                        simulator, thread, lanes.state, lane, starts[row], lanes.observations[lane]
                    )
            if lanes.counts[lane, _ROW] != _IDLE:
                _look(lanes, lane, episodes)
                used = lane + 1
        if used == 0:
            return
        observations, actions = lanes.observations[:used], lanes.actions[:used]
        act(network, lanes.matrices, observations, lanes.units, actions)
        advance(simulator, thread, lanes.state, actions, observations, lanes.outcomes)
        for lane in range(used):
            live = lanes.counts[lane, _ROW] != _IDLE
            if live and _count_step(lanes, lane, episodes, simulator.horizon):
                _hand_in(lanes, lane, episodes)


@jit()
def play_queue(
    simulator: Simulator,
    thread: int,
    network: Network,
    episodes: Episodes,
    starts: Floats,
    queue: Ints,
) -> None:
    """Take episodes from the queue until none is left, so long and short ones share it evenly."""
    inputs, (matrices, units) = len(network.mean), workspace_shapes(network, LANES)
    lanes = _Lanes(
        np.full((simulator.rows.end, LANES), np.nan),
        np.zeros(units),
        np.zeros(matrices),
        np.zeros((LANES, inputs)),
        np.zeros((LANES, len(network.low))),
        np.zeros((LANES, 2)),
        np.zeros((LANES, 2, inputs)),
        np.zeros(LANES),
        np.zeros((LANES, 4), np.int64),
    )
    for lane in range(LANES):
        lanes.counts[lane, _ROW] = _IDLE
    _play(simulator, thread, network, episodes, starts, queue, lanes)


@jit(parallel=True)
def play_in_parallel(
    simulator: Simulator,
    threads: int,
    network: Network,
    episodes: Episodes,
    starts: Floats,
    queue: Ints,
) -> None:
    packed = [(simulator, network, episodes)]  # a parallel region cannot capture nested tuples
    for thread in numba.prange(threads):
        play_queue(packed[0][0], numba.int64(thread), packed[0][1], packed[0][2], starts, queue)
