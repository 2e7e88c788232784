"""What every kind of workers offers to a loop."""

import abc
import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ttopt_nb.runtime.workers.task import Task
from ttopt_nb.support.arrays import Floats, Ints

Receiver = Callable[[Ints, Any], None]  # gets the tags of a call's points, and its outcome


class Workers(abc.ABC):
    count: int | None = None  # of the calls that run at once, if that is known
    takes_whole_rounds = False  # no call can be added before all have ended
    splits_batches_evenly = False  # else a batched objective gets one point a call
    outlives_ctrl_c = True  # its running calls go on, so they are worth waiting for

    def __init__(self, task: Task) -> None:
        self._task = task

    @property
    @abc.abstractmethod
    def busy(self) -> int:
        """The calls that were submitted and have not been collected."""

    @abc.abstractmethod
    def _enqueue(self, calls: list[tuple[Ints, Floats]]) -> None:
        """Each call is its points' tags, and the argument of the task."""

    @abc.abstractmethod
    def collect(self, receive: Receiver, wait: bool = True) -> None:
        """Wait for a call to end, and hand on all outcomes that are there, or raise an error."""

    @abc.abstractmethod
    def stop(self) -> None:
        """Drop the calls that have not begun, as far as that is possible."""

    def submit(self, tags: Ints, points: Floats) -> None:
        """Begin to evaluate (n, d) points. A point's tag comes back with its value."""
        if not self._task.objective.batched:
            self._enqueue(list(zip(tags[:, None], points, strict=True)))
            return
        calls = len(points)
        if self.splits_batches_evenly:
            calls = min(self.count or 1, calls)
        pieces = np.array_split(np.arange(len(points)), calls)
        self._enqueue([(tags[rows], points[rows]) for rows in pieces])

    @contextlib.contextmanager
    def losing_no_call(self, receive: Receiver) -> Iterator[None]:
        """If the block raises, the calls that are running are awaited and received first."""
        try:
            yield
        except BaseException as error:
            self.stop()
            interrupted = isinstance(error, KeyboardInterrupt)
            wait = self.outlives_ctrl_c or not interrupted
            if interrupted and wait and self.busy:
                notice = f"ttopt_nb: waiting for {self.busy} calls; Ctrl-C again abandons them."
                print(notice, file=sys.stderr, flush=True)
            self._collect_the_rest(receive, wait)
            raise

    def _collect_the_rest(self, receive: Receiver, wait: bool) -> None:
        """The first error is the one to report, so later ones are dropped."""
        while busy := self.busy:
            try:
                self.collect(receive, wait)
            except BaseException:
                if self.busy == busy:  # no call's own error, but Ctrl-C
                    return
            if self.busy == busy:
                return
