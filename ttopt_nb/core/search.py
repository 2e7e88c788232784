"""What a run hands to a method, and what the method hands back."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from ttopt_nb.core.grid import Grid
from ttopt_nb.support.arrays import Floats


class Settings(Protocol):
    """The options of a run that a method reads. None leaves the choice to the method."""

    grid: Grid
    rank: int | None
    base: int | None
    extra_rows: int | None
    mapping: str | Callable[[Floats, float], Any] | None
    select: Callable[[Floats, int, bool], Any] | None
    trace: bool


class Search(NamedTuple):
    state: Any  # a pinned tuple that has a `queue`
    # Gets the positions of the best point so far, which are empty if there is none.
    start: Callable[[Any, Floats], None]
    # It takes `count` more of the round's values, and returns how many points now await one; 0
    # ends the search. If it is a kernel, a run on a jitted objective stays in machine code.
    step: Callable[[Any, int], int]
    # Gets the positions and the score of a point that was evaluated beside the search.
    suggest: Callable[[Any, Floats, float], None] = lambda state, positions, score: None
    trace: list[dict[str, Any]] | None = None  # it grows as the search goes
