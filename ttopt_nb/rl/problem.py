"""A Gymnasium task and a policy's shape, as a batched objective over weights."""

import multiprocessing
import threading
import uuid
from collections.abc import Iterable, Mapping
from typing import Any, Literal

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike

from ttopt_nb.rl.player import Player
from ttopt_nb.rl.policy import Policy
from ttopt_nb.rl.rollouts.episodes import new_starts
from ttopt_nb.rl.tasks import Task, pickled_registry, register_missing
from ttopt_nb.runtime.options import draw_seed
from ttopt_nb.support.arrays import Floats, Ints
from ttopt_nb.support.checks import whole_number

_LAST_UNPICKLED: dict[str, Player] = {}  # a worker gets the same problem with every batch


def _checked_starts(starts: Any) -> Ints | None:
    """The seeds, or None for new starts."""
    if isinstance(starts, str) and starts == "new":
        return None
    if isinstance(starts, str) or not isinstance(starts, Iterable) or not (seeds := list(starts)):
        raise ValueError(f'starts must be "new" or list one or more seeds, got {starts!r}')
    numbers = [whole_number("starts", seed, 0) for seed in seeds]
    if max(numbers) >= 2**63:
        raise ValueError(f"starts must be below 2**63, got {max(numbers)}")
    return np.array(numbers, np.int64)


class PolicyProblem:
    """Maps (n, size) weights to n returns, each the mean over one episode from every start.

    Args:
        task: A Gymnasium id, a `CompiledTask`, or a function that makes an environment.
        hidden, activation: Units in each hidden layer, and "tanh" or "relu". They default to the
            paper's for its four tasks, and to 8 and "tanh" for others.
        starts: Seeds for `reset`; or "new", for one episode from a new start in each call.
        rng: A seed or a `numpy.random.Generator`, for new starts.
        policy: "toeplitz", the paper's three layers; "linear", `tanh(W s)`; or "unbounded", `W s`.
        scale_actions: Use the task's whole action range. The paper stays within [-1, 1].
        engine: "fastest", "planar32", "planar", "mujoco" or "gymnasium". By default, and with the
            last two, an episode is Gymnasium's very own. The attribute `engine` names the one used.
        env_options: Keyword arguments for `gymnasium.make`, or for the task's function.

    A simulation that diverges returns -inf. `episodes` and `steps` count the work done so far.
    One instance serves one calling thread at a time. A copy in a worker counts for itself, and
    draws new starts that are its own and do not follow from `rng`.
    """

    def __init__(
        self,
        task: Task,
        *,
        hidden: int | None = None,
        activation: str | None = None,
        starts: Iterable[int] | Literal["new"] = (0,),
        rng: Any = None,
        policy: str = "toeplitz",
        scale_actions: bool = False,
        engine: str | None = None,
        env_options: Mapping[str, Any] | None = None,
    ) -> None:
        self._starts = _checked_starts(starts)
        self._rng = np.random.default_rng(draw_seed(rng))
        self._task, self._token = task, uuid.uuid4().hex
        self._options: dict[str, Any] = {
            "hidden": hidden,
            "activation": activation,
            "policy": policy,
            "scale_actions": scale_actions,
            "engine": engine,
            "env_options": env_options,
        }
        self._player = Player(task, **self._options)
        self.size, self.engine = self._player.size, self._player.engine.name
        self.episodes = self.steps = 0

    def __getstate__(self) -> tuple[bytes, list[bytes]]:
        state = {name: value for name, value in vars(self).items() if name != "_player"}
        return cloudpickle.dumps(state), pickled_registry()

    def __setstate__(self, state: tuple[bytes, list[bytes]]) -> None:
        vars(self).update(cloudpickle.loads(state[0]))
        self._rng = np.random.default_rng()  # or every copy would meet the same starts
        if (player := _LAST_UNPICKLED.get(self._token)) is None:
            register_missing(state[1])
            player = Player(self._task, **self._options)
            if (
                multiprocessing.parent_process()
                and threading.current_thread() is threading.main_thread()
            ):
                player.engine.alone = True  # its siblings have the other cores
                _LAST_UNPICKLED.clear()
                _LAST_UNPICKLED[self._token] = player
        self._player = player

    def __call__(self, weights: ArrayLike) -> Floats:
        rows = self._checked(weights, 2)
        if self._starts is None:
            starts = new_starts(self._rng, len(rows))[:, None]
        else:
            starts = np.tile(self._starts, (len(rows), 1))
        each = np.repeat(rows, starts.shape[1], axis=0)
        played = self._player.play(each, starts.ravel(), observed=False)
        self.episodes += starts.size
        self.steps += int(played.steps.sum())
        return played.returns.reshape(starts.shape).mean(axis=1)

    def policy(self, weights: ArrayLike) -> Policy:
        """The policy with these (size,) weights."""
        return self._player.policy(self._checked(weights, 1))

    def _checked(self, weights: ArrayLike, ndim: int) -> Floats:
        array = np.array(weights, np.float64)
        if array.ndim != ndim or array.shape[-1] != self.size:
            expected = f"(n, {self.size})" if ndim == 2 else f"({self.size},)"
            raise ValueError(f"weights have shape {array.shape}; expected {expected}")
        return array
