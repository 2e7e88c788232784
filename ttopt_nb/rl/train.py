"""`train`: from a task to a policy on levels. It picks one of the two trainers in training/."""

import contextlib
import os
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ttopt_nb.rl.layers import Candidate, has_bias
from ttopt_nb.rl.network import ACTIVATIONS, KINDS, SCALED, UNBOUNDED
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.policy import Policy, is_on_levels, levels_of, load_policy
from ttopt_nb.rl.shapes import SHAPES
from ttopt_nb.rl.tasks import Task
from ttopt_nb.rl.training.auto import AutoTrainer
from ttopt_nb.rl.training.driving import AnyTrainer, Training
from ttopt_nb.rl.training.options import Callback, TrainingOptions
from ttopt_nb.rl.training.pace import Pace
from ttopt_nb.rl.training.schedule import Trainer
from ttopt_nb.support.checks import one_of

_USUAL_LEVELS = 3


def candidate_of(option: str, policy: Policy, player: Player, real: bool) -> Candidate:
    """A given policy, once it is known to suit the task and, if `real`, training by CMA-ES."""
    if policy.interface != player.interface:
        raise ValueError(f"{option} is a policy for other spaces than those of {player.task}")
    if real and policy.network.kind == UNBOUNDED:
        raise ValueError(f"{option} has no tanh at its end, which this training needs")
    return Candidate(policy.network, policy.weights)


def _shape(
    policy: str, hidden: int | None, activation: str | None, start: Policy | None
) -> tuple[bool, dict[str, Any]]:
    """Whether `AutoTrainer` trains it, and the arguments of `Player` that give the shape."""
    auto = one_of("policy", policy, ["auto", *SHAPES]) == "auto"
    if (auto or start is not None) and (hidden, activation) != (None, None):
        chooser = 'policy="auto"' if auto else "start"
        raise ValueError(f"{chooser} chooses hidden and activation itself; leave them out")
    if start is not None:
        # The start's network takes the place of the player's.
        policy, activation = list(KINDS)[start.network.kind], ACTIVATIONS[start.network.relu]
        hidden = int(start.network.widths[1]) if policy == "toeplitz" else None
        auto = auto or policy not in SHAPES
    if auto:
        return True, {"policy": "linear", "activation": activation or "tanh"}
    return False, {"policy": policy, "hidden": hidden, "activation": activation}


def train(
    task: Task,
    *,
    policy: str = "toeplitz",
    hidden: int | None = None,
    activation: str | None = None,
    start: Policy | str | os.PathLike[str] | None = None,
    levels: int | None = None,
    steps: float = 10_000_000,
    engine: str = "fastest",
    env_options: Any = None,
    rng: Any = None,
    progress: bool = False,
    batch_size: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    timeout: float | None = None,
    callback: Callback | None = None,
    bias: bool | None = None,
) -> OptimizeResult:
    """Train a policy whose weights take `levels` evenly spaced values in [-1, 1].

    Args:
        task: A Gymnasium id, a `CompiledTask`, or a function that makes an environment. Actions
            are scaled to the task's range.
        policy: "auto" finds the inputs' scales and the network's shape. The other values, and
            `hidden` and `activation`, fix a shape as in `PolicyProblem`.
        start: A policy, or its file, to go on from. It gives the shape, and the defaults of
            `levels` and `bias`.
        levels: The values of a weight; 3 by default.
        steps: The most simulator steps, validation included.
        engine, env_options: The physics and the task's arguments, as in `PolicyProblem`.
        rng: A seed or a `numpy.random.Generator`. The result does not depend on the threads.
        progress: Show a progress bar.
        batch_size: The episodes that a search plays before it learns from them.
        checkpoint: A file that holds the best policy so far, and at the end the final one. If it
            has a better one for this task, that stays, and this run's goes to NAME.last.npz.
            Any other policy in it is kept as NAME.earlier.npz, or with a number after that word.
        timeout: Seconds. The run then depends on the machine's speed.
        callback: Gets the result so far as the best policy changes, and the final one. It stops
            the run by returning True or raising StopIteration.
        bias: If False, an observation of zero gives the middle of the action range.

    Returns:
        `policy`; its mean `validation_return` on new starts that chose nothing, and the standard
        `validation_error` of that; the `steps` and `episodes` spent, the `engine`, a `message`,
        and a `curve` with rows of (steps, the search's estimate), whose last row is measured.

    Raises:
        KeyboardInterrupt: On Ctrl-C, with the result so far in its `result` attribute. So has
            an exception from the task, where the return is NaN.
    """
    if start is not None and not isinstance(start, Policy):
        start = load_policy(start)
    auto, shape = _shape(policy, hidden, activation, start)
    if levels is None:
        levels = (None if start is None else levels_of(start)) or _USUAL_LEVELS
    if bias is None and start is not None and start.network.kind == SCALED:
        bias = has_bias(Candidate(start.network, start.weights))
    biased = bias is None or bool(bias)
    if shape["policy"] == "toeplitz" and not biased:
        raise ValueError(
            'a Toeplitz policy has biases; for bias=False, take policy="auto" or "linear"'
        )
    options = TrainingOptions(
        levels=levels,
        steps=steps,
        rng=rng,
        progress=progress,
        batch_size=batch_size,
        checkpoint=checkpoint,
        timeout=timeout,
        callback=callback,
    )
    player = Player(task, scale_actions=True, engine=engine, env_options=env_options, **shape)
    given = None if start is None else candidate_of("start", start, player, auto)
    if given is not None and not auto:
        if not is_on_levels(given.weights, options.levels):
            raise ValueError(
                f"the weights of start are not on {options.levels} levels; `quantize` rounds them"
            )
        player.network = given.network

    def make_trainer(pace: Pace, draws: np.random.Generator) -> AnyTrainer:
        levels, batch_size = options.levels, options.batch_size
        if auto:
            return AutoTrainer(player, levels, pace, draws, batch_size, bias=biased, start=given)
        weights = None if given is None else given.weights
        return Trainer(player, levels, pace, draws, batch_size=batch_size, start=weights)

    with contextlib.closing(player.engine):
        return Training(player, options, make_trainer).run()
