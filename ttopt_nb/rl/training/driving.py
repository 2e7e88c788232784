"""Running a trainer to its end, whichever that is, and making the result.

The time limit, the callback, the checkpoint and the progress bar are all served from here.
"""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np
from scipy.optimize import OptimizeResult
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ttopt_nb.rl.layers import Candidate
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.policy import Policy
from ttopt_nb.rl.training.budget import require_enough
from ttopt_nb.rl.training.checkpoint import Checkpoint
from ttopt_nb.rl.training.measuring import measure, standard_error, steps_to_measure
from ttopt_nb.rl.training.options import TrainingOptions
from ttopt_nb.rl.training.pace import Pace
from ttopt_nb.runtime.options import draw_seed
from ttopt_nb.support.arrays import Floats
from ttopt_nb.support.progress import progress_bar

_MOST_DIVERGED = 1000  # episodes, before the first that gives a return
_PREVIEW_SHARE, _FEWEST_PREVIEW_STARTS, _MOST_PREVIEW_STARTS = 0.05, 2, 8  # for the callback
_HORIZONS_PER_PREVIEW_START = 250
_HORIZONS_AFTER_A_STOP = 16  # at least, to measure the result
_SECONDS_AFTER_CTRL_C = 1.5  # for the last stage, and again for measuring


class AnyTrainer(Protocol):
    """`search` may be left at any yield; `finish` then makes do with the steps of its `Pace`."""

    @property
    def score(self) -> float: ...
    @property
    def curve(self) -> list[tuple[int, float]]: ...
    @property
    def best(self) -> Candidate: ...
    def search(self) -> Iterator[None]: ...
    def finish(self) -> Iterator[None]: ...


