"""Workers that take one call at a time and give a future for it: pools, executors and Dask."""

import contextlib
import itertools
import math
import queue
import time
from collections import deque
from concurrent.futures import Future
from typing import Any

from ttopt_nb.runtime.workers.base import Receiver, Workers
from ttopt_nb.runtime.workers.task import Task
from ttopt_nb.support.arrays import Floats, Ints

_POLL_SECONDS = 0.2  # on Windows, Ctrl-C cannot end a wait
_CALLS_PER_WORKER = 2  # one that runs, and one that keeps the worker from idling
_RECOUNT_SECONDS = 1.0


class ExecutorWorkers(Workers):
    """A `concurrent.futures` executor.

    If `cancels`, it gets all calls at once, and gives back those that have not begun. Else it gets
    only a few for each worker, and the others wait here.
    """

    def __init__(self, executor: Any, task: Task, count: int | None, cancels: bool) -> None:
        super().__init__(task)
        self.count, self._executor, self._cancels = count, executor, cancels
        self._backlog: deque[tuple[Ints, Floats]] = deque()
        self._running: dict[Future[Any], Ints] = {}
        self._ended: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        self._numbers = itertools.count()

    @property
    def busy(self) -> int:
        return len(self._backlog) + len(self._running)

    def _enqueue(self, calls: list[tuple[Ints, Floats]]) -> None:
        self._backlog.extend(calls)
        self._top_up()

    def _most_running(self) -> float:
        return math.inf if self._cancels else _CALLS_PER_WORKER * (self.count or 1)

    def _start(self, argument: Floats, number: int) -> Future[Any]:
        return self._executor.submit(self._task, argument, number)

    def _top_up(self) -> None:
        while self._backlog and len(self._running) < self._most_running():
            tags, argument = self._backlog.popleft()
            future = self._start(argument, next(self._numbers))
            self._running[future] = tags
            future.add_done_callback(self._ended.put)

    def collect(self, receive: Receiver, wait: bool = True) -> None:
        while wait and self.busy:
            self._top_up()
            with contextlib.suppress(queue.Empty):
                future = self._ended.get(timeout=_POLL_SECONDS)
                wait = future not in self._running  # one that `stop` has cancelled
            if not wait:
                receive(self._running.pop(future), future.result())
        while not self._ended.empty():
            future = self._ended.get()
            if future in self._running:
                receive(self._running.pop(future), future.result())

    def stop(self) -> None:
        self._backlog.clear()
        if self._cancels:
            for future in list(self._running):
                if future.cancel():
                    del self._running[future]


class PoolWorkers(ExecutorWorkers):
    """A pool of `multiprocessing`, which has callbacks in place of futures."""

    def _start(self, argument: Floats, number: int) -> Future[Any]:
        future: Future[Any] = Future()
        self._executor.apply_async(
            self._task,
            (argument, number),
            callback=future.set_result,
            error_callback=future.set_exception,
        )
        return future


class DaskWorkers(ExecutorWorkers):
    """A Dask client's executor. It would cancel a running call too, and its cluster may grow."""

    def __init__(self, executor: Any, task: Task, client: Any) -> None:
        super().__init__(executor, task, None, cancels=False)
        self._client = client
        self._recount()

    def _recount(self) -> None:
        self.count = sum(self._client.nthreads().values()) or None
        self._counted_at = time.monotonic()

    def _most_running(self) -> float:
        if time.monotonic() - self._counted_at > _RECOUNT_SECONDS:
            self._recount()
        return super()._most_running()
