"""When the stages of a noisy run end: at shares of its calls, or of its time if that ends first."""

import math

from ttopt_nb.support.clock import Clock

_LAST_CALLS = 4  # the fewest that the last stage gets
_FIRST_ROUND = 4  # points, while the speed of the calls is not known


class Schedule:
    """It counts from `first`, the calls that an earlier run has made."""

    def __init__(self, first: int, budget: int, clock: Clock) -> None:
        self._first, self._budget, self._clock = first, budget, clock
        # The first round may compile or start workers, so time and speed count from its end.
        self._timed_from: tuple[int, float] | None = None
        self._calls_per_second: float | None = None

    def note_round(self, nfev: int) -> None:
        now = self._clock.elapsed()
        if self._clock.seconds == math.inf or now == 0:  # no time passes while a journal replays
            return
        if self._timed_from is None:
            self._timed_from = nfev, now
        elif now > self._timed_from[1]:
            self._calls_per_second = (nfev - self._timed_from[0]) / (now - self._timed_from[1])

    def _seconds_until(self, share: float) -> float:
        began = self._timed_from[1] if self._timed_from else 0.0
        return began + share * (self._clock.seconds - began) - self._clock.elapsed()

    def progress(self, nfev: int) -> float:
        """The share of the run that has passed."""
        by_calls = (nfev - self._first) / max(self._budget - self._first, 1)
        if self._calls_per_second is None:
            return by_calls
        left = self._seconds_until(1.0)
        return max(by_calls, 1 - left / max(left - self._seconds_until(0.0), 1e-9))

    def room(self, nfev: int, share: float) -> int:
        """The calls that fit in before this share of the run has passed."""
        if share >= 1:  # the last stage goes on until the loop stops it
            return max(self._budget - nfev, 0)
        end = self._first + round(share * (self._budget - self._first))
        room = min(end, self._budget - _LAST_CALLS) - nfev
        if self._calls_per_second is not None:
            in_time = self._calls_per_second * self._seconds_until(share)
            in_all = self._calls_per_second * self._seconds_until(1.0)
            room = min(room, math.ceil(min(in_time, in_all - _LAST_CALLS)))
        return max(room, 0)

    def widest_round(self, batch_size: int | None) -> float:
        """A round that has begun is finished, so it may take only part of the time that is left."""
        if batch_size is not None:
            return batch_size
        if self._clock.seconds == math.inf:
            return math.inf
        if self._calls_per_second is None:
            return _FIRST_ROUND
        return max(self._calls_per_second * self._seconds_until(1.0) / 2, 1)
