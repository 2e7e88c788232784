"""`train`."""

import os
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ttopt_nb.rl.layers import Candidate
from ttopt_nb.rl.network import ACTIVATIONS, KINDS, UNBOUNDED
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.policy import Policy, load_policy
from ttopt_nb.rl.tasks import SHAPES, Task
from ttopt_nb.rl.training.auto import AutoTrainer
from ttopt_nb.rl.training.driving import Training
from ttopt_nb.rl.training.pace import Pace
from ttopt_nb.rl.training.schedule import Trainer
from ttopt_nb.support.checks import one_of
from ttopt_nb.support.keywords import takes_keywords_of


def candidate_of(option: str, policy: Policy, player: Player, real: bool) -> Candidate:
    """A given policy, once it is known to suit the task and, if `real`, training by CMA-ES."""
    if policy.interface != player.interface:
        raise ValueError(f"{option} is a policy for other spaces than those of {player.task}")
    if real and policy.network.kind == UNBOUNDED:
        raise ValueError(f"{option} has no tanh at its end, which this training needs")
    return Candidate(policy.network, policy.weights)


@takes_keywords_of(Training)
def train(
    task: Task,
    *,
    policy: str = "toeplitz",
    hidden: int | None = None,
    activation: str | None = None,
    start: Policy | str | os.PathLike[str] | None = None,
    **options: Any,
) -> OptimizeResult:
    """Train a policy whose weights take `levels` evenly spaced values in [-1, 1].

    Args:
        task: A Gymnasium id, a `CompiledTask`, or a function that makes an environment. Actions
            are scaled to the task's range.
        policy: "auto" finds the inputs' scales and the network's shape. The other values, and
            `hidden` and `activation`, fix a shape as in `PolicyProblem`.
        start: A policy, or its file, to go on from. It gives the shape.
        {options}

    Returns:
        `policy`, its `validation_return`, the `steps` and `episodes` spent, the `engine`, a
        `message`, and a `curve` with rows of (steps, return).

    Raises:
        KeyboardInterrupt: On Ctrl-C, with the result so far in its `result` attribute.
    """
    training, auto = Training(**options), one_of("policy", policy, ["auto", *SHAPES]) == "auto"
    if (auto or start is not None) and (hidden, activation) != (None, None):
        chooser = 'policy="auto"' if auto else "start"
        raise ValueError(f"{chooser} chooses hidden and activation itself; leave them out")
    if start is not None:
        start = start if isinstance(start, Policy) else load_policy(start)
        policy, activation = list(KINDS)[start.network.kind], ACTIVATIONS[start.network.relu]
        hidden, auto = int(start.network.widths[1]), auto or policy not in SHAPES
    if not (auto or training.bias or policy != "toeplitz"):
        raise ValueError(
            'a Toeplitz policy has biases; for bias=False, take policy="auto" or "linear"'
        )
    shape = {"policy": "linear" if auto else policy, "hidden": hidden}
    player = training.player_for(task, activation=activation or ("tanh" if auto else None), **shape)
    given = None if start is None else candidate_of("start", start, player, auto)
    levels, rng, batch_size = training.levels, training.generator, training.batch_size

    def trainer_for(pace: Pace) -> Any:
        if auto:
            return AutoTrainer(
                player, levels, pace, rng, batch_size, bias=training.bias, start=given
            )
        if given is not None:
            if not np.isin(given.weights, np.linspace(-1, 1, levels)).all():
                raise ValueError(
                    f"the weights of start are not on {levels} levels; `quantize` rounds them"
                )
            player.network = given.network
        return Trainer(
            player, levels, pace.budget, rng, batch_size=batch_size, start=given and given.weights
        )

    return training.run(player, trainer_for)
