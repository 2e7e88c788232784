"""A Gymnasium task and a policy's shape, as a batched objective over weights."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ttopt_nb.rl.player import Player
from ttopt_nb.rl.policy import Policy
from ttopt_nb.rl.tasks import Task
from ttopt_nb.support.checks import whole_number
from ttopt_nb.support.jit import Floats


class PolicyProblem:
    """Maps (n, size) weights to n returns, each the mean over one episode from every start.

    Args:
        task: A Gymnasium id, or a function that makes an environment.
        hidden, activation: Units in each hidden layer, and "tanh" or "relu". They default to the
            paper's for its four tasks, and to 8 and "tanh" for others.
        starts: Seeds for `reset`.
        policy: "toeplitz", the paper's three layers; "linear", `tanh(W s)`; or "unbounded", `W s`.
        scale_actions: Use the task's whole action range. The paper stays within [-1, 1].
        engine: "fastest", "planar", "mujoco" or "gymnasium". By default, and with the last two,
            an episode is Gymnasium's very own. The attribute `engine` names the one in use.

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
        engine: str | None = None,
    ) -> None:
        if not isinstance(starts, Iterable) or not (seeds := list(starts)):
            raise ValueError(f"starts must list one or more seeds, got {starts!r}")
        self._starts = np.array([whole_number("starts", seed, 0) for seed in seeds])
        self._player = Player(
            task,
            hidden=hidden,
            activation=activation,
            policy=policy,
            scale_actions=scale_actions,
            engine=engine,
        )
        self.size, self.engine = self._player.size, self._player.engine.name
        self.episodes = self.steps = 0

    def __call__(self, weights: ArrayLike) -> Floats:
        before = self._player.steps
        returns = self._player.returns(self._checked(weights, 2), self._starts)
        self.episodes += returns.size
        self.steps += self._player.steps - before
        return returns.mean(axis=1)

    def policy(self, weights: ArrayLike) -> Policy:
        """The policy with these (size,) weights."""
        return self._player.policy(self._checked(weights, 1))

    def _checked(self, weights: ArrayLike, ndim: int) -> Floats:
        array = np.array(weights, np.float64)
        if array.ndim != ndim or array.shape[-1] != self.size:
            expected = f"(n, {self.size})" if ndim == 2 else f"({self.size},)"
            raise ValueError(f"weights have shape {array.shape}; expected {expected}")
        return array
