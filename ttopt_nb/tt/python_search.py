"""The published search with its `step` in Python, for `trace=True` and for a caller's own rules.

It runs the kernels of `paper_search.py` one at a time, and looks at the sweep between them.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ttopt_nb.core.grid import point_count
from ttopt_nb.core.ledger import Ledger
from ttopt_nb.core.queue import Allowance, drop_told, open_round, take_values
from ttopt_nb.core.search import Search, Settings
from ttopt_nb.jit import kernel
from ttopt_nb.jit.preparing import prepare
from ttopt_nb.support.arrays import Floats, Ints
from ttopt_nb.support.checks import real_values, require_memory
from ttopt_nb.tt import paper_search, reference
from ttopt_nb.tt.index_sets import LEFT, RIGHT, digits_beside
from ttopt_nb.tt.mapping import MAGNITUDE
from ttopt_nb.tt.paper_search import PaperSearch, has_stalled
from ttopt_nb.tt.selection import PAPER_RL
from ttopt_nb.tt.sweep import Rule, Sweep, advance, keep_rows, part_of, rows_needed, side_to_rebuild

_ROOM_FOR_OWN_RULE = 5  # times the rows that the method's rule keeps

_take_values, _drop_told = kernel(take_values), kernel(drop_told)
_advance, _keep_rows = kernel(advance), kernel(keep_rows)
_score_block = kernel(paper_search.score_block)
_request_next_block = kernel(paper_search.request_next_block)
_request_the_rest = kernel(paper_search.request_the_rest)


def new_search(
    selection: int, settings: Settings, ledger: Ledger, allowance: Allowance, seed: int
) -> Search:
    """The fast search itself, unless the options need Python."""
    own_rules = callable(settings.mapping) or settings.select is not None
    if not (own_rules or settings.trace):
        return paper_search.new_search(selection, settings, ledger, allowance, seed)
    rule = paper_search.rule_of(selection, settings)
    rows = rows_needed(rule, point_count(settings.grid))
    if settings.select is not None:
        rows *= _ROOM_FOR_OWN_RULE
    state = paper_search.new_state(rule, rows, settings, ledger, allowance, seed)
    move_on: Callable[[Sweep, float], None] = _advance
    if own_rules:
        move_on = _OwnRules(rule, settings.mapping, settings.select).advance
    else:
        prepare(part_of(state.sweep))
    trace = _new_trace(state, allowance.budget) if settings.trace else None
    return Search(state, paper_search.start, functools.partial(_step, move_on, trace), trace=trace)


class _OwnRules:
    """A mapping and a selection as `reference.py` takes them. It has those that are not given."""

    def __init__(self, rule: Rule, mapping: Any, select: Any) -> None:
        self._rank, self._mapping, self._select = rule.rank, mapping, select
        if not callable(mapping):
            self._mapping = (lambda y, _: y) if rule.mapping == MAGNITUDE else reference.arctangent
        if select is None:
            published = reference.paper_rl if rule.selection == PAPER_RL else reference.paper
            self._select = functools.partial(published, extra_rows=rule.extra_rows)

    def _weights(self, scores: Floats, lowest: float) -> Floats:
        """A score that is not finite weighs nothing, and the mapping never sees it."""
        weights, finite = np.zeros(len(scores)), scores < math.inf
        if finite.any():
            given = self._mapping(scores[finite], lowest)
            weights[finite] = real_values(given, int(finite.sum()), "mapping")
        if not np.isfinite(weights).all():
            raise ValueError("mapping gave a weight that is not finite")
        return weights

    def _rows(self, unfolding: Floats, rightward: bool, most: int) -> Ints:
        given = self._select(unfolding, self._rank, rightward)
        rows, height = np.asarray(given), len(unfolding)
        are_indices = rows.ndim == 1 and len(rows) > 0 and rows.dtype.kind in "iu"
        if not are_indices or len(set(rows.tolist()) & set(range(height))) < len(rows):
            raise ValueError(f"select must give distinct rows of 0 to {height - 1}, got {given!r}")
        if len(rows) > most:
            raise ValueError(f"select gave {len(rows)} rows, of {most} at most; raise extra_rows")
        return rows

    def advance(self, sweep: Sweep, lowest: float) -> None:
        if len(sweep.chain.size) == 1:
            return
        status, counts = sweep.status[0], sweep.sets.counts
        status.side = side_to_rebuild(sweep)
        rightward = bool(status.side == LEFT)
        weights = self._weights(sweep.scores[: status.cells], lowest)
        if rightward:
            unfolding = weights.reshape(-1, counts[RIGHT, status.mode + 1])
        else:
            unfolding = weights.reshape(counts[LEFT, status.mode], -1).T
        rows = self._rows(unfolding, rightward, len(sweep.rows))
        sweep.rows[: len(rows)] = rows
        _keep_rows(sweep, len(rows))


def _new_trace(search: PaperSearch, budget: int) -> list[dict[str, Any]]:
    grid, chain = search.queue.grid, search.sweep.chain
    calls = min(budget, point_count(grid))
    # A block of about 2 r^2 calls has r rows of digits.
    numbers_per_call = len(grid.low) + len(chain.size) / (2 * search.sweep.status[0].rank)
    require_memory(8 * calls * numbers_per_call, "the trace", "Lower the budget.")
    return []


def _block_entry(search: PaperSearch, number: int) -> dict[str, Any]:
    sweep, queue, mode = search.sweep, search.queue, int(search.sweep.status[0].mode)
    blocks_per_sweep = max(2 * (len(sweep.chain.size) - 1), 1)
    return {
        "sweep": number // blocks_per_sweep,
        "mode": mode,
        "rightward": bool(side_to_rebuild(sweep) == LEFT),
        "left": digits_beside(sweep.chain, sweep.sets, LEFT, mode),
        "right": digits_beside(sweep.chain, sweep.sets, RIGHT, mode),
        "new": queue.points[: queue.status[0].filled].copy(),
        "fun": float(queue.ledger.totals[0].best_value),
    }


def _step(
    move_on: Callable[[Sweep, float], None],
    trace: list[dict[str, Any]] | None,
    search: PaperSearch,
    count: int,
) -> int:
    """The twin of `paper_search.step`."""
    queue = search.queue
    status, totals = queue.status[0], queue.ledger.totals[0]
    round_is_due = _take_values(queue, count)
    if trace and not has_stalled(search):
        trace[-1]["fun"] = float(totals.best_value)
    if not round_is_due:
        return int(status.asked - status.told)
    if status.told == status.filled:
        _drop_told(queue)
        while status.filled == 0 and not has_stalled(search):
            if search.sweep.status[0].cells > 0:
                _score_block(search)
                move_on(search.sweep, float(totals.best_score))
            _request_next_block(search)
            if trace is not None:
                trace.append(_block_entry(search, len(trace)))
        if has_stalled(search):
            _request_the_rest(search)
    return int(open_round(queue))
