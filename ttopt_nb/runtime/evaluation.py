"""Evaluating given points, here or through workers, for callers who run no search."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ttopt_nb.runtime.objective import Objective
from ttopt_nb.runtime.workers import Workers
from ttopt_nb.support.arrays import Floats, Ints
from ttopt_nb.support.clock import Clock


def evaluate_all(
    points: Floats,
    objective: Objective,
    workers: Workers | None,
    keep: Callable[[Ints, Floats], None],
    clock: Clock,
) -> bool:
    """`keep(rows, values)` hears of each call as it ends, whatever else fails. Nothing is caught.

    Returns False if the time ran out before all points had their values.
    """
    missing = len(points)

    def receive(rows: Ints, outcome: Any) -> None:
        nonlocal missing
        missing -= len(rows)
        keep(rows, np.atleast_1d(outcome))

    rows = np.arange(len(points))
    if not missing or clock.is_up():
        return not missing
    if workers is not None:
        with workers.losing_no_call(receive):
            workers.submit(rows, points)
            while workers.busy:
                workers.collect(receive)
                if clock.is_up():
                    workers.stop()
    elif objective.batched:
        receive(rows, objective(points))
    else:
        for row, point in enumerate(points):
            receive(rows[row : row + 1], objective(point))
            if clock.is_up():
                break
    return not missing


def outcome_at(point: Floats, objective: Objective, workers: Workers | None) -> Any:
    """One call beside a run, while its workers are idle: a float, or `Caught`."""
    outcomes = []
    if workers is None:
        outcomes.append(objective(point[None] if objective.batched else point))
    else:
        workers.submit(np.arange(1), point[None])
        workers.collect(lambda rows, outcome: outcomes.append(outcome))
    outcome = outcomes[0]
    return float(outcome[0]) if isinstance(outcome, np.ndarray) else outcome
