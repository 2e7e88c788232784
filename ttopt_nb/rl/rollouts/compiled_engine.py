"""What the engines that run in machine code share: starts, threads, and calls that end in time."""

import functools
from typing import Any

import numpy as np

from ttopt_nb.jit.threads import PARALLEL_REGION, usable_threads
from ttopt_nb.rl.network import Network
from ttopt_nb.rl.rollouts.episode_loop import play_in_parallel, play_queue
from ttopt_nb.rl.rollouts.episodes import Episodes, some_of
from ttopt_nb.rl.rollouts.simulator import Simulator
from ttopt_nb.support.arrays import Floats, Ints


class CompiledEngine:
    """The compiled episode loop, from the starts that `env` gives."""

    simulator: Simulator
    steps_per_call = 256_000  # on each thread; Ctrl-C waits for the call

    def __init__(self, name: str, env: Any) -> None:
        self.name, self.env = name, env
        self.alone = False  # on one thread
        self.start = functools.lru_cache(maxsize=4096)(self._reset)

    @property
    def lanes(self) -> int:
        """How many episodes a thread plays at once."""
        return self.simulator.lanes

    def close(self) -> None:
        """It has no processes."""

    def _reset(self, seed: int) -> Floats:
        """The state, then the observation."""
        raise NotImplementedError

    def starts(self, seeds: Ints) -> Floats:
        """A row like `_reset`'s for each seed. A negative one asks for any start of the task."""
        return np.array([self.start(abs(seed)) for seed in seeds.tolist()])

    def play(self, network: Network, episodes: Episodes) -> None:
        most_threads = 1 if self.alone else usable_threads()
        rounds = max(1, self.steps_per_call // (self.simulator.horizon * self.lanes))
        count, batch = len(episodes.starts), most_threads * rounds * self.lanes
        for first in range(0, count, batch):
            part = episodes if count <= batch else some_of(episodes, slice(first, first + batch))
            starts = self.starts(part.starts)
            threads = min(most_threads, -(-len(starts) // self.lanes))
            self._play_part(threads, network, part, starts)

    def _play_part(self, threads: int, network: Network, part: Episodes, starts: Floats) -> None:
        queue = np.zeros(1, np.int64)
        if threads == 1:
            play_queue(self.simulator, 0, network, part, starts, queue)
        else:
            with PARALLEL_REGION:
                play_in_parallel(self.simulator, threads, network, part, starts, queue)
