"""`cross`."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from ttopt_nb.core.grid import LOGARITHMIC
from ttopt_nb.core.memo import CAPACITY
from ttopt_nb.jit import Floats
from ttopt_nb.models.contraction import unpacked
from ttopt_nb.models.entries import Entries
from ttopt_nb.models.model import Model
from ttopt_nb.models.pivoting import Cross, fewest_calls
from ttopt_nb.models.tensor_train import TensorTrain
from ttopt_nb.runtime.compiled_loop import block_evaluator, evaluate_at
from ttopt_nb.runtime.evaluation import evaluate_all
from ttopt_nb.runtime.objective import Objective
from ttopt_nb.runtime.options import draw_seed
from ttopt_nb.runtime.workers import workers_for
from ttopt_nb.space import Space
from ttopt_nb.support.checks import finite_number, whole_number
from ttopt_nb.support.clock import Clock
from ttopt_nb.support.progress import progress_bar

_USUAL_LEVELS = 32


def cross(
    fun: Callable[..., Any],
    bounds: Any,
    *,
    levels: Any = _USUAL_LEVELS,
    tolerance: float = 1e-8,
    budget: float = 2e5,
    max_rank: int | None = None,
    integrality: Any = None,
    args: Any = (),
    batched: bool = False,
    workers: Any = None,
    progress: bool = False,
    rng: Any = None,
) -> Model:
    """A tensor-train model of `fun(x, *args)` on a grid. No point is evaluated twice.

    Args:
        levels: Grid points for each real variable, ends included; one number or one each.
        tolerance: The ranks grow until the model's relative error is below this.
        budget: The most points that `fun` is given.
        max_rank: The highest rank at any cut.
        fun, bounds, integrality, args, batched, workers, progress, rng: As in `minimize`.

    Returns:
        The model, also if it falls short of the tolerance; its `success` and `message` tell.

    Raises:
        ValueError: If `fun` gives a value that is not finite.
        KeyboardInterrupt: On Ctrl-C, with the last model that was built in its `result`, if any.
    """
    space, seed = Space(bounds, levels, integrality, _USUAL_LEVELS), draw_seed(rng)
    if space.parents or any(
        reading is int and kind == LOGARITHMIC
        for reading, kind in zip(space.readings, space.grid.kind, strict=True)
    ):
        raise ValueError("a model needs a plain grid: no branches, and no Integer with log=True")
    budget = min(whole_number("budget", budget), CAPACITY - 1)
    max_rank = sys.maxsize if max_rank is None else whole_number("max_rank", max_rank)
    if (tolerance := finite_number("tolerance", tolerance)) < 0:
        raise ValueError(f"tolerance must be at least 0, got {tolerance!r}")
    if budget < (fewest := fewest_calls(space.grid.levels)):
        largest = int(space.grid.levels.argmax())
        raise ValueError(
            f"a model of rank 1 takes {fewest} calls, and the budget is {budget}; "
            f"{space.title(largest)} has the most levels, {space.grid.levels[largest]}"
        )
    objective = Objective(fun, args, batched, space.decoder)
    in_reach = workers in (None, 1) and space.decoder is None
    compiled = block_evaluator(fun, objective.args, objective.batched) if in_reach else None
    with (
        workers_for(workers, objective) as pool,
        progress_bar(progress, budget) as bar,
    ):

        def evaluate(points: Floats) -> Floats:
            values = np.empty(len(points))
            if not (compiled and evaluate_at(compiled.address, points, values, objective.args)):
                evaluate_all(points, objective, pool, values.put, Clock())
            if not np.isfinite(values).all():
                row = np.isfinite(values).argmin()
                raise ValueError(
                    f"fun gave {values[row]} at {space.decode(points[row])!r}; a model needs a "
                    "finite value at every point of the grid"
                )
            bar.update(len(points))
            return values

        entries = Entries(space.grid, evaluate, budget)
        building = Cross(entries, tolerance, max_rank, seed)

        def model(message: str, train: Any) -> Model:
            tensor, reached = TensorTrain(unpacked(train)), building.error <= tolerance
            return Model(tensor, space, building.error, entries.nfev, bool(reached), message)

        try:
            return model(building.run(), building.train)
        except KeyboardInterrupt as interrupt:
            if building.train:
                vars(interrupt)["result"] = model("interrupted", building.train)
            raise
