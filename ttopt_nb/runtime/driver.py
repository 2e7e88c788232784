"""Driving runs to their end: in machine code where that is possible, else from Python."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numba
import numpy as np
from scipy.optimize import OptimizeResult

from ttopt_nb.runtime.any_order import AnyOrder
from ttopt_nb.runtime.compiled_loop import block_evaluator, run_in_slices
from ttopt_nb.runtime.journal.file import Journal
from ttopt_nb.runtime.new_run import new_run
from ttopt_nb.runtime.options import Options
from ttopt_nb.runtime.plain_run import PlainRun
from ttopt_nb.runtime.python_loop import Loop
from ttopt_nb.runtime.run import full_result
from ttopt_nb.runtime.trials import rows_of
from ttopt_nb.runtime.workers import Workers, call_objective, workers_for
from ttopt_nb.support.clock import Clock

_CALLS_HELD_PER_THREAD = 2_000_000  # bounds the memos that `minimize_many` keeps at once


@contextlib.contextmanager
def progress_bar(shown: bool, total: int) -> Iterator[Callable[[int], None]]:
    if not shown:
        yield lambda count: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit="call", unit_scale=True) as bar:
        yield lambda count: bar.update(count - bar.n)


@dataclass
class Driver:
    """How an objective is called, and who hears of each step.

    args: Further arguments for `fun`.
    batched: `fun` takes (n, d), one point a row, and returns (n,).
    workers: A number of processes (-1: all cores), an executor, or a map-like callable.
    asynchronous: Give a worker its next point at once. The run then depends on timing.
    timeout: Seconds after which no new call begins.
    catch: Exceptions of `fun` that make a point rank worst, and do not end the run.
    trials: Keep every call in the result's `trials`.
    callback: Gets the result so far after each block; stops the run by returning True or
        raising StopIteration.
    progress: Show a progress bar.
    """

    fun: Callable[..., Any]
    _: KW_ONLY
    args: Any = ()
    batched: bool = False
    workers: Any = None
    asynchronous: bool = False
    timeout: float | None = None
    catch: Any = ()
    trials: bool = False
    callback: Callable[[OptimizeResult], Any] | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        for name, value in {"fun": self.fun, "callback": self.callback or self.fun}.items():
            if not callable(value):
                raise TypeError(f"{name} must be callable, got {value!r}")
        self.args = self.args if isinstance(self.args, tuple) else (self.args,)
        self.batched = bool(self.batched)
        self.catch = tuple(self.catch) if isinstance(self.catch, list | tuple) else (self.catch,)
        if not all(isinstance(kind, type) and issubclass(kind, Exception) for kind in self.catch):
            raise ValueError(f"catch must be subclasses of Exception, got {self.catch!r}")
        Clock(self.timeout)  # which checks it

    def call_for(self, decoder: Any) -> Callable[[Any], Any]:
        return functools.partial(call_objective, self.fun, self.args, decoder, self.catch)

    def solve(
        self, options: Options, seeds: list[int], journal: Journal | None = None
    ) -> list[OptimizeResult]:
        """One result for each seed. An open `journal` holds the past of the one run."""
        per_thread = min(max(_CALLS_HELD_PER_THREAD // options.budget, 1), 16)
        wave = per_thread * numba.get_num_threads() if len(seeds) > 1 else 1
        wave = min(wave, numba.get_num_threads()) if self.timeout else wave
        results: list[OptimizeResult] = []
        call = self.call_for(options.space.decoder)
        with (
            workers_for(self.workers, call) as workers,
            progress_bar(self.progress, options.budget * len(seeds)) as show,
        ):
            options = self._fitted(options, workers)
            for first in range(0, len(seeds), wave):
                loops = [
                    self._loop(options, seed, journal, workers) for seed in seeds[first:][:wave]
                ]
                spent = sum(result.nfev for result in results)
                try:
                    for _ in self._steps(loops, call, workers, journal is not None):
                        if self.progress:
                            show(spent + sum(loop.run.nfev for loop in loops))
                except BaseException as error:
                    with contextlib.suppress(Exception):  # a constraint may be what raises
                        self._attach(error, results, loops, options.sign)
                    raise
                results += [self._result(loop, loop.reason) for loop in loops]
                show(sum(result.nfev for result in results))
        return results

    def _fitted(self, options: Options, workers: Workers | None) -> Options:
        if not self.asynchronous or workers is None:
            return options
        if workers.waits or options.noisy:
            lack = "noisy=True" if options.noisy else "a plain map; give processes or an executor"
            raise ValueError(f"asynchronous=True cannot work with {lack}")
        if not (width := options.batch_size or workers.count):
            raise ValueError("these workers do not tell how many they are; give that as batch_size")
        return options.but(batch_size=width)

    def _loop(
        self, options: Options, seed: int, journal: Journal | None, workers: Workers | None
    ) -> Loop:
        options = options.but(clock=Clock(self.timeout))
        if journal is not None:
            return Loop(journal.resume(options, seed)[0], journal, self.trials)
        if options.feasible is not None:  # finding the first feasible point may take any time
            options.clock.start()
        run = new_run(options, seed)
        return Loop(AnyOrder(run, seed) if workers else run, None, self.trials)

    def _result(self, loop: Loop, reason: str | None) -> OptimizeResult:
        result = full_result(loop.run, reason)
        if loop.caught:
            kinds = ", ".join(f"{count} {name}" for name, count in loop.caught.items())
            result.message += f"; {loop.caught.total()} trials raised and were caught ({kinds})"
        if self.trials:
            result.trials = rows_of(loop.run.options.space, loop.trials)
        return result

    def _attach(
        self, error: BaseException, results: list[Any], loops: list[Loop], sign: float
    ) -> None:
        reason = (
            "interrupted"
            if isinstance(error, KeyboardInterrupt)
            else f"{type(error).__name__} was raised"
        )
        every = results + [self._result(loop, reason) for loop in loops]
        best = min(every, key=lambda result: (not result.success, np.nan_to_num(sign * result.fun)))
        vars(error)["result"] = best
        if best.success:
            error.add_note(f"The best value so far, {best.fun}, is in its `result`.")

    def _asks_to_stop(self, callback: Callable[..., Any], loop: Loop) -> bool:
        try:
            return bool(callback(full_result(loop.run)))
        except StopIteration:
            return True

    def _in_machine_code(self, loops: list[Loop], call: Any) -> Iterator[None]:
        plain = {loop: run for loop in loops if isinstance(run := loop.run, PlainRun)}
        in_reach = plain and loops[0].run.options.space.decoder is None
        if not in_reach or not (compiled := block_evaluator(self.fun, self.args, self.batched)):
            return
        for loop, run in plain.items():
            loop.start_the_clock()
            first = max(
                run.options.covering, 0 if run.options.starts is None else len(run.options.starts)
            )
            while run.nfev < first and not (run.searching or run.done):
                loop.tell_round(run, call, self.batched, False)
        if searching := [run for run in plain.values() if run.searching]:
            for _ in run_in_slices(
                [run.search for run in searching], compiled, self.args, self.batched
            ):
                yield
                if not all([loop.goes_on() for loop in plain]):
                    break
        for run in searching:
            run.follow_search()

    def _steps(
        self, loops: list[Loop], call: Any, workers: Workers | None, journalled: bool
    ) -> Iterator[None]:
        watched = bool(journalled or self.catch or self.trials)
        if not (watched or self.callback or workers):
            yield from self._in_machine_code(loops, call)
        # Python takes the rest: the polish, or a block on which the jitted objective raised.
        for loop in loops:
            loop.start_the_clock()
            if workers and isinstance(loop.run, AnyOrder):
                rounds = loop.through(loop.run, workers, self.batched, self.asynchronous)
            else:
                rounds = loop.here(call, self.batched, watched or self.timeout is not None)
            for _ in rounds:
                yield
                if self.callback and not loop.reason and self._asks_to_stop(self.callback, loop):
                    loop.reason = "the callback asked to stop"
