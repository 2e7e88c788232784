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
from ttopt_nb.jit import Floats, Ints, jit
from ttopt_nb.jit.addresses import address_of, call_for_count, call_for_flag, returned_type
from ttopt_nb.jit.pinning import pinned_at
from ttopt_nb.jit.threads import PARALLEL_REGION, take_ticket, usable_threads

_SLICE_SECONDS = 0.2  # Ctrl-C and the progress bar get their turn between slices
_REALS = (types.Float, types.Integer, types.Boolean)
_POINTS, _VALUES = types.float64[:, ::1], types.float64[::1]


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
def _block_evaluator(fun: Any, args_type: Any, batched: bool) -> BlockEvaluator | None:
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

    try:
        returned = returned_type(fun, (_POINTS if batched else _VALUES, *args_type))
        if not isinstance(getattr(returned, "dtype", None) if batched else returned, _REALS):
            return None
        signature = types.boolean(_POINTS, _VALUES, args_type)
        options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        evaluator = numba.njit(signature, **options)(at_once if batched else each)
        parallel = any("numba_parallel_for" in code for code in evaluator.inspect_llvm().values())
        return BlockEvaluator(address_of(evaluator), evaluator, parallel)
    except (NumbaError, TypeError, AttributeError):
        return None


def block_evaluator(fun: Any, args: tuple[Any, ...], batched: bool) -> BlockEvaluator | None:
    """Machine code that evaluates a block.

    None when Python must call `fun`: it is not jitted, or its arguments or result are unusual.
    """
    if not is_jitted(fun):
        return None
    try:
        args_type = numba.typeof(args)
    except (ValueError, TypeError, NumbaError):  # an argument that Numba has no type for
        return None
    return None if _is_reflected(args_type) else _block_evaluator(fun, args_type, batched)


@jit()  # `args` may hold containers that count references
def _advance(
    queue: Queue, code: tuple[int, int, int], args: tuple[Any, ...], calls: int, split: bool
) -> int:
    """Evaluate about `calls` points. 1: more to do; 0: done; -1: the objective failed.

    `code` has the addresses of the evaluator, of the step, and of the pinned search.
    """
    status = queue.status[0]
    while calls > 0 and status.stop == RUNNING:
        first = status.told
        last = min(status.asked, first + calls) if split else status.asked
        if not call_for_flag(code[0], (queue.points[first:last], queue.values[first:last], args)):
            return -1
        call_for_count(code[1], (code[2], last - first))
        calls -= last - first
    return 1 if status.stop == RUNNING else 0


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
    code = (evaluator.address, address_of(searches[0].step))
    states = [search.state for search in searches]

    def advance_one(state: Any, calls: int) -> bool:
        return _advance(state.queue, (*code, state.address), args, calls, not batched) == 1

    if len(states) == 1 or usable_threads() == 1 or evaluator.parallel:
        for state in states:
            yield from _slices(functools.partial(advance_one, state))
        return
    runs = np.array([(state.queue.address, state.address) for state in states])
    outcomes = np.empty(len(states), np.int64)

    def advance_all(calls: int) -> bool:
        with PARALLEL_REGION:
            _advance_all(states[0].queue, code, runs, args, calls, not batched, outcomes)
        return bool(outcomes.max() == 1 and outcomes.min() >= 0)

    yield from _slices(advance_all)
