"""What every kind of run offers to the loops that drive it, and its result as users see it."""

import math
from typing import Protocol

import numpy as np
from scipy.optimize import OptimizeResult

from ttopt_nb.core.ledger import Ledger
from ttopt_nb.core.queue import BUDGET_SPENT, GRID_EXHAUSTED, RUNNING, TARGET_REACHED
from ttopt_nb.runtime.options import Options
from ttopt_nb.support.arrays import Floats

REASONS = {
    RUNNING: "running",
    BUDGET_SPENT: "the budget is spent",
    TARGET_REACHED: "the target is reached",
    GRID_EXHAUSTED: "the grid is exhausted: every point was evaluated",
}


class Run(Protocol):
    options: Options
    pending: Floats  # the points that await values

    @property
    def nfev(self) -> int: ...

    @property
    def done(self) -> bool:
        return len(self.pending) == 0

    def accept(self, values: Floats) -> None:
        """Take values for the first of `pending`."""

    def result(self, reason: str | None = None) -> OptimizeResult: ...

    def has_met(self, point: Floats) -> bool:
        """Whether it is known to have a value for this point."""
        return False

    def suggest(self, point: Floats, score: float) -> None:
        """Hear of a point that was evaluated beside the run. It may go on from there."""
        return None

    def spare_point(self) -> Floats | None:
        """Of a noisy run: a point beyond its round, which it charges to its budget at once."""
        return None

    def take_spare(self, point: Floats, value: float) -> None:
        """Hear of a spare point's value, at any later time."""
        return None


def result_of(ledger: Ledger, rounds: int, message: str) -> OptimizeResult:
    totals = ledger.totals[0]
    nfev, success = int(totals["nfev"]), bool(totals["best_score"] < math.inf)
    if nfev and not success:
        message += f", and none of the {nfev} values was finite"
    return OptimizeResult(
        x=ledger.best_point.copy(),
        fun=float(totals["best_value"]),
        nfev=nfev,
        nit=int(rounds),
        success=success,
        message=message,
        history=ledger.history[: totals["gains"]].copy(),
    )


def full_result(run: Run, reason: str | None = None) -> OptimizeResult:
    result, options = run.result(reason), run.options
    if options.space.decoder is not None:
        result.params = None if np.isnan(result.x[0]) else options.space.decode(result.x)
    if options.feasible is not None:
        result.maxcv = options.feasible.maxcv(result.x)
    elif options.constraints is not None:
        result.maxcv = 0.0
    return result
