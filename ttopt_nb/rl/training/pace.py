"""The steps that a training will get, where a time limit or a stop may end it before its budget."""

import math
import time

from ttopt_nb.rl.player import Player
from ttopt_nb.rl.training.budget import FEWEST_HORIZONS

# Shares of the time. What follows the plan covers a rate that falls, and measuring the result.
_PLANNED, _LATEST = 0.9, 0.96
_SETTLED = 0.1  # the first seconds may go to compiling
_LAST_STAGE_SHARE, _LAST_STAGE_HORIZONS = 0.1, 16  # after a stop: of the steps so far; at least


class Pace:
    """`stopped` says whether `wind_up` has cut the budget."""

    def __init__(self, player: Player, steps: int, timeout: float | None = None) -> None:
        self._player, self.budget, self._timeout = player, steps, timeout or math.inf
        self.is_timed, self.stopped = timeout is not None, False
        self._started = time.monotonic()
        self._mark: tuple[float, int] | None = None

    @property
    def _elapsed(self) -> float:
        return time.monotonic() - self._started

    @property
    def is_over(self) -> bool:
        return self._elapsed >= _LATEST * self._timeout

    @property
    def seconds_to_measure(self) -> float:
        """What is left of the time, but no less than was meant to be."""
        return max(self._timeout - self._elapsed, (1 - _LATEST) * self._timeout)

    @property
    def steps(self) -> int:
        """The budget, or as many as the time allows at the rate so far."""
        elapsed, done = self._elapsed, self._player.steps
        if not self.is_timed or done == 0:
            return self.budget
        if self.is_over:
            return min(done, self.budget)
        self._mark = self._mark or (elapsed, done)
        since, gained = elapsed - self._mark[0], done - self._mark[1]
        rate = gained / since if gained and since > _SETTLED * self._timeout else done / elapsed
        fitting = int(done + rate * (_PLANNED * self._timeout - elapsed))
        return min(max(fitting, FEWEST_HORIZONS * self._player.horizon), self.budget)

    def wind_up(self, seconds: float = math.inf) -> None:
        """Leave only the steps for a short last stage, of about `seconds` at most."""
        done = self._player.steps
        wanted = max(_LAST_STAGE_SHARE * done, _LAST_STAGE_HORIZONS * self._player.horizon)
        affordable = max(done, 1) * seconds / max(self._elapsed, 1e-9)
        self.budget, self.stopped = min(self.budget, done + int(min(wanted, affordable))), True
