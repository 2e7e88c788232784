"""A Gymnasium task and a policy's shape, as a batched objective over weights."""

import warnings
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ttopt_nb.checks import whole_number
from ttopt_nb.jit import Floats, Ints
from ttopt_nb.rl import lander
from ttopt_nb.rl.episodes import Episodes, new_episodes
from ttopt_nb.rl.gymnasium_engine import GymnasiumEngine
from ttopt_nb.rl.mujoco_engine import MujocoEngine
from ttopt_nb.rl.network import weight_count
from ttopt_nb.rl.policy import Policy
from ttopt_nb.rl.rules import RULES
from ttopt_nb.rl.tasks import Task, first_action, horizon_of, network_for

# Training and validation draw their starts from above 2^20, and scripts use 0, 1, 2, ...
UNSEEN_STARTS = range(2**19, 2**20)


def _engine_for(task: Task) -> MujocoEngine | GymnasiumEngine:
    engine: MujocoEngine | GymnasiumEngine
    if not isinstance(task, str) or task not in (*RULES, lander.TASK):
        return GymnasiumEngine(task)
    try:
        if task == lander.TASK:
            engine, fault = GymnasiumEngine(lander.quick_lander), lander.disagreement()
        else:
            engine = MujocoEngine(task)
            fault = engine.disagreement()
    except (OSError, AttributeError) as error:  # a library has moved what the engine reads
        fault = str(error)
    if fault is None:
        return engine
    message = f"the fast rollouts of {task} fail their check ({fault}); using Gymnasium instead"
    warnings.warn(message, RuntimeWarning, stacklevel=3)
    return GymnasiumEngine(task)


class PolicyProblem:
    """Maps (n, size) weights to n returns, each the mean over one episode from every start.

    Args:
        task: A Gymnasium id, or a function that makes an environment.
        hidden, activation: Units in each hidden layer, and "tanh" or "relu". They default to the
            paper's for its four tasks, and to 8 and "tanh" for others.
        starts: Seeds for `reset`.
        policy: "toeplitz", the paper's three layers; "linear", `tanh(W s)`; or "unbounded", `W s`.
        scale_actions: Use the task's whole action range. The paper stays within [-1, 1].

    A simulation that diverges returns -inf. `episodes` and `steps` count the work done so far.
    One instance serves one calling thread at a time.
    """

    def __init__(
        self,
        task: Task,
        *,
        hidden: int | None = None,
        activation: str | None = None,
        starts: Iterable[int] = (0,),
        policy: str = "toeplitz",
        scale_actions: bool = False,
    ) -> None:
        if not isinstance(starts, Iterable) or not (seeds := list(starts)):
            raise ValueError(f"starts must list one or more seeds, got {starts!r}")
        self._starts = np.array([whole_number("starts", seed, 0) for seed in seeds])
        self._engine = _engine_for(task)
        env = self._engine.env
        self._task = task if isinstance(task, str) else ""
        self._network = network_for(task, env, policy, hidden, activation, scale_actions)
        self._horizon = horizon_of(env)
        self.size = weight_count(self._network)
        self.episodes = self.steps = 0

    def __call__(self, weights: ArrayLike) -> Floats:
        return self._returns(self._checked(weights, 2), self._starts).mean(axis=1)

    def policy(self, weights: ArrayLike) -> Policy:
        """The policy with these (size,) weights."""
        return Policy(
            self._task, self._checked(weights, 1), self._network, first_action(self._engine.env)
        )

    def _checked(self, weights: ArrayLike, ndim: int) -> Floats:
        array = np.array(weights, np.float64)
        if array.ndim != ndim or array.shape[-1] != self.size:
            expected = f"(n, {self.size})" if ndim == 2 else f"({self.size},)"
            raise ValueError(f"weights have shape {array.shape}; expected {expected}")
        return array

    def _returns(self, weights: Floats, starts: ArrayLike) -> Floats:
        """(n, starts) returns."""
        seeds = np.asarray(starts)
        played = self._play(np.repeat(weights, len(seeds), axis=0), np.tile(seeds, len(weights)))
        return played.returns.reshape(len(weights), len(seeds))

    def _play(
        self,
        weights: Floats,
        starts: Ints,
        checkpoints: Ints | None = None,
        floors: Floats | None = None,
    ) -> Episodes:
        """One episode for each row."""
        inputs = len(self._network.mean)
        episodes = new_episodes(weights, starts, inputs, self._horizon, checkpoints, floors)
        self._engine.play(self._network, episodes)
        self.episodes += len(weights)
        self.steps += int(episodes.steps.sum())
        return episodes
