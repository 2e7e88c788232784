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
from ttopt_nb.planner import Tuning
from ttopt_nb.rl.problem import PolicyProblem
from ttopt_nb.rl.race import OutOfSteps, Race, draw_starts, play_within
from ttopt_nb.rl.tasks import Task
from ttopt_nb.run import Problem, Run, draw_seed

_VALIDATION_SHARE = 0.06
_SELECTION_SHARE = 0.01  # of the steps that are left, to rank the lineages after a stage
_LAST_LINEAGE_SHARE = 0.2
# Lengths in horizons, the steps of a full episode. Rounds grow as the budget is spent.
_FIRST_ROUND, _LAST_ROUND, _SHORTEST_STAGE = 20, 400, 8
_SCORES_PER_ROUND = 100  # so longer rounds race on more starts
_MOST_LINEAGES = 128
# A round is too short for a kicked descent or a fresh start to catch up with the leader.
_TUNING = Tuning(max_rank=4, kick=False, patience=math.inf)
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
        problem = Problem(self._bounds, 50_000, self._levels, x0=leader, sign=-1.0, tuning=_TUNING)
        self._run = Run(problem, draw_seed(self._rng))

    def ask(self) -> Floats:
        """Empty once the run has nothing left to try."""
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
        most_lineages: int = _MOST_LINEAGES,
    ) -> None:
        if steps < _FEWEST_HORIZONS * problem._horizon:
            raise ValueError(
                f"steps must be at least {_FEWEST_HORIZONS * problem._horizon}, "
                f"which is {_FEWEST_HORIZONS} full episodes of this task, got {steps}"
            )
        self._problem, self._steps, self._rng = problem, steps, rng
        self._limit = steps - max(int(_VALIDATION_SHARE * steps), 4 * problem._horizon)
        count, shortest = most_lineages, _SHORTEST_STAGE * problem._horizon
        while count > 1 and count * count.bit_length() * shortest > self._limit:
            count //= 2
        firsts = rng.integers(levels, size=(count, problem.size)) * (2 / (levels - 1)) - 1
        self._lineages = [_Lineage(searcher(problem.size, levels, rng), first) for first in firsts]
        self.weights, self.score = firsts[0], -math.inf
        self.curve: list[tuple[int, float]] = []

    def _round_length(self) -> int:
        first = _FIRST_ROUND * self._problem._horizon
        last = max(min(_LAST_ROUND * self._problem._horizon, self._limit / 8), first)
        return int(first * (last / first) ** (self._problem.steps / self._limit))

    def _play_round(self, lineage: _Lineage, until: int) -> Iterator[None]:
        effort = self._round_length() // _SCORES_PER_ROUND
        race = Race(self._problem, self._limit, lineage.leader, effort, self._rng)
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

    def _play_stage(self, end: int) -> Iterator[None]:
        """Share the steps up to `end` among the lineages."""
        problem = self._problem
        for index, lineage in enumerate(self._lineages):
            until = problem.steps + (end - problem.steps) // (len(self._lineages) - index)
            while (left := until - problem.steps) > 0:
                rounds = max(round(left / self._round_length()), 1)
                yield from self._play_round(lineage, problem.steps + left // rounds)

    def _drop_worse_half(self) -> None:
        # Where the steps do not suffice for one start each, the training scores decide.
        ranked = sorted(self._lineages, key=lambda lineage: -lineage.score)
        spent = self._problem.steps
        until = spent + int(_SELECTION_SHARE * (self._limit - spent))
        order = self._validate([lineage.leader for lineage in ranked], until)
        self._lineages = [ranked[index] for index in order[: len(order) // 2]]

    def run(self) -> Iterator[None]:
        """Train, yielding after each batch. `weights` always holds the best policy so far."""
        problem, halvings = self._problem, len(self._lineages).bit_length() - 1
        with contextlib.suppress(OutOfSteps):
            for stage in range(1, halvings + 1):
                share = (1 - _LAST_LINEAGE_SHARE) * stage / halvings
                yield from self._play_stage(int(share * self._limit))
                self._drop_worse_half()
            yield from self._play_stage(self._limit)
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
