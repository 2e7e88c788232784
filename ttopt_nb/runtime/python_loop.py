"""Driving runs to their end: in machine code where that is possible, else from Python."""

import contextlib
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numba
import numpy as np
from scipy.optimize import OptimizeResult

from ttopt_nb.jit.pinning import PINNING
from ttopt_nb.runtime.compiled_loop import block_evaluator, run_in_slices
from ttopt_nb.runtime.journal.file import Journal
from ttopt_nb.runtime.new_run import new_run
from ttopt_nb.runtime.options import Options
from ttopt_nb.runtime.plain_run import PlainRun
from ttopt_nb.runtime.run import Run, full_result
from ttopt_nb.runtime.workers import Evaluate, evaluator, worker_count

_CALLS_HELD_PER_THREAD = 2_000_000  # bounds the memos that `minimize_many` keeps at once
_ROUNDS_BEFORE_ADVICE = 10


def _tell_block(run: Run, evaluate: Evaluate, journal: Journal | None) -> None:
    points, filled = run.pending, 0
    values = np.empty(len(points))
    try:
        for piece in evaluate(points):
            rows = slice(filled, filled + (1 if isinstance(piece, float) else len(piece)))
            values[rows] = piece
            if journal is not None:
                journal.append(points[rows], values[rows])
            filled = rows.stop
    finally:  # values that came before an exception or Ctrl-C still count
        if filled:
            run.accept(values[:filled])


def _asks_to_stop(callback: Callable[..., Any], run: Run) -> bool:
    try:
        return bool(callback(full_result(run)))
    except StopIteration:
        return True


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
    callback: Gets the result so far after each block; stops the run by returning True or
        raising StopIteration.
    progress: Show a progress bar.
    """

    fun: Callable[..., Any]
    _: KW_ONLY
    args: Any = ()
    batched: bool = False
    workers: Any = None
    callback: Callable[[OptimizeResult], Any] | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        for name, value in {"fun": self.fun, "callback": self.callback or self.fun}.items():
            if not callable(value):
                raise TypeError(f"{name} must be callable, got {value!r}")
        self.args = self.args if isinstance(self.args, tuple) else (self.args,)
        self.batched, self._rounds, self._points = bool(self.batched), 0, 0

    def solve(self, options: Options, seeds: list[int]) -> list[OptimizeResult]:
        """One result for each seed."""
        per_thread = min(max(_CALLS_HELD_PER_THREAD // options.budget, 1), 16)
        wave = per_thread * numba.get_num_threads() if len(seeds) > 1 else 1
        waves = (
            [new_run(options, seed) for seed in seeds[first : first + wave]]
            for first in range(0, len(seeds), wave)
        )
        return self.finish(options, waves, len(seeds))

    def finish(
        self,
        options: Options,
        waves: Iterable[list[Run]],
        count: int,
        journal: Journal | None = None,
    ) -> list[OptimizeResult]:
        results: list[OptimizeResult] = []
        decoder = options.space.decoder
        with (
            evaluator(self.fun, self.args, decoder, self.batched, self.workers) as evaluate,
            progress_bar(self.progress, options.budget * count) as show,
        ):
            for runs in waves:
                spent = sum(result.nfev for result in results)
                reasons: dict[Run, str] = {}
                try:
                    for _ in self._steps(runs, evaluate, journal, reasons):
                        if self.progress:
                            show(spent + sum(run.nfev for run in runs))
                except KeyboardInterrupt as interrupt:
                    results += [full_result(run, "interrupted") for run in runs]
                    best = min(results, key=lambda r: (not r.success, options.sign * r.fun))
                    interrupt.result = best  # type: ignore[attr-defined]
                    interrupt.add_note(f"The best value so far, {best.fun}, is in its `result`.")
                    raise
                results += [full_result(run, reasons.get(run)) for run in runs]
                show(sum(result.nfev for result in results))
        return results

    def _watch_for_idle_workers(self, points: int) -> None:
        self._rounds, self._points = self._rounds + 1, self._points + points
        if self._rounds != _ROUNDS_BEFORE_ADVICE:
            return
        width, workers = self._points / self._rounds, worker_count(self.workers)
        if 2 * width < workers:
            warnings.warn(
                f"rounds hold about {width:.0f} points, so most of the {workers} workers idle; "
                f"batch_size={workers} fills them, with the default method",
                RuntimeWarning,
                stacklevel=8,
            )

    def _steps(
        self,
        runs: list[Run],
        evaluate: Evaluate,
        journal: Journal | None,
        reasons: dict[Run, str],
    ) -> Iterator[None]:
        unwatched = journal is None and self.callback is None and self.workers in (None, 1)
        in_reach = unwatched and PINNING and runs[0].options.space.decoder is None
        plain = [run for run in runs if in_reach and isinstance(run, PlainRun)]
        if plain and (compiled := block_evaluator(self.fun, self.args, self.batched)):
            for own in plain:
                if own.options.starts is not None and not (own.searching or own.done):
                    _tell_block(own, evaluate, None)
            if searching := [own for own in plain if own.searching]:
                searches = [own.search for own in searching]
                yield from run_in_slices(searches, compiled, self.args, self.batched)
            for own in searching:
                own.follow_search()
        # Python takes the rest: the polish, or a block on which the jitted objective raised.
        for run in runs:
            while not run.done:
                if self.workers is not None and run.options.batch_size is None:
                    self._watch_for_idle_workers(len(run.pending))
                _tell_block(run, evaluate, journal)
                yield
                if self.callback is not None and _asks_to_stop(self.callback, run):
                    reasons[run] = "the callback asked to stop"
                    break
