"""Whole runs in machine code, and several at once under `prange`.

The objective and the search step are reached through their addresses, so the loops here compile
quickly, serve all objectives and stay in the disk cache.
"""

import functools
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import NumbaError, types
from numba.extending import is_jitted

from ttopt_nb.core.queue import RUNNING, Queue
from ttopt_nb.core.search import Search
from ttopt_nb.jit import jit
from ttopt_nb.jit.addresses import (
    address_of,
    call_for_exception,
    call_for_flag,
    machine_code_of,
    raise_exception,
    returned_type,
)
from ttopt_nb.jit.pinning import pinned_at
from ttopt_nb.jit.threads import PARALLEL_REGION, take_ticket, usable_threads
from ttopt_nb.support.arrays import Floats, Ints

_SLICE_SECONDS = 0.2  # Ctrl-C and the progress bar get their turn between slices
_REALS = (types.Float, types.Integer, types.Boolean)
_POINTS, _VALUES = types.float64[:, ::1], types.float64[::1]
# How a slice of a run ends. Any other number is an exception of the search's `step`.
_OBJECTIVE_FAILED, _DONE, _MORE_TO_DO = -1, 0, 1


class BlockEvaluator(NamedTuple):
    address: int
    code: Any  # keeps the address alive
    parallel: bool  # it opens parallel regions, which must not nest


def _is_reflected(kind: Any) -> bool:
    """Whether it holds a Python list or set, which the loops here cannot take apart."""
    if isinstance(kind, types.BaseTuple):
        return any(map(_is_reflected, kind))
    return isinstance(kind, types.List | types.Set)


@functools.lru_cache(maxsize=64)
def _block_evaluator(fun: Any, machine_code: Any, args_type: Any, batched: bool) -> BlockEvaluator:
    """`machine_code` is only part of the cache's key, so that a recompiled `fun` is built anew."""

    # The objective gets copies, since it may write to its argument.
    def each(points: Floats, values: Floats, args: tuple[Any, ...]) -> bool:
        point = np.empty(points.shape[1])
        for row in range(len(values)):
            for variable in range(len(point)):
                point[variable] = points[row, variable]
            values[row] = fun(point, *args)
        return True

    def at_once(points: Floats, values: Floats, args: tuple[Any, ...]) -> bool:
        returned = np.asarray(fun(points.copy(), *args))
        if returned.size != len(values) or len(returned) != len(values):
            return False
        for row, value in enumerate(returned.flat):
            values[row] = value
        return True

    signature = types.boolean(_POINTS, _VALUES, args_type)
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    evaluator = numba.njit(signature, **options)(at_once if batched else each)
    parallel = any("numba_parallel_for" in code for code in evaluator.inspect_llvm().values())
    return BlockEvaluator(address_of(evaluator), evaluator, parallel)


def block_evaluator(fun: Any, args: tuple[Any, ...], batched: bool) -> BlockEvaluator | None:
    """Machine code that evaluates a block.

    None when Python must call `fun`: it is not jitted, or its arguments or result are unusual.
    """
    if not is_jitted(fun):
        return None
    try:
        args_type = numba.typeof(args)
        if _is_reflected(args_type):
            return None
        returned = returned_type(fun, (_POINTS if batched else _VALUES, *args_type))
        if not isinstance(getattr(returned, "dtype", None) if batched else returned, _REALS):
            return None
        return _block_evaluator(fun, machine_code_of(fun), args_type, batched)
    except (NumbaError, ValueError, TypeError, AttributeError):  # Numba has no type for something
        return None


@jit()  # `args` may hold containers that count references
def _advance(
    queue: Queue, code: tuple[int, int, int], args: tuple[Any, ...], calls: int, split: bool
) -> int:
    """Evaluate about `calls` points, and say how that ended.

    `code` has the addresses of the evaluator, of the step, and of the pinned search.
    """
    status = queue.status[0]
    while status.stop == RUNNING and status.told < status.asked:
        if calls <= 0:
            return _MORE_TO_DO
        first = status.told
        last = min(status.asked, first + calls) if split else status.asked
        if not call_for_flag(code[0], (queue.points[first:last], queue.values[first:last], args)):
            return _OBJECTIVE_FAILED
        exception = call_for_exception(code[1], (code[2], last - first))
        if exception:
            return exception
        calls -= last - first
    return _DONE


@jit()
def _raise(exception: int) -> None:
    raise_exception(exception)


def _goes_on(outcomes: list[int]) -> bool:
    for outcome in outcomes:
        if outcome not in (_OBJECTIVE_FAILED, _DONE, _MORE_TO_DO):
            _raise(outcome)
    return _MORE_TO_DO in outcomes and _OBJECTIVE_FAILED not in outcomes


@jit()
def evaluate_at(address: int, points: Floats, values: Floats, args: tuple[Any, ...]) -> bool:
    """Call a block evaluator. False if the objective failed."""
    return call_for_flag(address, (points, values, args))


@jit(parallel=True)
def _advance_all(
    like: Queue,
    code: tuple[int, int],
    runs: Ints,
    args: tuple[Any, ...],
    calls: int,
    split: bool,
    out: Ints,
) -> None:
    """A row of `runs` has the addresses of a pinned queue and of its search."""
    shared = [args]  # a parallel region cannot capture every kind of tuple
    tickets = np.zeros(1, np.int64)
    for _ in numba.prange(len(out)):
        # The threads draw runs from one line, so none idles while another has a backlog.
        run = take_ticket(tickets)
        while run < len(out):
            own = code[0], code[1], runs[run, 1]
            out[run] = _advance(pinned_at(like, runs[run, 0]), own, shared[0], calls, split)
            run = take_ticket(tickets)


def _slices(advance: Callable[[int], bool]) -> Iterator[None]:
    calls = 1
    while True:
        started = time.perf_counter()
        if not advance(calls):
            return
        elapsed = max(time.perf_counter() - started, 1e-6)
        calls = max(1, int(calls * min(30.0, _SLICE_SECONDS / elapsed)))
        yield


def run_in_slices(
    searches: Sequence[Search], evaluator: BlockEvaluator, args: tuple[Any, ...], batched: bool
) -> Iterator[None]:
    """Advance started searches until all stop, or the objective fails; yields between slices."""
    if not is_jitted(searches[0].step):
        return
    code = (evaluator.address, address_of(searches[0].step))
    states = [search.state for search in searches]

    def advance_one(state: Any, calls: int) -> bool:
        return _goes_on([_advance(state.queue, (*code, state.address), args, calls, not batched)])

    if len(states) == 1 or usable_threads() == 1 or evaluator.parallel:
        for state in states:
            yield from _slices(functools.partial(advance_one, state))
        return
    runs = np.array([(state.queue.address, state.address) for state in states])
    outcomes = np.empty(len(states), np.int64)

    def advance_all(calls: int) -> bool:
        with PARALLEL_REGION:
            _advance_all(states[0].queue, code, runs, args, calls, not batched, outcomes)
        return _goes_on(outcomes.tolist())

    yield from _slices(advance_all)