class Training:
    """One run. If a network is `given`, it is measured beside the result, as `return_before`."""

    def __init__(
        self,
        player: Player,
        options: TrainingOptions,
        make_trainer: Callable[[Pace, np.random.Generator], AnyTrainer],
        given: Candidate | None = None,
    ) -> None:
        require_enough(options.steps, player.horizon)
        self._player, self._options = player, options
        self._given = [] if given is None else [given]
        rng = np.random.default_rng(draw_seed(options.rng))
        self._measuring_rng, self._preview_rng = rng.spawn(2)
        self._previewer = player.on_the_side()
        self._previewed: Candidate | None = None
        self._file = None if options.checkpoint is None else Checkpoint(options.checkpoint, player)
        self._pace = Pace(player, options.steps - self._kept_back(options.steps), options.timeout)
        self._trainer = make_trainer(self._pace, rng)
        self._is_finishing = False

    def run(self) -> OptimizeResult:
        """Whatever it raises carries the policy so far, in the attribute `result`."""
        # BLAS rounds differently on other numbers of threads, and gains nothing here.
        with threadpool_limits(1, user_api="blas"):
            try:
                return self._train()
            except KeyboardInterrupt as interrupt:
                vars(interrupt)["result"] = self._result_after_ctrl_c()
                raise
            except Exception as error:
                vars(error)["result"] = self._unmeasured_result(f"{type(error).__name__}: {error}")
                raise

    def _train(self) -> OptimizeResult:
        options, pace = self._options, self._pace
        with progress_bar(options.progress, options.steps, "step") as bar:
            for _ in self._trainer.search():
                if self._attend(bar):
                    pace.wind_up()
                if pace.stopped or pace.is_over:
                    break
            self._is_finishing = True
            for _ in self._trainer.finish():
                if self._attend(bar):
                    pace.wind_up()
                    break
            self._require_a_return(1)
            message = "the steps are spent"
            if pace.stopped:
                message = "the callback asked to stop"
            elif pace.is_over or pace.steps < pace.budget:
                message = "the time is up"
            result = self._measured_result(message, pace.seconds_to_measure)
            bar.set_postfix_str(f"return {result.validation_return:.1f}", refresh=False)
            bar.update(self._player.steps - bar.n)
        if not pace.stopped:
            self._callback_stops(result)
        return result

    def _attend(self, bar: tqdm) -> bool:
        """What is due between two batches. True if the callback asks to stop."""
        self._require_a_return(_MOST_DIVERGED)
        score = self._trainer.score
        bar.set_postfix_str(f"estimate {score:.1f}", refresh=False)
        bar.update(self._player.steps - bar.n)
        if self._file is not None and self._file.is_due(score):
            self._file.save(self._policy(), score)
        preview = self._preview()
        return preview is not None and self._callback_stops(preview)

    def _require_a_return(self, episodes: int) -> None:
        player = self._player
        if player.diverged == player.episodes >= episodes:
            raise ValueError(
                f"none of {player.episodes} episodes has a return: in each, a reward or an "
                "observation was NaN or infinite, or the simulation blew up"
            )

    def _preview(self) -> OptimizeResult | None:
        """The result so far, if the callback is due one. Its episodes do not change the run."""
        if self._options.callback is None or self._pace.stopped:
            return None
        if self._previewer.steps > _PREVIEW_SHARE * self._player.steps:
            return None
        best, horizon = self._trainer.best, self._player.horizon
        if self._previewed is not None and _is_same(best, self._previewed):
            return None
        self._previewed = best
        count = self._pace.steps // (_HORIZONS_PER_PREVIEW_START * horizon)
        count = min(max(count, _FEWEST_PREVIEW_STARTS), _MOST_PREVIEW_STARTS)
        candidates = [*self._given, best]
        steps = count * len(candidates) * horizon
        returns = measure(self._previewer, candidates, self._preview_rng, steps, most_starts=count)
        return self._result("running", returns)

    def _callback_stops(self, result: OptimizeResult) -> bool:
        if self._options.callback is None:
            return False
        try:
            return bool(self._options.callback(result))
        except StopIteration:
            return True

    def _kept_back(self, steps: int) -> int:
        return steps_to_measure(steps, self._player.horizon, 1 + len(self._given))

    def _policy(self) -> Policy:
        network, weights = self._trainer.best
        policy = self._player.policy(weights, network, ranged=True)
        return dataclasses.replace(policy, levels=self._options.levels)

    def _result(self, message: str, returns: Floats) -> OptimizeResult:
        """The last row of `returns` is the best policy's, and the one before it the given one's."""
        player, mean = self._player, float(returns[-1].mean())
        curve = np.array([*self._trainer.curve, (player.steps, mean)], np.float64)
        result = OptimizeResult(
            policy=self._policy(),
            validation_return=mean,
            validation_error=standard_error(returns[-1]),
            steps=player.steps,
            episodes=player.episodes,
            engine=player.engine.name,
            curve=curve,
            message=message,
        )
        if self._given:
            result.return_before = float(returns[0].mean())
        if self._file is not None:
            result.checkpoint = self._file.written
        return result

    def _measured_result(self, message: str, seconds: float) -> OptimizeResult:
        player = self._player
        steps = self._options.steps - player.steps
        if self._pace.stopped or self._pace.is_timed:  # far more than was kept back may be left
            usual = max(self._kept_back(player.steps), _HORIZONS_AFTER_A_STOP * player.horizon)
            steps = min(steps, usual)
        candidates = [*self._given, self._trainer.best]
        returns = measure(player, candidates, self._measuring_rng, steps, seconds)
        if diverged := np.count_nonzero(~np.isfinite(returns[-1])):
            message += f"; the policy diverges from {diverged} of {returns.shape[1]} new starts"
        if self._file is not None:
            self._file.save(self._policy(), self._trainer.score, last=True)
        return self._result(message, returns)

    def _unmeasured_result(self, message: str) -> OptimizeResult:
        """For a task that can no longer be played. Its returns are NaN."""
        if self._file is not None and self._trainer.score > -math.inf:
            with contextlib.suppress(OSError):  # the first error is the one to report
                self._file.save_unjudged(self._policy())
        return self._result(message, np.full((1, 1), math.nan))

    def _result_after_ctrl_c(self) -> OptimizeResult:
        if self._trainer.score == -math.inf:
            return self._unmeasured_result("interrupted")
        try:
            self._pace.wind_up(_SECONDS_AFTER_CTRL_C)
            if not self._is_finishing:
                for _ in self._trainer.finish():
                    pass
            return self._measured_result("interrupted", _SECONDS_AFTER_CTRL_C)
        except (KeyboardInterrupt, Exception):  # a second Ctrl-C, or damage that the first has done
            return self._unmeasured_result("interrupted")


def _is_same(first: Candidate, second: Candidate) -> bool:
    return first.network is second.network and np.array_equal(first.weights, second.weights)
