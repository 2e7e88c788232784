"""The general engine: Gymnasium itself, in this process and then in a pool of its own."""

import functools
import math
import os
import sys
import time
import warnings
import weakref
from typing import Any

import cloudpickle
import gymnasium
import mujoco
import numba
import numpy as np

from ttopt_nb.rl.interface import Interface, interface_of
from ttopt_nb.rl.network import Network
from ttopt_nb.rl.policy import Actor
from ttopt_nb.rl.rollouts import replay
from ttopt_nb.rl.rollouts.episodes import Episodes, some_of, write_back
from ttopt_nb.rl.tasks import (
    Task,
    horizon_of,
    make_env,
    pickled_registry,
    quiet_mujoco,
    register_missing,
    reward_of,
)
from ttopt_nb.runtime.processes import can_have_children, new_pool, portable_errors, usable_cores
from ttopt_nb.support.checks import warn

_CHUNKS_PER_WORKER = 2  # more balance the load better, and cost a round trip each
_SECONDS_ALONE = 1.0  # a job shorter than this would not repay the start of a pool
_BLOWN_UP = [
    int(getattr(mujoco.mjtWarning, f"mjWARN_BAD{x}")) for x in ["QPOS", "QVEL", "QACC", "CTRL"]
]


def _blew_up(env: Any) -> bool:
    """MuJoCo resets a simulation that blows up and carries on; only its counters tell."""
    data = getattr(env.unwrapped, "data", None)
    return isinstance(data, mujoco.MjData) and bool(data.warning.number[_BLOWN_UP].any())


def _play_episode(env: Any, actor: Actor, episodes: Episodes, row: int) -> None:
    observation, _ = env.reset(seed=abs(int(episodes.starts[row])))  # a new start is negative
    floors = dict(zip(episodes.checkpoints.tolist(), enumerate(episodes.floors[row]), strict=True))
    total, seen = 0.0, []
    for step in range(1, horizon_of(env) + 1):
        seen.append(actor.interface.vector(observation))
        observation, reward, terminated, truncated, _ = env.step(actor.respond(seen[-1]))
        total += reward_of(reward)
        if terminated or truncated or not math.isfinite(total):
            break
        if step in floors:
            checkpoint, floor = floors[step]
            episodes.trace[row, checkpoint] = total
            if total < floor:
                episodes.dropped[row] = True
                break
    observations = np.array(seen)
    if episodes.sampled_states.size:
        sampled_states = observations[np.arange(math.isqrt(len(seen) - 1) + 1) ** 2]
        episodes.sampled_states[row, : len(sampled_states)] = sampled_states
    if episodes.moments.size:
        with np.errstate(over="ignore", invalid="ignore"):
            episodes.moments[row] = observations.sum(axis=0), np.square(observations).sum(axis=0)
    sound = math.isfinite(total) and np.isfinite(observations).all() and not _blew_up(env)
    episodes.returns[row], episodes.steps[row] = total if sound else -math.inf, len(seen)


def play_all(env: Any, interface: Interface, network: Network, episodes: Episodes) -> Episodes:
    with quiet_mujoco():
        for row, weights in enumerate(episodes.weights):
            _play_episode(env, Actor(network, weights, interface), episodes, row)
    return episodes


_worker: dict[str, Any] = {}


def _unpack_in_worker(parcel: bytes) -> None:
    try:
        sys.path[:], specs, request = cloudpickle.loads(parcel)
        gymnasium.registry.clear()  # the caller may have replaced an entry
        register_missing(specs)
        task, options = cloudpickle.loads(request)
        with warnings.catch_warnings(action="ignore"):  # the caller has seen them
            env = make_env(task, **options)
        _worker.update(env=env, interface=interface_of(env))
        _worker["sample"] = replay.sample_of(env)
    except Exception as error:
        _worker["sample"] = f"{type(error).__name__}: {error}"


def _sample_of_worker() -> Any:
    return _worker["sample"]


def _play_in_worker(network: Network, episodes: Episodes) -> Episodes:
    return portable_errors(play_all, _worker["env"], _worker["interface"], network, episodes)


def _shut_down(pool: Any, owner: int) -> None:
    if os.getpid() == owner:
        pool.shutdown(kill_workers=True)


class GymnasiumEngine:
    """Its workers start anew, so they load the current code, and must replay the caller's task."""

    name = "gymnasium"

    def __init__(self, task: Task, options: dict[str, Any], env: Any) -> None:
        self.env = env
        self._task, self._options, self._interface = task, options, interface_of(env)
        self._pool, self._owner, self._seconds = None, os.getpid(), 0.0
        self._workers, self._cores = 0, usable_cores() if can_have_children() else 1
        replay.refuse_running_statistics(env)
        self._sample = replay.sample_of(env)
        self.alone = not replay.are_equal(self._sample, replay.sample_of(env))
        if self.alone:
            replay.refuse_a_wrapper_with_a_memory(env, lambda: make_env(task, **options))
            warn(
                "this task's episodes do not replay: one seed and the same actions gave two. It "
                "is played in one process, and a run cannot be repeated. Let the seed of `reset` "
                "decide all that an episode does"
            )

    def close(self) -> None:
        if self._pool is not None:
            self._pool = None
            self._stop_pool()

    def _start_pool(self, workers: int) -> None:
        try:
            request = cloudpickle.dumps((self._task, self._options))
            parcel = cloudpickle.dumps((sys.path, pickled_registry(), request))
            self._pool = pool = new_pool(workers, functools.partial(_unpack_in_worker, parcel))
            self._stop_pool = weakref.finalize(self, _shut_down, pool, self._owner)
            theirs = pool.submit(_sample_of_worker).result()
        except Exception as error:
            theirs = f"{type(error).__name__}: {error}"
        if isinstance(theirs, str) or not replay.are_equal(theirs, self._sample):
            self.close()
            self.alone = True
            reason = theirs if isinstance(theirs, str) else "it plays otherwise"
            message = f"a new process cannot make the same task ({reason}); using this one alone"
            warnings.warn(message, RuntimeWarning, stacklevel=2)

    def _pool_for(self, count: int) -> tuple[Any, int]:
        """It grows with the batches, to no more workers than can be busy."""
        waiting = self.alone or self._seconds < _SECONDS_ALONE or os.getpid() != self._owner
        workers = 1 if waiting else min(numba.get_num_threads(), count, self._cores)
        if workers > 1 and (self._pool is None or workers > self._workers):
            self.close()
            self._workers = workers
            self._start_pool(workers)
        return self._pool if workers > 1 else None, workers

    def play(self, network: Network, episodes: Episodes) -> None:
        count = len(episodes.starts)
        pool, workers = self._pool_for(count)
        if pool is None:
            started = time.perf_counter()
            play_all(self.env, self._interface, network, episodes)
            self._seconds += time.perf_counter() - started
            return
        size = -(-count // (_CHUNKS_PER_WORKER * workers))
        parts = [some_of(episodes, slice(first, first + size)) for first in range(0, count, size)]
        try:
            played = pool.map(functools.partial(_play_in_worker, network), parts)
            for part, answer in zip(parts, played, strict=True):
                write_back(answer, part)
        except BaseException:  # the pool may be broken, or busy with work that nobody wants
            self.close()
            raise
