"""What the rollout engines are asked, and what they answer."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ttopt_nb.support.arrays import Floats, Ints


class Episodes(NamedTuple):
    """A batch of episodes. An engine reads the first four fields and fills in the rest.

    With 0 `inputs`, it gathers no observations.
    """

    weights: Floats  # (n, size)
    starts: Ints  # (n,) seeds for Gymnasium's `reset`; an engine may draw a negative one's itself
    checkpoints: Ints  # (c,) increasing step counts
    floors: Floats  # (n, c): an episode ends at a checkpoint if its running return is lower
    returns: Floats  # (n,) -inf when the simulation diverged
    steps: Ints  # (n,)
    dropped: NDArray[np.bool_]  # (n,) ended by a floor
    trace: Floats  # (n, c) running returns at the checkpoints reached, else NaN
    moments: Floats  # (n, 2, inputs): sums of the observations and of their squares
    sampled_states: Floats  # (n, g, inputs): the observations after 0, 1, 4, 9, ... steps, else NaN


_BY_ROW = [name for name in Episodes._fields if name != "checkpoints"]


def new_episodes(
    weights: Floats,
    starts: Ints,
    inputs: int,
    horizon: int,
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
        np.full((count, math.isqrt(horizon - 1) + 1, inputs), np.nan),
    )


def new_starts(rng: np.random.Generator, count: int) -> Ints:
    """Starts that an engine may draw without `reset`. None is among those that are kept unseen."""
    return -rng.integers(2**20, 2**31, count)


def some_of(episodes: Episodes, rows: Any) -> Episodes:
    """Part of a batch; a view if `rows` is a slice."""
    fields = {name: getattr(episodes, name)[rows] for name in _BY_ROW}
    return episodes._replace(**fields)


def joined(parts: list[Episodes]) -> Episodes:
    fields = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _BY_ROW}
    return parts[0]._replace(**fields)


def write_back(played: Episodes, episodes: Episodes, rows: Any = ...) -> None:
    """Fill in a batch, or some of its rows, from episodes that were played elsewhere."""
    for name in _BY_ROW:
        getattr(episodes, name)[rows] = getattr(played, name)


def played_out(episodes: Episodes) -> NDArray[np.bool_]:
    """Which episodes were neither dropped nor diverged."""
    return ~episodes.dropped & np.isfinite(episodes.returns)


def states_in(episodes: Episodes, otherwise: Floats) -> Floats:
    """The sampled states that are finite, or else the one that is given."""
    states = np.concatenate(episodes.sampled_states)
    states = states[np.isfinite(states).all(axis=1)]
    return states if len(states) else otherwise[None]
