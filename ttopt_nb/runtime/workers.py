"""Calling a Python objective: here, or through workers that hand in each value as it arrives."""

import concurrent.futures
import contextlib
import functools
import queue
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ttopt_nb.jit import Floats
from ttopt_nb.runtime.processes import (
    can_have_children,
    pool_of,
    portable,
    portable_errors,
    usable_cores,
)
from ttopt_nb.space import Decoder
from ttopt_nb.support.checks import real_values, whole_number

Finished = tuple[Any, Callable[[], Any]]  # a task's tag, and what gives its outcome or raises


class Caught(NamedTuple):
    error: Exception


def call_objective(
    fun: Callable[..., Any], args: tuple[Any, ...], decoder: Decoder | None, catch: Any, x: Floats
) -> Any:
    """A float for one point, an array for several, or `Caught`."""
    given = x.copy() if decoder is None else decoder(x)
    try:
        returned = fun(given, *args)
    except catch as error:
        return Caught(portable(error))
    if x.ndim == 2:  # checked here, so that a reused output buffer is copied before the next call
        return real_values(returned, len(x))
    return returned if isinstance(returned, float) else real_values(returned, 1)[0]


class Workers:
    """This kind has only a map, so its values come in their order, and as late as it likes."""

    waits = True  # it takes no more tasks before the last have ended

    def __init__(self, owner: Any, call: Callable[[Floats], Any], count: int | None) -> None:
        self._owner, self._call = owner, functools.partial(portable_errors, call)
        self.count, self.busy, self.even = count, 0, False  # `even`: a batch is split evenly
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._running: dict[Any, Any] = {}

    def submit(self, tags: list[Any], items: list[Floats]) -> None:
        self.busy += len(items)
        self._start(tags, items)

    def _start(self, tags: list[Any], items: list[Floats]) -> None:
        self._tags, self._outcomes = tags, iter(self._owner(self._call, items))

    def _next(self) -> Iterator[Finished]:
        done = len(self._tags) - self.busy
        for outcome in self._outcomes:
            yield self._tags[done], functools.partial(lambda own: own, outcome)
            if self.busy or not (more := sum(1 for _ in self._outcomes)):
                return
            done += 1 + more
        raise ValueError(f"workers gave {done} results for {len(self._tags)} calls")

    def finished(self) -> Iterator[tuple[Any, Any]]:
        """Wait for a task; yield the tag and outcome of all that have ended. Errors come last."""
        failure = None
        for tag, outcome in self._next():
            self.busy -= 1
            try:
                value = outcome()
            except BaseException as error:
                failure = failure or error
            else:
                yield tag, value
        if failure is not None:
            raise failure

    def _drained(self) -> list[Any]:
        ended: list[Any] = []
        while not (ended and self._ended.empty()):
            with contextlib.suppress(queue.Empty):  # on Windows, Ctrl-C cannot end a wait
                ended.append(self._ended.get(timeout=0.2))
        return ended

    def cancel(self) -> None:
        for future in self._running:
            future.cancel()


class _Executor(Workers):
    waits = False

    def _futures(self, items: list[Floats]) -> list[Any]:
        return [self._owner.submit(self._call, item) for item in items]

    def _start(self, tags: list[Any], items: list[Floats]) -> None:
        for future, tag in zip(self._futures(items), tags, strict=True):
            self._running[future] = tag
            future.add_done_callback(self._ended.put)

    def _next(self) -> Iterator[Finished]:
        return ((self._running.pop(future), future.result) for future in self._drained())


class _Dask(_Executor):
    def _futures(self, items: list[Floats]) -> list[Any]:
        return list(
            self._owner.map(self._call, items, pure=False)
        )  # or a repeat comes from its cache

    def _next(self) -> Iterator[Finished]:
        ended = self._drained()
        sound = [future for future in ended if future.status == "finished"]
        gathered = dict(zip(sound, self._owner.gather(sound), strict=True))
        for future in ended:
            outcome = (
                functools.partial(gathered.get, future) if future in gathered else future.result
            )
            yield self._running.pop(future), outcome


class _Pool(Workers):
    """Of `multiprocessing`."""

    waits = False

    def _start(self, tags: list[Any], items: list[Floats]) -> None:
        for tag, item in zip(tags, items, strict=True):
            future: Any = concurrent.futures.Future()
            future.add_done_callback(lambda own, tag=tag: self._ended.put((tag, own.result)))
            self._owner.apply_async(self._call, [item], {}, future.set_result, future.set_exception)

    def _next(self) -> Iterator[Finished]:
        return iter(self._drained())


@contextlib.contextmanager
def workers_for(given: Any, call: Callable[[Floats], Any]) -> Iterator[Workers | None]:
    """None if the calls are to be made here."""
    mapper = getattr(given, "map", given)
    owner = getattr(mapper, "__self__", None)
    with contextlib.ExitStack() as stack:
        if not callable(mapper):
            count = (
                usable_cores()
                if given == -1
                else 1
                if given is None
                else whole_number("workers", given)
            )
            if count == 1 or not can_have_children():
                yield None
                return
            workers: Workers = _Executor(stack.enter_context(pool_of(count)), call, count)
            workers.even = True
        else:
            size = getattr(owner, "_max_workers", None) or getattr(owner, "_processes", None)
            client: Any = getattr(owner, "_client", owner)
            if hasattr(client, "nthreads"):
                size = sum(client.nthreads().values())
            kinds = {"gather": _Dask, "submit": _Executor, "apply_async": _Pool}
            kind = next((kinds[name] for name in kinds if hasattr(owner, name)), None)
            workers = kind(owner, call, size or None) if kind else Workers(mapper, call, None)
        stack.callback(workers.cancel)
        yield workers


def pieces_of(points: Floats, batched: bool, workers: Workers) -> list[Any]:
    """The rows of each task: one, or a slice for a batched objective."""
    if not batched:
        return list(range(len(points)))
    count = min(workers.count or 1, len(points)) if workers.even else len(points)
    ends = np.linspace(0, len(points), count + 1).round().astype(int).tolist()
    return list(map(slice, ends, ends[1:]))


def values_of(points: Floats, call: Any, batched: bool, workers: Workers | None) -> Floats:
    """All at once, for a caller who catches nothing."""
    if workers is None:
        return call(points) if batched else np.array([call(point) for point in points])
    values, pieces = np.empty(len(points)), pieces_of(points, batched, workers)
    workers.submit(pieces, [points[piece] for piece in pieces])
    while workers.busy:
        for piece, outcome in workers.finished():
            values[piece] = outcome
    return values
