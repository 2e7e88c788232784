"""A time limit, which the loops and the stages of one run all consult."""

import math
import time

from ttopt_nb.support.checks import finite_number

TIMED_OUT = "the time is up"


class Clock:
    """No time passes before `start`, so that compiling and reading a journal cost none."""

    def __init__(self, timeout: float | None = None) -> None:
        self.seconds = math.inf if timeout is None else finite_number("timeout", timeout)
        if self.seconds <= 0:
            raise ValueError(f"timeout must be a positive number of seconds, got {timeout!r}")
        self._started: float | None = None

    def start(self) -> None:
        """A clock that is running goes on."""
        if self._started is None:
            self._started = time.monotonic()

    def elapsed(self) -> float:
        return 0.0 if self._started is None else time.monotonic() - self._started

    def is_up(self) -> bool:
        return self.elapsed() >= self.seconds
