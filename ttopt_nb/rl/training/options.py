"""The options that `train` and `quantize` share, once they are checked."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from scipy.optimize import OptimizeResult

from ttopt_nb.rl.policy import MOST_LEVELS
from ttopt_nb.support.checks import finite_number, whole_number

Callback = Callable[[OptimizeResult], Any]
_MOST_STEPS, _LARGEST_BATCH = 10**18, 2048


def _within(name: str, value: Any, least: int, most: int) -> int:
    number = whole_number(name, value, least)
    if number > most:
        raise ValueError(f"{name} must be at most {most:,}, got {value!r}")
    return number


@dataclass(kw_only=True)
class TrainingOptions:
    """`train` describes them."""

    levels: int
    steps: Any
    rng: Any
    progress: bool
    batch_size: int | None
    checkpoint: str | os.PathLike[str] | None
    timeout: float | None
    callback: Callback | None

    def __post_init__(self) -> None:
        self.levels = _within("levels", self.levels, 2, MOST_LEVELS)
        self.steps = _within("steps", self.steps, 1, _MOST_STEPS)
        if self.batch_size is not None:
            self.batch_size = _within("batch_size", self.batch_size, 1, _LARGEST_BATCH)
        if self.timeout is not None and not finite_number("timeout", self.timeout) > 0:
            raise ValueError(f"timeout must be a positive number of seconds, got {self.timeout!r}")
        if not (self.callback is None or callable(self.callback)):
            raise TypeError(f"callback must be callable, got {self.callback!r}")
