"""Workers that are only a map-like callable, which returns a round's values when it likes."""

import os
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

from ttopt_nb.runtime.workers.base import Receiver, Workers
from ttopt_nb.runtime.workers.task import Task
from ttopt_nb.support.arrays import Floats, Ints


class _Raised(NamedTuple):
    """An error from another process. If it were raised there, the map would drop the round."""

    error: Exception


class _RemoteCall:
    def __init__(self, task: Task) -> None:
        self._task = task

    def __call__(self, argument: Floats) -> Any:
        try:
            return self._task(argument)
        except Exception as error:
            error.add_note("In a worker:\n" + "".join(traceback.format_tb(error.__traceback__)))
            return _Raised(error)


class _Round:
    """The function that the map gets. In this process, it hands on each value as the call ends."""

    def __init__(self, task: Task, calls: list[tuple[Ints, Floats]], receive: Receiver) -> None:
        self._task, self._receive, self._process = task, receive, os.getpid()
        self.arguments = [argument for _, argument in calls]
        self._places = {id(argument): place for place, argument in enumerate(self.arguments)}
        self._untold = {place: tags for place, (tags, _) in enumerate(calls)}
        self._lock = threading.Condition()  # the map may call from several threads
        self._running, self._closed = 0, False

    def __reduce__(self) -> Any:
        return _RemoteCall, (self._task,)

    def __call__(self, argument: Floats) -> Any:
        if os.getpid() != self._process:  # the map has forked
            return _RemoteCall(self._task)(argument)
        with self._lock:
            if self._closed:
                raise CancelledError("the run has ended")
            self._running += 1
        try:
            outcome = self._task(argument)
            self.hand_on(self._places.get(id(argument)), outcome)
            return outcome
        finally:
            with self._lock:
                self._running -= 1
                self._lock.notify_all()

    def hand_on(self, place: int | None, outcome: Any) -> None:
        with self._lock:
            if place in self._untold:
                self._receive(self._untold.pop(place), outcome)

    def close(self) -> None:
        """No call begins any more, and those that run here are awaited."""
        with self._lock:
            self._closed = True
            try:
                while self._running:
                    self._lock.wait(0.2)
            finally:
                self._untold.clear()


class MapWorkers(Workers):
    takes_whole_rounds = True

    def __init__(self, mapper: Callable[..., Any], task: Task) -> None:
        super().__init__(task)
        self._mapper = mapper
        self._calls: list[tuple[Ints, Floats]] = []

    @property
    def busy(self) -> int:
        return len(self._calls)

    def _enqueue(self, calls: list[tuple[Ints, Floats]]) -> None:
        self._calls += calls

    def collect(self, receive: Receiver, wait: bool = True) -> None:
        calls, self._calls = self._calls, []
        this_round = _Round(self._task, calls, receive)
        errors, returned = [], 0
        try:
            for outcome in self._mapper(this_round, this_round.arguments):
                if isinstance(outcome, _Raised):
                    errors.append(outcome.error)
                else:
                    this_round.hand_on(returned, outcome)
                returned += 1
        finally:
            this_round.close()
        if errors:
            raise errors[0]
        if returned != len(calls):
            raise ValueError(f"workers gave {returned} results for {len(calls)} calls")

    def stop(self) -> None:
        self._calls = []
