"""Several seeds in one process, whose episodes are played in one `prange`.

Each seed's search runs in a thread of its own and stops where it needs episodes. An episode depends
on no other of its batch, so each seed gets the result that it would get alone.
"""

import copy
import queue
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from typing import Any, NamedTuple, TypeVar

from ttopt_nb.rl.network import Network
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.rollouts.episodes import Episodes, joined, some_of, write_back

_Result = TypeVar("_Result")
_Player = TypeVar("_Player", bound=Player)


class _Request(NamedTuple):
    network: Network
    episodes: Episodes
    played: Future[Episodes]

    def kind(self) -> tuple[int, bytes, int]:
        """Requests of one kind can be played as one batch."""
        observed_inputs = self.episodes.moments.shape[2]
        return id(self.network), self.episodes.checkpoints.tobytes(), observed_inputs


class _SharedEngine:
    """Seeds call `play`, and the calling thread serves them, so that Ctrl-C reaches the physics."""

    def __init__(self, engine: Any) -> None:
        self.name, self._engine = engine.name, engine
        self._inbox: queue.SimpleQueue[_Request | None] = queue.SimpleQueue()  # None: a seed ended
        self.closed: Future[Episodes] = Future()

    def play(self, network: Network, episodes: Episodes) -> None:
        request = _Request(network, episodes, Future())
        self._inbox.put(request)
        wait([request.played, self.closed], return_when=FIRST_COMPLETED)
        if self.closed.done():
            raise CancelledError
        write_back(request.played.result(), episodes)

    def leave(self, _: Any) -> None:
        self._inbox.put(None)

    def _play_together(self, requests: list[_Request]) -> None:
        episodes, first = joined([request.episodes for request in requests]), 0
        self._engine.play(requests[0].network, episodes)
        for request in requests:
            last = first + len(request.episodes.starts)
            request.played.set_result(some_of(episodes, slice(first, last)))
            first = last

    def serve(self, running: int) -> None:
        """Wait until each seed has asked or ended, and play the batches that can be joined."""
        while running:
            requests = list(filter(None, [self._inbox.get() for _ in range(running)]))
            running, alike = len(requests), defaultdict(list)
            for request in requests:
                alike[request.kind()].append(request)
            for group in alike.values():
                self._play_together(group)


def in_lockstep(player: _Player, jobs: Sequence[Callable[[_Player], _Result]]) -> list[_Result]:
    """Each job's result. A job gets a copy of `player` that counts its own steps."""
    if len(jobs) == 1:
        return [jobs[0](copy.copy(player))]
    engine, seat = _SharedEngine(player.engine), copy.copy(player)
    vars(seat)["engine"] = engine
    with ThreadPoolExecutor(len(jobs)) as pool:
        try:
            futures = [pool.submit(job, copy.copy(seat)) for job in jobs]
            for future in futures:
                future.add_done_callback(engine.leave)
            engine.serve(len(jobs))
        finally:
            engine.closed.set_exception(CancelledError())
    return [future.result() for future in futures]
