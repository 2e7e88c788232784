"""The arrays in which `lane_loop` keeps the episodes of its lanes."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ttopt_nb.jit import inner
from ttopt_nb.rl.network import STRIP
from ttopt_nb.support.arrays import Floats, Ints

Singles = NDArray[np.float32]
# What a lane counts: its episode's row in the batch, its steps, the checkpoints passed, the states
# sampled, and the step at which it next needs attention.
ROW, STEPS, PASSED, SAMPLED, DUE, _COUNTS = range(6)
_CACHE_LINE = 64
_SPACING = 2  # an unused table lies between two threads' own, so that they share no cache line


class Memory(NamedTuple):
    """The last index is the lane, but in `matrix`. That of all threads has one more in front."""

    state: Singles
    observation: Singles
    outcome: Singles
    matrices: Singles
    units: Singles
    sums: Floats
    squares: Floats
    totals: Floats
    counts: Ints
    matrix: Floats  # one policy, on its way into `matrices`


class Sizes(NamedTuple):
    threads: int
    lanes: int
    state: int
    inputs: int
    gathered: int  # the inputs whose moments are wanted
    lines: int  # of a matrix from `lay_out`
    widest: int  # of the layers


def _tables(threads: int, shape: tuple[int, ...], dtype: type) -> Any:
    """Zeros that begin on a cache line, so that no vector lies across two."""
    count = _SPACING * threads - 1
    size = count * math.prod(shape) * np.dtype(dtype).itemsize
    room = np.zeros(size + _CACHE_LINE, np.uint8)
    first = -room.ctypes.data % _CACHE_LINE
    return room[first : first + size].view(dtype).reshape(count, *shape)


def new_memories(sizes: Sizes) -> Memory:
    threads, lanes = sizes.threads, sizes.lanes
    return Memory(
        state=_tables(threads, (sizes.state, lanes), np.float32),
        observation=_tables(threads, (sizes.inputs, lanes), np.float32),
        outcome=_tables(threads, (2, lanes), np.float32),
        matrices=_tables(threads, (sizes.lines * STRIP, lanes), np.float32),
        units=_tables(threads, (2 * sizes.widest, lanes), np.float32),
        sums=_tables(threads, (sizes.gathered, lanes), np.float64),
        squares=_tables(threads, (sizes.gathered, lanes), np.float64),
        totals=_tables(threads, (lanes,), np.float64),
        counts=_tables(threads, (_COUNTS, lanes), np.int64),
        matrix=_tables(threads, (sizes.lines, STRIP), np.float64),
    )


@inner
def memory_of(memories: Memory, thread: int) -> Memory:
    own = _SPACING * thread
    return Memory(
        memories.state[own],
        memories.observation[own],
        memories.outcome[own],
        memories.matrices[own],
        memories.units[own],
        memories.sums[own],
        memories.squares[own],
        memories.totals[own],
        memories.counts[own],
        memories.matrix[own],
    )
