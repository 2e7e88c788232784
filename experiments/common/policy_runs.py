"""The job of the tables of policies: one method on one task, for all seeds at once."""

import contextlib
import copy
import dataclasses
import functools
import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from experiments.common.lockstep import in_lockstep
from experiments.common.logbook import LoggedPlayer
from experiments.common.problem import Problem
from ttopt_nb.rl.policy import to_bytes
from ttopt_nb.rl.rollouts.episodes import new_starts
from ttopt_nb.rl.rollouts.rules import RULES
from ttopt_nb.rl.tasks import Task, uses_stand_in
from ttopt_nb.rl.training.budget import FEWEST_HORIZONS
from ttopt_nb.scripts import Row
from ttopt_nb.support.arrays import Floats

HIGHEST_RETURNS = {"InvertedPendulum-v5": 1000.0}
_WARM_UP_EPISODES = 16


class EpisodeProblem(Problem):
    """A point is a policy's weights, and its value the negated return of one whole episode.

    From a fixed start, weights that come again are free, and the task's highest return ends the
    run. `player` is for a method that plays its own episodes.
    """

    def __init__(
        self, player: LoggedPlayer, seed: int, budget: int, levels: int, fixed: bool, settings: Any
    ) -> None:
        self.player, self._starts_rng = player, np.random.default_rng([seed, 1])
        player.begin_run(seed if fixed else None)
        ceiling = HIGHEST_RETURNS.get(settings.name, math.inf) if fixed else math.inf
        super().__init__(
            self._play,
            [(-1, 1)] * player.size,
            budget,
            levels=levels,
            settings=settings,
            target=-ceiling,
            noisy=not fixed,
            free_repeats=fixed,
        )

    def _play(self, weights: Floats) -> Floats:
        starts = new_starts(self._starts_rng, len(weights))
        return -self.player.play(weights, starts, observed=False).returns


class _Finished(NamedTuple):
    problem: EpisodeProblem
    weights: Floats  # those that the method puts forward
    seconds: float


def engine_for_task(task: Task, engine: str) -> str:
    """A script has one `--engine`, so a task that this engine does not know takes its own."""
    return engine if task in RULES or engine == "gymnasium" else "fastest"


def policy_runs(
    run: Callable[..., Any],
    in_steps: bool,
    seeds: list[int],
    env: str,
    method: str,
    levels: int,
    budget: int,
    hidden: int,
    activation: str,
    task: Row,
    starts: str,
    scale_actions: bool,
    unseen: int,
    engine: str = "fastest",
    **options: Any,
) -> list[Row]:
    """`budget` counts simulated episodes, or else steps. `task` has the rank and the population."""
    shape: Row = {"hidden": hidden, "activation": activation}
    engine = engine_for_task(env, engine)
    player = LoggedPlayer(env, scale_actions=scale_actions, engine=engine, **shape)
    settings = SimpleNamespace(name=env, **shape, **task)

    def search(own: LoggedPlayer, seed: int, budget: int) -> _Finished:
        if in_steps:
            budget = max(budget, FEWEST_HORIZONS * own.horizon)
        problem = EpisodeProblem(own, seed, budget, levels, starts == "fixed", settings)
        rng = np.random.default_rng(seed)
        if in_steps:
            return _Finished(problem, run(problem, rng, **options), own.log.seconds)
        problem.spend_on(functools.partial(run, **options), rng)
        return _Finished(problem, own.log.weights, own.log.seconds)

    with contextlib.closing(player.engine):
        # A tiny run first, so that compiling is not timed. A method need not work at that size,
        # and one that is broken fails again below.
        with contextlib.suppress(Exception):
            search(copy.copy(player), 0, _WARM_UP_EPISODES)
        jobs = [functools.partial(search, seed=seed, budget=budget) for seed in seeds]
        finished = in_lockstep(player, jobs)
    return [_row(one, len(seeds), unseen) for one in finished]


def _row(finished: _Finished, seeds: int, unseen: int) -> Row:
    """The seeds ran side by side, so each gets a share of their time."""
    problem, weights = finished.problem, finished.weights
    player, log = problem.player, problem.player.log
    policy = dataclasses.replace(player.policy(weights), levels=problem.levels or 0)
    asked = problem.points_asked or log.episodes
    return {
        "train_return": log.best,
        "heldout_return": float(player.unseen_returns(weights[None], unseen)[0]),
        "unseen_without_box2d": uses_stand_in(player.task),
        "engine": player.engine.name,
        "episodes": log.episodes,
        "steps": log.steps,
        "seconds": finished.seconds / seeds,
        "weights": player.size,
        "inputs": len(player.network.mean),
        "outputs": len(player.network.low),
        "batch": asked / (problem.batches or log.batches),
        "asked": asked,
        "policy": to_bytes(policy),
        "curve": [
            [episodes, round(seconds / seeds, 3), round(best, 2), steps]
            for episodes, seconds, best, steps in log.curve
        ],
    }
