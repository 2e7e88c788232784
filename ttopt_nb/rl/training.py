"""`train`: quantized policies that work on starts they never saw, within a budget of steps.

A *lineage* is one line of search. It advances in *rounds*, each raced on new starts, so that no
lucky score outlives its round. Several lineages begin, the worse half is dropped at each stage,
and the leaders of the last rounds meet on validation starts.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from scipy.optimize import OptimizeResult
from tqdm import tqdm

from ttopt_nb.checks import whole_number
from ttopt_nb.jit import Floats
from ttopt_nb.rl.problem import PolicyProblem
from ttopt_nb.rl.race import OutOfSteps, Race, draw_starts, play_within
from ttopt_nb.rl.tasks import Task
from ttopt_nb.run import Problem, Run, draw_seed

_VALIDATION_SHARE = 0.06
_ROUND_HORIZONS = 200  # a round's length, in episodes of full length
_MOST_LINEAGES = 8
_FINALISTS = 8
_FEWEST_HORIZONS = 20


class Searcher(Protocol):
    """A maximizer of returns over quantized weights."""

    def begin_round(self, leader: Floats) -> None: ...
    def ask(self) -> Floats: ...
    def tell(self, returns: Floats) -> None: ...


class TensorSearcher:
    """The adaptive search. Its memo holds for one set of starts, so each round has a new run."""

    def __init__(self, size: int, levels: int, rng: np.random.Generator) -> None:
        self._bounds, self._levels, self._rng = [(-1, 1)] * size, levels, rng

    def begin_round(self, leader: Floats) -> None:
        problem = Problem(self._bounds, 10**6, self._levels, x0=leader, sign=-1.0)
        # A fresh start would be raced against this leader; new lineages do that job instead.
        problem.tuning = problem.tuning._replace(patience=math.inf)
        self._run = Run(problem, draw_seed(self._rng))

    def ask(self) -> Floats:
        """Empty once every policy has been tried."""
        return self._run.pending.copy()

    def tell(self, returns: Floats) -> None:
        self._run.accept(returns)


@dataclass
class _Lineage:
    searcher: Searcher
    leader: Floats
    score: float = -math.inf
    past_leaders: list[Floats] = field(default_factory=list)


class Trainer:
    """The schedule, racing and validation. Baselines run through it with another searcher."""

    def __init__(
        self,
        problem: PolicyProblem,
        levels: int,
        steps: int,
        rng: np.random.Generator,
        searcher: Callable[..., Searcher],
    ) -> None:
        if steps < _FEWEST_HORIZONS * problem._horizon:
            raise ValueError(
                f"steps must be at least {_FEWEST_HORIZONS * problem._horizon}, "
                f"which is {_FEWEST_HORIZONS} full episodes of this task, got {steps}"
            )
        self._problem, self._steps, self._rng = problem, steps, rng
        self._limit = steps - max(int(_VALIDATION_SHARE * steps), 4 * problem._horizon)
        self._round = min(_ROUND_HORIZONS * problem._horizon, self._limit // 2)
        count = _MOST_LINEAGES
        while count > 1 and count * count.bit_length() * self._round > self._limit:
            count //= 2
        firsts = rng.integers(levels, size=(count, problem.size)) * (2 / (levels - 1)) - 1
        self._lineages = [_Lineage(searcher(problem.size, levels, rng), first) for first in firsts]
        self.weights, self.score = firsts[0], -math.inf
        self.curve: list[tuple[int, float]] = []

    def _play_round(self, lineage: _Lineage, until: int) -> Iterator[None]:
        race = Race(self._problem, self._limit, lineage.leader, self._rng)
        lineage.past_leaders.append(lineage.leader)
        lineage.searcher.begin_round(lineage.leader)
        while self._problem.steps < until and len(weights := lineage.searcher.ask()):
            try:
                lineage.searcher.tell(race(weights))
            finally:
                lineage.leader, lineage.score = race.leader, race.score
                best = max(self._lineages, key=lambda other: other.score)
                self.weights, self.score = best.leader, best.score
            yield
        self.curve.append((self._problem.steps, self.score))

    def _validate(self, candidates: list[Floats], until: int) -> list[int]:
        """Successive halving on new starts. Returns the candidates' indices, best first."""
        order, totals, played = list(range(len(candidates))), np.zeros(len(candidates)), 0
        alive, begun, none = len(order), self._problem.steps, np.empty(0, np.int64)
        stages = max((alive - 1).bit_length(), 1)
        with contextlib.suppress(OutOfSteps):
            while self._problem.steps < until:
                weights, starts = (
                    np.array(candidates)[order[:alive]],
                    draw_starts(self._rng, 1).repeat(alive),
                )
                totals[order[:alive]] += play_within(
                    self._problem, until, weights, starts, none
                ).returns
                order[:alive] = sorted(order[:alive], key=lambda index: -totals[index])
                played += 1
                self.weights, self.score = candidates[order[0]], totals[order[0]] / played
                stage = stages * (self._problem.steps - begun) // (until - begun)
                alive = min(alive, max(len(order) >> stage, 2))
        return order

    def run(self) -> Iterator[None]:
        """Train, yielding after each batch. `weights` always holds the best policy so far."""
        problem, stages = self._problem, len(self._lineages).bit_length()
        with contextlib.suppress(OutOfSteps):
            for stage in range(1, stages + 1):
                # The last lineage has half the budget; the earlier stages share the rest.
                end = self._limit if stage == stages else self._limit * stage // (2 * (stages - 1))
                for index, lineage in enumerate(self._lineages):
                    until = problem.steps + (end - problem.steps) // (len(self._lineages) - index)
                    while (left := until - problem.steps) > 0:
                        yield from self._play_round(
                            lineage, problem.steps + left // max(round(left / self._round), 1)
                        )
                if stage < stages:
                    until = problem.steps + int(
                        _VALIDATION_SHARE * (self._limit - problem.steps) / 6
                    )
                    order = self._validate([lineage.leader for lineage in self._lineages], until)
                    self._lineages = [self._lineages[index] for index in order[: len(order) // 2]]
        last = self._lineages[0]
        finalists = {
            weights.tobytes(): weights for weights in [last.leader, *last.past_leaders[::-1]]
        }
        room = (self._steps - problem.steps) // (4 * problem._horizon)
        self._validate(list(finalists.values())[: max(min(_FINALISTS, room), 1)], self._steps)
        yield


def train(
    task: Task,
    *,
    levels: int = 3,
    steps: float = 10_000_000,
    policy: str = "toeplitz",
    hidden: int | None = None,
    activation: str | None = None,
    rng: Any = None,
    progress: bool = False,
) -> OptimizeResult:
    """Train a policy whose weights take `levels` evenly spaced values in [-1, 1].

    Args:
        task: A Gymnasium id, or a function that makes an environment. Observations must be
            vectors, and actions Box or Discrete. Actions are scaled to the task's range.
        steps: The most simulator steps, validation included.
        policy, hidden, activation: The policy's shape, as in `PolicyProblem`.
        rng: A seed or a `numpy.random.Generator`. The result does not depend on the threads.
        progress: Show a progress bar.

    Returns:
        `policy`, its `validation_return`, and the `steps` and `episodes` spent.

    Raises:
        KeyboardInterrupt: On Ctrl-C, with the result so far in its `result` attribute.
    """
    levels, budget = whole_number("levels", levels, 2), whole_number("steps", steps)
    generator = np.random.default_rng(draw_seed(rng))
    problem = PolicyProblem(
        task, hidden=hidden, activation=activation, policy=policy, scale_actions=True
    )
    trainer = Trainer(problem, levels, budget, generator, TensorSearcher)

    def result() -> OptimizeResult:
        spent = {"steps": problem.steps, "episodes": problem.episodes}
        return OptimizeResult(
            policy=problem.policy(trainer.weights), validation_return=float(trainer.score), **spent
        )

    try:
        with tqdm(total=budget, unit="step", unit_scale=True, disable=not progress) as bar:
            for _ in trainer.run():
                bar.set_postfix_str(f"return {trainer.score:.1f}", refresh=False)
                bar.update(problem.steps - bar.n)
    except KeyboardInterrupt as interrupt:
        interrupt.result = result()  # type: ignore[attr-defined]
        raise
    return result()
