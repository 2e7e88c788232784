"""`catch=`: counting the calls that raised, and noticing when too many did so in a row."""

from collections import Counter

_SHORTEST_SUSPECT_STREAK = 10
_TIMES_THE_LONGEST = 3  # an objective that often fails has long streaks by chance


class Failures:
    """A *streak* is the failures since the last call that returned.

    A long one may be an outage, of a licence server say, which tells nothing about its points.
    """

    def __init__(self) -> None:
        self.by_name = Counter[str]()
        self.streak = 0
        self.last_error = Exception()
        self._streak_by_name = Counter[str]()
        self._suspect_streak = _SHORTEST_SUSPECT_STREAK

    def add(self, error: Exception, points: int) -> None:
        self.last_error = error
        self.streak += points
        self.by_name[type(error).__name__] += points
        self._streak_by_name[type(error).__name__] += points

    def is_suspect(self, run_is_done: bool) -> bool:
        return self.streak >= (_SHORTEST_SUSPECT_STREAK if run_is_done else self._suspect_streak)

    def end_streak(self) -> None:
        """The objective works, so these failures were their points' own."""
        self._suspect_streak = max(self._suspect_streak, _TIMES_THE_LONGEST * self.streak)
        self.streak = 0
        self._streak_by_name.clear()

    def take_streak_back(self) -> None:
        self.by_name -= self._streak_by_name

    def summary(self) -> str:
        kinds = ", ".join(f"{count} {name}" for name, count in self.by_name.items())
        return f"{self.by_name.total()} trials raised and were caught ({kinds})"
