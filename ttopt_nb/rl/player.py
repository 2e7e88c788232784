"""A task, an engine and a policy's shape: what `PolicyProblem` and training play episodes with."""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ttopt_nb.jit import Floats, Ints
from ttopt_nb.rl.interface import interface_of
from ttopt_nb.rl.network import Network, weight_count
from ttopt_nb.rl.policy import Policy
from ttopt_nb.rl.rollouts.engines import engine_for
from ttopt_nb.rl.rollouts.episodes import Episodes, new_episodes
from ttopt_nb.rl.tasks import Task, checked_options, full_id, horizon_of, network_for

# Training and validation draw their starts from above 2^20, and scripts use 0, 1, 2, ...
UNSEEN_STARTS = range(2**19, 2**20)
_LATEST_BATCHES, _LATEST_EPISODES = 8, 64


class Player:
    """The arguments are `PolicyProblem`'s. `episodes` and `steps` count the work done so far."""

    def __init__(
        self,
        task: Task,
        *,
        hidden: int | None = None,
        activation: str | None = None,
        policy: str = "toeplitz",
        scale_actions: bool = False,
        engine: str | None = None,
        env_options: Any = None,
    ) -> None:
        self.task, self.env_options = task, checked_options(env_options)
        self.engine = engine_for(task, engine, self.env_options)
        self.interface = interface_of(self.engine.env)
        self.network = network_for(task, self.engine.env, policy, hidden, activation, scale_actions)
        self.horizon, self.size = horizon_of(self.engine.env), weight_count(self.network)
        self.episodes = self.steps = 0
        self._latest: deque[Floats] = deque(maxlen=_LATEST_BATCHES)

    def policy(
        self, weights: Floats, network: Network | None = None, ranged: bool = False
    ) -> Policy:
        """If `ranged`, the latest episodes were of this policy or of its likes."""
        # A module in the id must stay, since it registers the task.
        name = self.task if isinstance(self.task, str) and ":" in self.task else full_id(self.task)
        own = np.array(weights, np.float64)
        states = np.vstack(
            [np.concatenate(batch) for batch in self._latest if len(batch)] or [np.empty((0, 1))]
        )
        states = states[np.isfinite(states).all(axis=1)]
        ranges = (
            np.array([states.min(axis=0), states.max(axis=0)]) if ranged and len(states) else None
        )
        return Policy(name, own, network or self.network, self.interface, self.env_options, ranges)

    def play(
        self,
        weights: Floats,
        starts: Ints,
        checkpoints: Ints | None = None,
        floors: Floats | None = None,
        network: Network | None = None,
    ) -> Episodes:
        """One episode for each row, with another `network` than the player's if one is given."""
        inputs = len(self.network.mean)
        episodes = new_episodes(weights, starts, inputs, self.horizon, checkpoints, floors)
        self.engine.play(network or self.network, episodes)
        self._latest.append(episodes.sampled_states[-_LATEST_EPISODES:])
        self.episodes += len(weights)
        self.steps += int(episodes.steps.sum())
        return episodes

    def returns(self, weights: Floats, starts: ArrayLike) -> Floats:
        """(n, starts) returns."""
        seeds = np.asarray(starts)
        played = self.play(np.repeat(weights, len(seeds), axis=0), np.tile(seeds, len(weights)))
        return played.returns.reshape(len(weights), len(seeds))

    def unseen_returns(self, weights: Floats, count: int) -> Floats:
        """(n,) mean returns on unseen starts. They are Gymnasium's episodes on every engine."""
        judge = Player(self.task, env_options=self.env_options)
        judge.network = self.network
        return judge.returns(weights, UNSEEN_STARTS[:count]).mean(axis=1)
