"""`train`."""

import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ttopt_nb.rl.player import Player
from ttopt_nb.rl.tasks import SHAPES, Task
from ttopt_nb.rl.training.auto import AutoTrainer
from ttopt_nb.rl.training.schedule import Trainer
from ttopt_nb.runtime.options import draw_seed
from ttopt_nb.support.checks import one_of, whole_number
from ttopt_nb.support.files import require_file_place

_SAVE_SECONDS = 5.0


def train(
    task: Task,
    *,
    levels: int = 3,
    steps: float = 10_000_000,
    policy: str = "toeplitz",
    hidden: int | None = None,
    activation: str | None = None,
    engine: str = "fastest",
    rng: Any = None,
    progress: bool = False,
    env_options: Mapping[str, Any] | None = None,
    batch_size: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> OptimizeResult:
    """Train a policy whose weights take `levels` evenly spaced values in [-1, 1].

    Args:
        task: A Gymnasium id, or a function that makes an environment. Actions are scaled to the
            task's range.
        steps: The most simulator steps, validation included.
        policy: "auto" finds the inputs' scales and the network's shape. The other values, and
            `hidden` and `activation`, fix a shape as in `PolicyProblem`.
        engine, env_options: The physics and the task's arguments, as in `PolicyProblem`.
        rng: A seed or a `numpy.random.Generator`. The result does not depend on the threads.
        progress: Show a progress bar.
        batch_size: The episodes that are played at once. It changes the run.
        checkpoint: A file that holds the best policy so far, and at the end the final one.

    Returns:
        `policy`, its `validation_return`, the `steps` and `episodes` spent, and the `engine`.

    Raises:
        KeyboardInterrupt: On Ctrl-C, with the result so far in its `result` attribute.
    """
    levels, budget = whole_number("levels", levels, 2), whole_number("steps", steps)
    batch_size = None if batch_size is None else whole_number("batch_size", batch_size)
    generator = np.random.default_rng(draw_seed(rng))
    auto = one_of("policy", policy, ["auto", *SHAPES]) == "auto"
    if auto and (hidden, activation) != (None, None):
        raise ValueError('policy="auto" chooses hidden and activation itself; leave them out')
    if checkpoint is not None:
        require_file_place(Path(checkpoint))
    player = Player(
        task,
        hidden=hidden,
        activation=activation or ("tanh" if auto else None),
        policy="linear" if auto else policy,
        scale_actions=True,
        engine=engine,
        env_options=env_options,
    )
    make: Any = AutoTrainer if auto else Trainer
    trainer = make(player, levels, budget, generator, batch_size=batch_size)

    def result() -> OptimizeResult:
        network, weights = trainer.best
        found = OptimizeResult(
            policy=player.policy(weights, network),
            validation_return=float(trainer.score),
            steps=player.steps,
            episodes=player.episodes,
            engine=player.engine.name,
        )
        if checkpoint is not None and trainer.score > -np.inf:
            found.policy.save(checkpoint)
        return found

    saved_at, saved_score = -np.inf, -np.inf
    try:
        with (
            # BLAS rounds differently on other numbers of threads, and gains nothing at this size.
            threadpool_limits(1, user_api="blas"),
            tqdm(total=budget, unit="step", unit_scale=True, disable=not progress) as bar,
        ):
            for _ in trainer.run():
                bar.set_postfix_str(f"return {trainer.score:.1f}", refresh=False)
                bar.update(player.steps - bar.n)
                due = checkpoint is not None and time.monotonic() > saved_at + _SAVE_SECONDS
                if due and trainer.score != saved_score:
                    saved_score, saved_at = result().validation_return, time.monotonic()
    except KeyboardInterrupt as interrupt:
        interrupt.result = result()  # type: ignore[attr-defined]
        raise
    finally:
        player.engine.close()
    return result()
