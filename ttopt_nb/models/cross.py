"""`cross`, the entry point: it checks its arguments, and joins a function to the builder."""

import contextlib
import os
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from ttopt_nb.core.memo import CAPACITY
from ttopt_nb.models.building import REACHED, Builder, fewest_calls
from ttopt_nb.models.calls import Calls, TimeIsUp
from ttopt_nb.models.entries import Entries
from ttopt_nb.models.inputs import first_sizes, modes_of, read_bounds
from ttopt_nb.models.misses import blurred_extremes
from ttopt_nb.models.model import Model
from ttopt_nb.models.pivoting import require_room
from ttopt_nb.models.tensor_train import TensorTrain
from ttopt_nb.runtime.journal.file import Journal
from ttopt_nb.runtime.objective import Objective
from ttopt_nb.runtime.options import draw_seed
from ttopt_nb.runtime.workers import workers_for
from ttopt_nb.space import Space
from ttopt_nb.support.checks import finite_number, whole_number
from ttopt_nb.support.clock import TIMED_OUT, Clock
from ttopt_nb.support.progress import progress_bar


def cross(
    fun: Callable[..., Any],
    bounds: Any,
    *,
    levels: Any = None,
    tolerance: float = 1e-8,
    budget: float = 2e5,
    max_rank: int | None = None,
    integrality: Any = None,
    args: Any = (),
    batched: bool = False,
    workers: Any = None,
    journal: str | os.PathLike[str] | None = None,
    timeout: float | None = None,
    progress: bool = False,
    rng: Any = None,
) -> Model:
    """A tensor-train model of `fun(x, *args)`.

    Args:
        bounds: As in `minimize`; an entry may also be a distribution of `scipy.stats`.
        levels: Evenly spaced points for each real variable, ends included; one number or one
            each. The model's `error` then speaks of that grid. By default a real variable gets
            the Chebyshev nodes that it needs, and `error` speaks of its whole range.
        tolerance: The model grows until the root mean square of its misses is below this share
            of the function's standard deviation.
        budget: The most points that `fun` is given, with those that a journal supplies.
        max_rank: The highest rank at any cut.
        journal: A file that keeps every call. A later run takes its values from there.
        timeout: Seconds after which no new call begins.
        fun, integrality, args, batched, workers, progress, rng: As in `minimize`.

    Returns:
        The model, also if it falls short of the tolerance; its `success` and `message` tell.

    Raises:
        ValueError: If `fun` gives a value that is not finite. This error, any that `fun` raises,
            and Ctrl-C carry the model so far as their `result`.
    """
    space, distributions = read_bounds(bounds, levels, integrality)
    objective = Objective(fun, args, batched, space.decoder)
    seed, clock = draw_seed(rng), Clock(timeout)
    budget = min(whole_number("budget", budget), CAPACITY - 1)
    max_rank = sys.maxsize if max_rank is None else whole_number("max_rank", max_rank)
    tolerance = finite_number("tolerance", tolerance)
    if tolerance < 0:
        raise ValueError(f"tolerance must be at least 0, got {tolerance!r}")
    sizes = first_sizes(space)
    _require_budget(space, sizes, budget)
    require_room(np.array(sizes))
    modes = modes_of(space, sizes, space.continuous, distributions)

    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(workers_for(workers, objective))
        file = None
        if journal is not None:
            file = Journal(journal, space, "model", seed, objective)
            stack.enter_context(file.opened())
            file.verify(objective, pool)
            if rng is None:
                seed = file.seed
        bar = stack.enter_context(progress_bar(progress, budget))
        calls = Calls(objective, space, pool, file, clock, bar.update)
        builder = Builder(Entries(modes, calls, budget), tolerance, max_rank, seed)
        if timeout is not None:
            _compile_kernels()
        clock.start()
        return _built(builder, calls, space)


def _require_budget(space: Space, sizes: list[int], budget: int) -> None:
    fewest = fewest_calls(sizes, on_grid=len(space.continuous) == 0)
    if budget < fewest:
        raise ValueError(
            f"a model of rank 1 takes {fewest} calls, and the budget is {budget}; "
            f"{space.title(sizes.index(max(sizes)))} has the most levels, {max(sizes)}"
        )


def _compile_kernels() -> None:
    """By building a small model, so that a first run's time limit is not spent on compiling."""
    cross(lambda points: points.sum(axis=1), [(0, 1)] * 3, batched=True, rng=0)


def _built(builder: Builder, calls: Calls, space: Space) -> Model:
    def model(message: str) -> Model:
        return Model(
            TensorTrain(builder.best.cores),
            builder.best.modes,
            space.names,
            error=builder.best.error if message == REACHED else builder.best.largest_error,
            nfev=calls.count,
            success=message == REACHED,
            message=message,
            blurred=blurred_extremes(builder.best, builder.sampler),
        )

    try:
        message = builder.run()
    except TimeIsUp:
        builder.settle()
        message = TIMED_OUT
    except BaseException as error:
        builder.settle()
        interrupted = isinstance(error, KeyboardInterrupt)
        message = "interrupted" if interrupted else f"{type(error).__name__} was raised"
        so_far = vars(error)["result"] = model(message)
        error.add_note(
            f"The model so far, with an error of {so_far.error:.2g}, is in its `result`."
        )
        raise
    return model(message)
