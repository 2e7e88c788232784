"""The one way in which the benchmarks take a time."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np


def median_times(repeats: int, *actions: Callable[[], Any]) -> list[float]:
    """The actions take turns, so that a slow spell of the machine hits them all."""
    times = np.empty((repeats, len(actions)))
    for turn, index in np.ndindex(times.shape):
        started = time.perf_counter()
        actions[index]()
        times[turn, index] = time.perf_counter() - started
    return np.median(times, axis=0).tolist()


def median_seconds(action: Callable[[], Any], repeats: int = 3) -> float:
    return median_times(repeats, action)[0]
