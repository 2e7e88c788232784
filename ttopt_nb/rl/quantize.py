"""`quantize`: from a network with real weights to a policy on levels, by the end of "auto"."""

import contextlib
import functools
import os
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ttopt_nb.rl.importing import candidate_for, foreign_network
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.policy import Policy
from ttopt_nb.rl.tasks import Task
from ttopt_nb.rl.train import candidate_of
from ttopt_nb.rl.training.auto import AutoTrainer
from ttopt_nb.rl.training.driving import Training
from ttopt_nb.rl.training.options import Callback, TrainingOptions
from ttopt_nb.rl.training.pace import Pace


def quantize(
    layers: Any,
    task: Task,
    *,
    activation: str | None = None,
    levels: int = 3,
    steps: float = 10_000_000,
    engine: str = "fastest",
    env_options: Any = None,
    rng: Any = None,
    progress: bool = False,
    batch_size: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    timeout: float | None = None,
    callback: Callback | None = None,
    bias: bool = True,
) -> OptimizeResult:
    """Round a network to one matrix on the levels for each layer, and train its scales again.

    Args:
        layers: One of these. Of discrete actions, the largest output is taken.
            `[(W, b), ...]`, with W of shape (outputs, inputs), on raw observations. A tanh maps
            the last layer to the action range.
            A `torch.nn.Sequential`. Without a last `Tanh`, its outputs are clipped to the range.
            A model of Stable-Baselines3, with its `VecNormalize` if it has one.
            A `Policy`, which brings its task's arguments.
        activation: For pairs, what follows each hidden layer: "tanh", the default, or "relu".
        task: As in `train`, and so are the other options.

    Returns:
        The result of `train`, and `return_before`: the given network's, on the same starts as
        `validation_return`.
    """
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
    player_for = functools.partial(Player, task, policy="linear", scale_actions=True, engine=engine)
    if isinstance(layers, Policy):
        player = player_for(env_options=layers.env_options if env_options is None else env_options)
        real = candidate_of("layers", layers, player, True)
    else:
        foreign = foreign_network(layers, activation)
        player = player_for(env_options=env_options, activation=foreign.activation)
        real = candidate_for(foreign, player)

    def make_trainer(pace: Pace, draws: np.random.Generator) -> AutoTrainer:
        levels, batch_size = options.levels, options.batch_size
        return AutoTrainer(
            player, levels, pace, draws, batch_size, bias=bias, start=real, only_rounds=True
        )

    with contextlib.closing(player.engine):
        return Training(player, options, make_trainer, given=real).run()
