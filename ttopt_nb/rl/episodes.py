"""What the two rollout engines are asked, and what they answer."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ttopt_nb.jit import Floats, Ints


class Episodes(NamedTuple):
    """A batch of episodes. An engine reads the first four fields and fills in the rest."""

    weights: Floats  # (n, size)
    starts: Ints  # (n,) seeds for Gymnasium's `reset`
    checkpoints: Ints  # (c,) increasing step counts
    floors: Floats  # (n, c): an episode ends at a checkpoint if its running return is lower
    returns: Floats  # (n,) -inf when the simulation diverged
    steps: Ints  # (n,)
    dropped: NDArray[np.bool_]  # (n,) ended by a floor
    trace: Floats  # (n, c) running returns at the checkpoints reached, else NaN
    moments: Floats  # (n, 2, inputs): sums of the observations and of their squares


def new_episodes(
    weights: Floats,
    starts: Ints,
    inputs: int,
    checkpoints: Ints | None = None,
    floors: Floats | None = None,
) -> Episodes:
    count = len(weights)
    checkpoints = np.empty(0, np.int64) if checkpoints is None else checkpoints
    shape = (count, len(checkpoints))
    return Episodes(
        np.array(weights, np.float64, order="C"),
        np.array(starts, np.int64),
        checkpoints,
        np.full(shape, -np.inf if floors is None else floors),
        np.zeros(count),
        np.zeros(count, np.int64),
        np.zeros(count, np.bool_),
        np.full(shape, np.nan),
        np.zeros((count, 2, inputs)),
    )


def some_of(episodes: Episodes, rows: slice) -> Episodes:
    """A view of part of a batch."""
    parts = {name: field[rows] for name, field in episodes._asdict().items()}
    return Episodes(**{**parts, "checkpoints": episodes.checkpoints})
