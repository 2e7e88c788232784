"""What a run has spent and found: its count of evaluations, best point and history."""

import math
from typing import NamedTuple

import numpy as np

from ttopt_nb.core.grid import copy_into
from ttopt_nb.core.memo import Memo, find, insert, key_term, make_room
from ttopt_nb.jit import inner, kernel, record
from ttopt_nb.support.arrays import Floats, Records

HISTORY_ROWS = 2**14


class Ledger(NamedTuple):
    totals: Records
    best_point: Floats
    history: Floats  # (evaluations so far, value) at each gain


def new_ledger(dimension: int, sign: float, target: float | None) -> Ledger:
    totals = record(
        sign=float, target=float, nfev=int, best_value=float, best_score=float, gains=int
    )
    totals["sign"] = sign
    totals["target"] = -math.inf if target is None else sign * target
    totals["best_value"], totals["best_score"] = math.nan, math.inf
    return Ledger(totals, np.full(dimension, np.nan), np.empty((HISTORY_ROWS, 2)))


def on_target(ledger: Ledger) -> bool:
    return bool(ledger.totals[0]["best_score"] <= ledger.totals[0]["target"])


@inner
def score_of(ledger: Ledger, value: float) -> float:
    """The number that the search minimizes. Whatever is not finite ranks worst."""
    return ledger.totals[0].sign * value if math.isfinite(value) else math.inf


@inner
def charge(ledger: Ledger, value: float) -> bool:
    """Count one evaluation. If it is the best so far, the caller must write `best_point`."""
    totals = ledger.totals[0]
    totals.nfev += 1
    score = score_of(ledger, value)
    if totals.gains > 0 and not score < totals.best_score:
        return False
    totals.best_value, totals.best_score = value, score
    if totals.gains == HISTORY_ROWS:  # keep every other gain
        totals.gains //= 2
        for row in range(totals.gains):
            ledger.history[row, 0] = ledger.history[2 * row, 0]
            ledger.history[row, 1] = ledger.history[2 * row, 1]
    ledger.history[totals.gains, 0], ledger.history[totals.gains, 1] = totals.nfev, value
    totals.gains += 1
    return True


@inner
def _key(point: Floats) -> tuple[np.uint64, np.uint64]:
    first = second = np.uint64(0)
    for variable in range(len(point)):
        term0, term1 = key_term(variable, point[variable])
        first, second = first + term0, second + term1
    return first, second


@kernel
def recall(memo: Memo, points: Floats, scores: Floats) -> None:
    """Look up whole points; NaN marks those not evaluated yet."""
    for row in range(len(points)):
        first, second = _key(points[row])
        entry = find(memo, first, second)
        scores[row] = memo.scores[entry] if entry >= 0 else math.nan


@kernel
def enter(ledger: Ledger, memo: Memo, points: Floats, values: Floats) -> None:
    """Account for evaluations that the sweep did not propose."""
    for row in range(len(values)):
        if charge(ledger, values[row]):
            copy_into(points[row], ledger.best_point)
        first, second = _key(points[row])
        if find(memo, first, second) < 0:
            make_room(memo, 1)
            memo.scores[insert(memo, first, second)] = score_of(ledger, values[row])


def enter_for_free(ledger: Ledger, memo: Memo, points: Floats, values: Floats) -> None:
    """Before any call: the history begins with their best, at 0 calls."""
    enter(ledger, memo, points, values)
    ledger.history[0] = 0, ledger.totals["best_value"][0]
    ledger.totals["nfev"], ledger.totals["gains"] = 0, min(len(values), 1)


def is_in(memo: Memo, point: Floats) -> bool:
    recall(memo, point[None], score := np.empty(1))
    return not np.isnan(score[0])
