"""Running a trainer to its end: time limit, callback, checkpoint and progress bar."""

import os
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ttopt_nb.rl.player import Player
from ttopt_nb.rl.training.checkpoint import Checkpoint
from ttopt_nb.rl.training.pace import Pace
from ttopt_nb.runtime.options import draw_seed
from ttopt_nb.support.checks import finite_number, whole_number


@dataclass
class Training:
    """What `train` and `quantize` share.

    levels: The values of a weight, evenly spaced in [-1, 1].
    steps: The most simulator steps, validation included.
    engine, env_options: The physics and the task's arguments, as in `PolicyProblem`.
    rng: A seed or a `numpy.random.Generator`. The result does not depend on the threads.
    progress: Show a progress bar.
    batch_size: The episodes that are played at once. It changes the run.
    checkpoint: A file that holds the best policy so far, and at the end the final one. If it
        has a better one from before, that stays, and this run's goes to NAME.last.npz.
    timeout: Seconds. The run then depends on the machine's speed.
    callback: Gets the result so far whenever its return changes; stops the run by returning
        True or raising StopIteration.
    bias: If False, an observation of zero gives the middle of the action range.
    """

    _: KW_ONLY
    levels: int = 3
    steps: float = 10_000_000
    engine: str = "fastest"
    env_options: Any = None
    rng: Any = None
    progress: bool = False
    batch_size: int | None = None
    checkpoint: str | os.PathLike[str] | None = None
    timeout: float | None = None
    callback: Callable[[OptimizeResult], Any] | None = None
    bias: bool = True

    def __post_init__(self) -> None:
        self.levels, self.budget = (
            whole_number("levels", self.levels, 2),
            whole_number("steps", self.steps),
        )
        if self.batch_size is not None:
            self.batch_size = whole_number("batch_size", self.batch_size)
        if self.timeout is not None and not finite_number("timeout", self.timeout) > 0:
            raise ValueError(f"timeout must be a positive number of seconds, got {self.timeout!r}")
        if not (self.callback is None or callable(self.callback)):
            raise TypeError(f"callback must be callable, got {self.callback!r}")
        self.generator = np.random.default_rng(draw_seed(self.rng))

    def player_for(self, task: Any, **shape: Any) -> Player:
        return Player(
            task, scale_actions=True, engine=self.engine, env_options=self.env_options, **shape
        )

    def _asks_to_stop(self, result: OptimizeResult) -> bool:
        try:
            return bool(self.callback and self.callback(result))
        except StopIteration:
            return True

    def run(self, player: Player, trainer_for: Callable[[Pace], Any]) -> OptimizeResult:
        def result(message: str, last: bool = True) -> OptimizeResult:
            network, weights = trainer.best
            found = OptimizeResult(
                policy=player.policy(weights, network, ranged=True),
                validation_return=float(trainer.score),
                steps=player.steps,
                episodes=player.episodes,
                engine=player.engine.name,
                curve=np.array(trainer.curve, np.float64).reshape(-1, 2),
                message=message,
            )
            if not np.isnan(before := getattr(trainer, "score_before", np.nan)):
                found.return_before = before
            if file is not None and (last or file.is_due(trainer.score)):
                file.save(found.policy, trainer.score, last)
                found.checkpoint = file.written
            return found

        trainer: Any = None
        file, message, told = None, "the steps are spent", -np.inf
        try:
            file = None if self.checkpoint is None else Checkpoint(self.checkpoint, player)
            trainer = trainer_for(pace := Pace(player, self.budget, self.timeout))
            with (
                # BLAS rounds differently on other numbers of threads, and gains nothing here.
                threadpool_limits(1, user_api="blas"),
                tqdm(
                    total=self.budget, unit="step", unit_scale=True, disable=not self.progress
                ) as bar,
            ):
                for _ in trainer.run():
                    bar.set_postfix_str(f"return {trainer.score:.1f}", refresh=False)
                    bar.update(player.steps - bar.n)
                    news, told = self.callback is not None and trainer.score != told, trainer.score
                    if news or (file is not None and file.is_due(trainer.score)):
                        so_far = result("running", last=False)
                        if news and self._asks_to_stop(so_far):
                            return result("the callback asked to stop")
                    if pace.is_over:
                        break
            return result("the time is up" if pace.is_over or pace.steps < self.budget else message)
        except KeyboardInterrupt as interrupt:
            if trainer is not None:
                vars(interrupt)["result"] = result("interrupted")
            raise
        finally:
            player.engine.close()
