"""The steps that a training will get, where a time limit may end it before its budget does."""

import math
import time

from ttopt_nb.rl.player import Player
from ttopt_nb.rl.training.race import FEWEST_HORIZONS

_PLANNED = 0.93  # of the time; the rest covers a last generation and a rate that falls
_SETTLED = 0.1  # of the time; the first seconds may go to compiling


class Pace:
    def __init__(self, player: Player, steps: int, timeout: float | None = None) -> None:
        self._player, self.budget, self._timeout = player, steps, timeout or math.inf
        self._started = time.monotonic()
        self._mark: tuple[float, int] | None = None

    @property
    def is_over(self) -> bool:
        return time.monotonic() - self._started >= self._timeout

    @property
    def steps(self) -> int:
        """The budget, or as many as the time allows at the rate so far."""
        elapsed, done = time.monotonic() - self._started, self._player.steps
        if self._timeout == math.inf or done == 0:
            return self.budget
        self._mark = self._mark or (elapsed, done)
        since, gained = elapsed - self._mark[0], done - self._mark[1]
        rate = gained / since if gained and since > _SETTLED * self._timeout else done / elapsed
        fitting = int(done + rate * (_PLANNED * self._timeout - elapsed))
        return min(max(fitting, FEWEST_HORIZONS * self._player.horizon), self.budget)
