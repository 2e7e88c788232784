"""`quantize`."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ttopt_nb.jit import Floats
from ttopt_nb.rl.layers import Candidate, dense, real_layer
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.policy import Policy
from ttopt_nb.rl.tasks import Task
from ttopt_nb.rl.train import candidate_of
from ttopt_nb.rl.training.auto import AutoTrainer
from ttopt_nb.rl.training.driving import Training
from ttopt_nb.support.keywords import takes_keywords_of


def _array(given: Any) -> Floats:
    return np.array(given.tolist() if hasattr(given, "detach") else given, np.float64)  # PyTorch


def _from_layers(given: Iterable[Any], player: Player) -> Candidate:
    layers, inputs = [], player.interface.inputs
    for index, pair in enumerate(given):
        try:
            matrix, biases = pair
            matrix = _array(matrix)
            biases = np.zeros(len(matrix)) if biases is None else _array(biases)
        except (TypeError, ValueError):
            raise ValueError(
                f"layers[{index}] must be a pair (W, b) of arrays of numbers"
            ) from None
        if (
            matrix.ndim != 2
            or matrix.shape[1] != inputs
            or biases.shape != matrix.shape[:1]
            or not matrix.size
        ):
            raise ValueError(
                f"layers[{index}] needs W of shape (outputs, {inputs}) and b of shape (outputs,), "
                f"got {matrix.shape} and {biases.shape}"
            )
        if not (np.isfinite(matrix).all() and np.isfinite(biases).all()):
            raise ValueError(f"layers[{index}] holds NaN or inf")
        layers.append(real_layer(matrix, biases))
        inputs = len(matrix)
    if not layers or inputs != player.interface.outputs:
        raise ValueError(f"the last of the layers must have {player.interface.outputs} outputs")
    return dense(player.network, layers)


@takes_keywords_of(Training)
def quantize(
    layers: Any, task: Task, *, activation: str = "tanh", **options: Any
) -> OptimizeResult:
    """Round a network to one matrix on the levels for each layer, and train its scales again.

    Args:
        layers: `[(W, b), ...]`, with W of shape (outputs, inputs), on raw observations. A tanh
            maps the last layer to the action range; of discrete actions, the largest output is
            taken. Or a `Policy`, which brings its activation and its task's arguments.
        task: As in `train`.
        activation: After each hidden layer: "tanh" or "relu".
        {options}

    Returns:
        The result of `train`, and `return_before`: the given network's, on the same starts as
        `validation_return`.
    """
    if isinstance(layers, Policy):
        options.setdefault("env_options", layers.env_options)
    elif not isinstance(layers, Iterable) or isinstance(layers, str):
        raise TypeError(f"layers must be a list of (W, b) pairs or a Policy, got {layers!r}")
    training = Training(**options)
    player = training.player_for(task, policy="linear", activation=activation)
    real = (
        candidate_of("layers", layers, player, True)
        if isinstance(layers, Policy)
        else _from_layers(layers, player)
    )
    given = training.generator, training.batch_size
    return training.run(
        player,
        lambda pace: AutoTrainer(
            player, training.levels, pace, *given, bias=training.bias, start=real, final=True
        ),
    )
