"""A task, an engine and a policy's shape: what `PolicyProblem` and training play episodes with."""

import copy
from collections import deque
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ttopt_nb.rl.env_options import checked_options
from ttopt_nb.rl.interface import interface_of
from ttopt_nb.rl.network import MOST_ENTRIES, Network, matrix_entries, weight_count
from ttopt_nb.rl.policy import Policy
from ttopt_nb.rl.rollouts.engines import engine_for
from ttopt_nb.rl.rollouts.episodes import Episodes, new_episodes
from ttopt_nb.rl.shapes import network_for
from ttopt_nb.rl.tasks import Task, full_id, horizon_of, planned_horizon_of
from ttopt_nb.support.arrays import Floats, Ints
from ttopt_nb.support.checks import whole_number

# Training and validation draw their starts from above 2^20, and scripts use 0, 1, 2, ...
UNSEEN_STARTS = range(2**19, 2**20)
_LATEST_BATCHES, _LATEST_EPISODES = 8, 64
_MOST_HIDDEN = 2048


class Player:
    """The arguments are `PolicyProblem`'s.

    `episodes` and `steps` count the work done so far, and `diverged` the episodes that gave -inf.
    `horizon` is the steps to allow for an episode. It grows only if the task has no time limit.
    """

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
        if hidden is not None and whole_number("hidden", hidden) > _MOST_HIDDEN:
            raise ValueError(f"hidden must be at most {_MOST_HIDDEN}, got {hidden}")
        self.task, self.env_options = task, checked_options(env_options)
        self.engine = engine_for(task, engine, self.env_options)
        # A module in the id must stay, since it registers the task.
        self.task_id = task if isinstance(task, str) and ":" in task else full_id(task)
        self.interface = interface_of(self.engine.env)
        self.network = network_for(task, self.engine.env, policy, hidden, activation, scale_actions)
        if matrix_entries(self.network.widths) > MOST_ENTRIES:
            raise ValueError(
                f"a policy's matrices may have {MOST_ENTRIES:,} entries, and layers of "
                f"{self.network.widths.tolist()} units have more"
            )
        self.size = weight_count(self.network)
        self.horizon = planned_horizon_of(self.engine.env)
        self._longest = horizon_of(self.engine.env)
        self.episodes = self.steps = self.diverged = 0
        self._latest_states: deque[Floats] = deque(maxlen=_LATEST_BATCHES)

    def on_the_side(self) -> Self:
        """A player on the same engine, whose episodes count for nothing here."""
        other = copy.copy(self)
        other.episodes = other.steps = other.diverged = 0
        other._latest_states = deque(maxlen=_LATEST_BATCHES)
        return other

    def policy(
        self, weights: Floats, network: Network | None = None, ranged: bool = False
    ) -> Policy:
        """If `ranged`, the latest episodes were of this policy or of its likes."""
        own = np.array(weights, np.float64)
        ranges = self._latest_ranges() if ranged else None
        network = network or self.network
        return Policy(self.task_id, own, network, self.interface, self.env_options, ranges)

    def _latest_ranges(self) -> Floats | None:
        if not self._latest_states:
            return None
        states = np.vstack([batch.reshape(-1, batch.shape[2]) for batch in self._latest_states])
        states = states[np.isfinite(states).all(axis=1)]
        return np.array([states.min(axis=0), states.max(axis=0)]) if len(states) else None

    def no_episodes(self, checkpoints: Ints) -> Episodes:
        """An empty batch, to which those that `play` gives can be joined."""
        weights, starts = np.empty((0, self.size)), np.empty(0, np.int64)
        return new_episodes(weights, starts, len(self.network.mean), self._longest, checkpoints)

    def play(
        self,
        weights: Floats,
        starts: Ints,
        checkpoints: Ints | None = None,
        floors: Floats | None = None,
        network: Network | None = None,
        observed: bool = True,
    ) -> Episodes:
        """One episode for each row, with another `network` than the player's if one is given.

        Unless they are `observed`, the episodes have no moments and no sampled states.
        """
        inputs = len(self.network.mean) if observed else 0
        episodes = new_episodes(weights, starts, inputs, self._longest, checkpoints, floors)
        self.engine.play(network or self.network, episodes)
        if observed:
            self._latest_states.append(episodes.sampled_states[-_LATEST_EPISODES:])
        self.episodes += len(weights)
        self.steps += int(episodes.steps.sum())
        self.diverged += int(np.count_nonzero(~np.isfinite(episodes.returns)))
        self.horizon = max(self.horizon, int(episodes.steps.max(initial=0)))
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
