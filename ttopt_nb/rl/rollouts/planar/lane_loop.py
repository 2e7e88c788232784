"""Whole episodes in single precision, with every part of a step across the lanes.

It does the job of `episode_loop`. Only starts, ends, checkpoints and samples go lane by lane.
"""

import math
from typing import Any, NamedTuple

import numba

from ttopt_nb.jit import inner, jit, kernel, routine
from ttopt_nb.jit.addresses import call_for_flag
from ttopt_nb.jit.native import FLUSH_DENORMALS, float_mode, set_float_mode
from ttopt_nb.jit.threads import take_ticket
from ttopt_nb.rl.network import STRIP, Network, lay_out
from ttopt_nb.rl.rollouts.episodes import Episodes
from ttopt_nb.rl.rollouts.planar.lane_memory import (
    DUE,
    PASSED,
    ROW,
    SAMPLED,
    STEPS,
    Memory,
    memory_of,
)
from ttopt_nb.rl.rollouts.planar.policy import Plan
from ttopt_nb.rl.rollouts.planar.task import ENDED, REWARD
from ttopt_nb.rl.rollouts.state import Rows
from ttopt_nb.support.arrays import Floats, Ints

_IDLE = -1


class Program(NamedTuple):
    """The addresses of a step's three kernels, and the sizes that they were compiled for."""

    policy: int
    physics: int
    task: int
    rows: Rows
    lanes: int
    horizon: int


@inner
def _begin(rows: Rows, memory: Memory, lane: int, start: Floats) -> None:
    """Put a start, and the policy that lies in `memory.matrix`, into a lane."""
    for line in range(len(memory.matrix)):
        for k in range(STRIP):
            memory.matrices[line * STRIP + k, lane] = memory.matrix[line, k]
    for i in range(rows.end):
        memory.state[i, lane] = start[i - rows.qpos] if rows.qpos <= i < rows.qacc else 0.0
    for i in range(len(memory.observation)):
        memory.observation[i, lane] = start[rows.qacc - rows.qpos + i]
    for i in range(len(memory.sums)):
        memory.sums[i, lane] = memory.squares[i, lane] = 0.0
    memory.totals[lane] = 0.0
    for count in (STEPS, PASSED, SAMPLED):
        memory.counts[count, lane] = 0


@inner
def _is_over(memory: Memory, lane: int, episodes: Episodes, horizon: int) -> bool:
    """Race the episode if it is at a checkpoint."""
    counts, total = memory.counts[:, lane], memory.totals[lane]
    row, passed = counts[ROW], counts[PASSED]
    if memory.outcome[ENDED, lane] > 0:
        return True
    if passed < len(episodes.checkpoints) and counts[STEPS] == episodes.checkpoints[passed]:
        episodes.trace[row, passed] = total
        counts[PASSED] += 1
        if total < episodes.floors[row, passed]:
            episodes.dropped[row] = True
            return True
    return counts[STEPS] == horizon


@inner
def _hand_in(memory: Memory, lane: int, episodes: Episodes) -> None:
    row = memory.counts[ROW, lane]
    episodes.returns[row], episodes.steps[row] = memory.totals[lane], memory.counts[STEPS, lane]
    for i in range(len(memory.sums)):
        episodes.moments[row, 0, i] = memory.sums[i, lane]
        episodes.moments[row, 1, i] = memory.squares[i, lane]


@inner
def _sample_and_plan(memory: Memory, lane: int, episodes: Episodes, horizon: int) -> None:
    """Keep the observation after a square number of steps, and find the lane's next event."""
    counts, due = memory.counts[:, lane], horizon
    if episodes.sampled_states.shape[2] > 0:
        if counts[STEPS] == counts[SAMPLED] * counts[SAMPLED]:
            sample = episodes.sampled_states[counts[ROW], counts[SAMPLED]]
            for i in range(len(sample)):
                sample[i] = memory.observation[i, lane]
            counts[SAMPLED] += 1
        due = min(due, counts[SAMPLED] * counts[SAMPLED])
    if counts[PASSED] < len(episodes.checkpoints):
        checkpoint = episodes.checkpoints[counts[PASSED]]
        if checkpoint > counts[STEPS]:
            due = min(due, checkpoint)
    counts[DUE] = due


@routine
def _take_next(
    program: Program,
    network: Network,
    episodes: Episodes,
    starts: Floats,
    queue: Ints,
    memory: Memory,
    lane: int,
) -> bool:
    """Begin the queue's next episode in this lane. False if there is none."""
    row = take_ticket(queue)
    if row >= len(starts):
        memory.counts[ROW, lane] = _IDLE
        for i in range(len(memory.state)):  # NaN touches nothing, so it costs the others least
            memory.state[i, lane] = math.nan
        return False
    memory.counts[ROW, lane] = row
    lay_out(network, episodes.weights[row], memory.matrix)
    _begin(program.rows, memory, lane, starts[row])
    _sample_and_plan(memory, lane, episodes, program.horizon)
    return True


@inner
def _play(
    program: Program,
    network: Network,
    episodes: Episodes,
    starts: Floats,
    queue: Ints,
    memory: Memory,
    for_policy: tuple[Any, ...],
) -> None:
    busy, counts = 0, memory.counts
    for lane in range(program.lanes):
        busy += _take_next(program, network, episodes, starts, queue, memory, lane)
    while busy > 0:
        call_for_flag(program.policy, (for_policy,))
        call_for_flag(program.physics, ((memory.state,),))
        call_for_flag(program.task, ((memory.state, memory.observation, memory.outcome),))
        for lane in range(program.lanes):
            if counts[ROW, lane] == _IDLE:
                continue
            memory.totals[lane] += memory.outcome[REWARD, lane]
            counts[STEPS, lane] += 1
            if counts[STEPS, lane] < counts[DUE, lane] and memory.outcome[ENDED, lane] == 0:
                continue
            if _is_over(memory, lane, episodes, program.horizon):
                _hand_in(memory, lane, episodes)
                if not _take_next(program, network, episodes, starts, queue, memory, lane):
                    busy -= 1
            else:
                _sample_and_plan(memory, lane, episodes, program.horizon)


@kernel
def play_queue(
    thread: int,
    program: Program,
    network: Network,
    plan: Plan,
    episodes: Episodes,
    starts: Floats,
    queue: Ints,
    memories: Memory,
) -> None:
    """Take episodes from the queue until none is left, so long and short ones share it evenly."""
    memory = memory_of(memories, thread)
    by_lane = memory.observation, memory.sums, memory.squares, memory.matrices, memory.units
    for_policy = (*by_lane, memory.state[program.rows.ctrl :], *plan[:])
    mode = float_mode()
    set_float_mode(mode | FLUSH_DENORMALS)  # a body that comes to rest would fill up with them
    _play(program, network, episodes, starts, queue, memory, for_policy)
    set_float_mode(mode)


@jit(parallel=True)
def play_in_parallel(threads: int, arguments: tuple[Any, ...]) -> None:
    """`play_queue` on each thread, with all its `arguments` but the first."""
    packed = [arguments]  # a parallel region cannot capture nested tuples
    for thread in numba.prange(threads):
        play_queue(numba.int64(thread), *packed[0])
