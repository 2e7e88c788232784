"""The one way in which the benchmarks take a time."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

Timer = Callable[[], float]  # does something, and returns the seconds that it took


def timer(action: Callable[[], Any], calls: int = 1) -> Timer:
    """A timer that runs `action`, and divides its seconds by the `calls` that it makes."""

    def seconds() -> float:
        started = time.perf_counter()
        action()
        return (time.perf_counter() - started) / calls

    return seconds


def medians(repeats: int, *timers: Timer) -> list[float]:
    """The timers take turns, so that a slow spell of the machine hits them all."""
    return np.median([[each() for each in timers] for _ in range(repeats)], axis=0).tolist()


def median_times(repeats: int, *actions: Callable[[], Any]) -> list[float]:
    return medians(repeats, *map(timer, actions))


def median_seconds(action: Callable[[], Any], repeats: int = 3) -> float:
    return median_times(repeats, action)[0]
