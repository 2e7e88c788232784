"""From options to the search that they name."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from ttopt_nb.adaptive import search as adaptive
from ttopt_nb.adaptive.ledger import new_ledger
from ttopt_nb.adaptive.memo import CAPACITY
from ttopt_nb.adaptive.queue import Allowance
from ttopt_nb.runtime import published
from ttopt_nb.runtime.options import Options
from ttopt_nb.support.jit import Floats
from ttopt_nb.tt.grid import point_count
from ttopt_nb.tt.mapping import ARCTANGENT
from ttopt_nb.tt.selection import PAPER, PAPER_RL
from ttopt_nb.tt.sweep import Rule

_PAPER_RANK, _PAPER_BASE = 4, 2
_SELECTIONS = {"paper": (PAPER, 0), "paper-rl": (PAPER_RL, 2)}  # with the default extra rows


class Search(NamedTuple):
    state: Any  # pinned; it has a `queue`
    start: Callable[[Any, Floats], None]
    step: Callable[[Any, int], int]


def new_search(options: Options, seed: int) -> Search:
    grid, budget, polishing = options.grid, options.budget, len(options.polished) > 0
    ledger, points = new_ledger(len(grid.low), options.sign, options.target), point_count(grid)
    free_repeats = options.adaptive or points <= min(budget, CAPACITY)
    allowance = Allowance(
        budget=max(math.ceil(options.search_share * budget), 1) if polishing else budget,
        batch_size=options.batch_size or 0,
        free_repeats=free_repeats,
        remembered=budget if polishing else int(min(budget, points)) * free_repeats,
    )
    if options.adaptive:
        tuning = options.tuning._replace(extra_rows=options.extra_rows or 0)
        if options.rank is not None:
            tuning = tuning._replace(
                min_rank=options.rank, max_rank=options.rank, cross_rank=options.rank
            )
        if options.base is not None:
            tuning = tuning._replace(whole=options.base, jumps=max(options.base - 3, 0))
        state = adaptive.new_adaptive(grid, ledger, allowance, tuning, seed)
        return Search(state, adaptive.start, adaptive.step)
    selection, usual = _SELECTIONS[options.method]
    extra_rows = usual if options.extra_rows is None else options.extra_rows
    rule = Rule(ARCTANGENT, selection, options.rank or _PAPER_RANK, extra_rows)
    base = options.base or _PAPER_BASE
    sweep = published.new_published(grid, ledger, allowance, rule, base, seed)
    return Search(sweep, published.start, published.step)
