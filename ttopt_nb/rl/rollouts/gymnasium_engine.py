"""The general engine: Gymnasium itself, in a lasting pool of processes."""

import functools
import math
import uuid
from typing import Any

import gymnasium
import numba
import numpy as np

from ttopt_nb.rl.network import Network
from ttopt_nb.rl.policy import Actor
from ttopt_nb.rl.rollouts.episodes import Episodes, some_of
from ttopt_nb.rl.tasks import Task, first_action, horizon_of, make_env, quiet_mujoco
from ttopt_nb.runtime.processes import new_pool

_CHUNKS_PER_WORKER = 2  # more balance the load better, and cost a round trip each
_lasting_pool = functools.cache(new_pool)
_worker_env: dict[str, Any] = {}


def _blew_up(env: Any) -> bool:
    """MuJoCo resets a simulation that blows up and carries on; only its counters tell."""
    warning = getattr(getattr(env.unwrapped, "data", None), "warning", None)
    return warning is not None and bool(warning.number[3:7].any())


def _play_episode(env: Any, actor: Actor, episodes: Episodes, row: int) -> None:
    observation, _ = env.reset(seed=int(episodes.starts[row]))
    floors = dict(zip(episodes.checkpoints.tolist(), enumerate(episodes.floors[row]), strict=True))
    total, seen = 0.0, []
    for step in range(1, horizon_of(env) + 1):
        seen.append(np.array(observation, np.float64))
        observation, reward, terminated, truncated, _ = env.step(actor.respond(seen[-1]))
        total += float(reward)
        if terminated or truncated or not math.isfinite(total):
            break
        if step in floors:
            checkpoint, floor = floors[step]
            episodes.trace[row, checkpoint] = total
            if total < floor:
                episodes.dropped[row] = True
                break
    observations = np.array(seen)
    glimpses = observations[np.arange(math.isqrt(len(seen) - 1) + 1) ** 2]
    episodes.glimpses[row, : len(glimpses)] = glimpses
    with np.errstate(over="ignore", invalid="ignore"):
        episodes.moments[row] = observations.sum(axis=0), np.square(observations).sum(axis=0)
    sound = math.isfinite(total) and np.isfinite(observations).all() and not _blew_up(env)
    episodes.returns[row], episodes.steps[row] = total if sound else -math.inf, len(seen)


def _play_all(env: Any, network: Network, episodes: Episodes) -> Episodes:
    with quiet_mujoco():
        for row, weights in enumerate(episodes.weights):
            _play_episode(env, Actor(network, weights, first_action(env)), episodes, row)
    return episodes


def _play_in_worker(token: str, task: Task, network: Network, episodes: Episodes) -> Episodes:
    if token not in _worker_env:
        while _worker_env:
            _worker_env.popitem()[1].close()
        _worker_env[token] = make_env(task)
    return _play_all(_worker_env[token], network, episodes)


class GymnasiumEngine:
    def __init__(self, task: Task, name: str = "gymnasium") -> None:
        self.name, self.env = name, make_env(task)
        self._token = uuid.uuid4().hex
        # Workers have not seen the caller's `register` calls, so an id travels as its spec.
        self._task = task if callable(task) else functools.partial(gymnasium.make, self.env.spec)

    def play(self, network: Network, episodes: Episodes) -> None:
        count, workers = len(episodes.starts), numba.get_num_threads()
        if min(count, workers) <= 1:
            _play_all(self.env, network, episodes)
            return
        size = -(-count // (_CHUNKS_PER_WORKER * workers))
        parts = [some_of(episodes, slice(first, first + size)) for first in range(0, count, size)]
        play = functools.partial(_play_in_worker, self._token, self._task, network)
        try:
            for part, played in zip(parts, _lasting_pool(workers).map(play, parts), strict=True):
                for ours, theirs in zip(part, played, strict=True):
                    ours[...] = theirs
        except BaseException:  # the pool may be broken, or busy with work that nobody wants
            _lasting_pool(workers).shutdown(kill_workers=True)
            _lasting_pool.cache_clear()
            raise
