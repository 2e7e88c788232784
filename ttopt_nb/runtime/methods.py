"""The values of `method`. docs/development.md shows how to add one."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ttopt_nb.adaptive import scheduler
from ttopt_nb.core.search import Search
from ttopt_nb.tt import python_search
from ttopt_nb.tt.selection import PAPER, PAPER_RL


class Method(NamedTuple):
    new_search: Callable[..., Search]  # of the options, a ledger, an allowance and a seed
    levels: int = 0  # of a real variable, by default; 0 is no grid
    free_repeats: bool = True  # else only on a grid that fits the budget
    covering: int = 0  # points that cover the space before the search begins at the best of them


METHODS = {
    "adaptive": Method(scheduler.new_search, covering=16),
    "paper": Method(partial(python_search.new_search, PAPER), 2**25, False),
    "paper-rl": Method(partial(python_search.new_search, PAPER_RL), 2**25, False),
}
