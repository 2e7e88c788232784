"""From the arguments of `minimize` to its results. This is the one place that picks the loop.

A jitted objective runs in `compiled_loop`. Any other runs in `python_loop`, here or through
workers.
"""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numba
import numpy as np
from scipy.optimize import OptimizeResult

from ttopt_nb.runtime.any_order import AnyOrder
from ttopt_nb.runtime.compiled_loop import block_evaluator, run_in_slices
from ttopt_nb.runtime.evaluation import outcome_at
from ttopt_nb.runtime.journal.file import Journal
from ttopt_nb.runtime.journal.resume import resume
from ttopt_nb.runtime.new_run import new_run
from ttopt_nb.runtime.objective import Caught, Objective
from ttopt_nb.runtime.options import Known, Options, draw_seed
from ttopt_nb.runtime.plain_run import PlainRun
from ttopt_nb.runtime.python_loop import Loop
from ttopt_nb.runtime.run import Run
from ttopt_nb.runtime.workers import Workers, workers_for
from ttopt_nb.support.clock import Clock
from ttopt_nb.support.progress import progress_bar

_CALLS_HELD_PER_THREAD = 2_000_000  # bounds the memos that `minimize_many` keeps at once
_MOST_RUNS_PER_THREAD = 16


def solve(
    fun: Callable[..., Any],
    bounds: Any,
    *,
    seeds: Iterable[Any] | None = None,
    args: Any = (),
    batched: bool = False,
    workers: Any = None,
    asynchronous: bool = False,
    timeout: float | None = None,
    catch: Any = (),
    trials: bool = False,
    callback: Callable[[OptimizeResult], Any] | None = None,
    progress: bool = False,
    **search: Any,
) -> list[OptimizeResult]:
    """One result for each of the `seeds`, or else one for `rng`. `search` goes to `Options`."""
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, got {callback!r}")
    Clock(timeout)  # which checks it
    options = Options(bounds, **search)
    objective = Objective(fun, args, batched, options.space.decoder, catch)
    drawn = [draw_seed(seed) for seed in ([options.rng] if seeds is None else seeds)]

    results: list[OptimizeResult] = []
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(workers_for(workers, objective))
        if asynchronous and pool is not None:
            options = _with_rounds_that_fill(pool, options)
        journal = None
        if options.journal is not None:
            journal = Journal(
                options.journal, options.space, options.goal, drawn[0], objective, options.starts
            )
            stack.enter_context(journal.opened())
            allowed = None if options.feasible is None else options.feasible.hold_at
            journal.verify(objective, pool, options.noisy, allowed)
            if options.rng is None:
                drawn = [journal.seed]
        bar = stack.enter_context(progress_bar(progress, options.budget * len(drawn)))

        for wave in _waves(drawn, options, timeout):
            loops = []
            for seed in wave:
                run, earlier = _begun(options.but(clock=Clock(timeout)), seed, journal, pool)
                kept = earlier if trials else None
                loops.append(Loop(run, objective, journal, kept, callback, bar))
            with _attaching_the_result(results, loops):
                if pool is None and loops[0].can_be_compiled:
                    _in_machine_code(loops, objective)
                # Python takes the rest: the polish, or a block on which a jitted objective raised.
                for loop in loops:
                    if pool is None:
                        loop.run_here()
                    else:
                        loop.run_through(pool, asynchronous)
            results += [loop.result(loop.reason) for loop in loops]

        if journal is not None and journal.rounded and not options.noisy:
            _value_a_rounded_point(results[0], journal, objective, pool)
    return results


def _with_rounds_that_fill(workers: Workers, options: Options) -> Options:
    if workers.takes_whole_rounds or options.noisy:
        lack = "noisy=True" if options.noisy else "a plain map; give processes or an executor"
        raise ValueError(f"asynchronous=True cannot work with {lack}")
    width = options.batch_size or workers.count
    if not width:
        raise ValueError("these workers do not tell how many they are; give that as batch_size")
    return options.but(batch_size=width)


def _waves(seeds: list[int], options: Options, timeout: float | None) -> list[list[int]]:
    """The seeds whose runs exist at once, and so may share Numba's threads."""
    if len(seeds) < 2 or options.feasible is not None:
        return [[seed] for seed in seeds]
    per_thread = min(max(_CALLS_HELD_PER_THREAD // options.budget, 1), _MOST_RUNS_PER_THREAD)
    size = numba.get_num_threads() * (1 if timeout else per_thread)
    return [seeds[first : first + size] for first in range(0, len(seeds), size)]


def _begun(
    options: Options, seed: int, journal: Journal | None, workers: Workers | None
) -> tuple[Run, list[Known]]:
    """A run that awaits values, and the calls that its journal holds."""
    if journal is not None:
        resumed = resume(journal, options, seed)
        return resumed.run, [resumed.rows]
    if options.feasible is not None:  # finding the first feasible point may take any time
        options.clock.start()
    run = new_run(options, seed)
    return (run if workers is None else AnyOrder(run, seed)), []


def _in_machine_code(loops: list[Loop], objective: Objective) -> None:
    """Take the runs to the end of their searches, if the objective is jitted."""
    evaluator = block_evaluator(objective.fun, objective.args, objective.batched)
    if evaluator is None:
        return
    searching = []
    for loop in loops:
        run, options = loop.run, loop.run.options
        assert isinstance(run, PlainRun)
        loop.clock.start()
        first_points = max(options.covering, 0 if options.starts is None else len(options.starts))
        while run.nfev < first_points and not (run.searching or run.done):
            loop.plain_round()
        if run.searching:
            searching.append(run)
    if not searching:
        return
    searches = [run.search for run in searching]
    for _ in run_in_slices(searches, evaluator, objective.args, objective.batched):
        for loop in loops:
            loop.report()
        if any(loop.reason for loop in loops):
            break
    for run in searching:
        run.follow_search()


@contextlib.contextmanager
def _attaching_the_result(finished: list[OptimizeResult], loops: list[Loop]) -> Iterator[None]:
    """Whatever the block raises gets the best result so far as its `result`."""
    try:
        yield
    except BaseException as error:
        interrupted = isinstance(error, KeyboardInterrupt)
        reason = "interrupted" if interrupted else f"{type(error).__name__} was raised"
        sign = loops[0].run.options.sign
        with contextlib.suppress(Exception):  # a constraint may be what raises
            every = finished + [loop.result(reason) for loop in loops]
            best = min(every, key=lambda result: sign * result.fun if result.success else np.inf)
            vars(error)["result"] = best
            if best.success:
                error.add_note(f"The best value so far, {best.fun}, is in its `result`.")
        raise


def _value_a_rounded_point(
    result: OptimizeResult, journal: Journal, objective: Objective, workers: Workers | None
) -> None:
    """If the result is a journal's rounded point, its stored value belongs to a point beside it."""
    if result.success and (journal.stored[0] == result.x).all(axis=1).any():
        outcome = outcome_at(result.x, objective, workers)
        result.fun = np.nan if isinstance(outcome, Caught) else float(outcome)
        result.success = bool(np.isfinite(result.fun))
