"""Runs on the paper's policies: black-box searches that score one episode, and `train`."""

import contextlib
import copy
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ttopt_nb import maximize
from ttopt_nb.baselines.constraints import QuantizedStrategy
from ttopt_nb.jit import Floats
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.policy import to_bytes
from ttopt_nb.rl.rollouts.rules import RULES
from ttopt_nb.rl.tasks import PAPER_SHAPES, Task
from ttopt_nb.rl.training.race import FEWEST_HORIZONS, draw_starts
from ttopt_nb.rl.training.schedule import Trainer
from ttopt_nb.rl.whitening import Moments, whitened
from ttopt_nb.runtime.options import draw_seed
from ttopt_nb.study import paper
from ttopt_nb.study.lockstep import in_lockstep
from ttopt_nb.study.logbook import EpisodeObjective, Logbook
from ttopt_nb.study.records import Row

METHODS = ["ttopt", "ttopt-paper", "ga", "cmaes", "openes"]
HIGHEST_RETURNS = {"InvertedPendulum-v5": 1000.0}
FULL_EPISODES = dict(zip(paper.TASKS, [50_000, 10_000, 10_000, 50_000], strict=True))
SHORT_EPISODES = dict(zip(paper.TASKS, [5000, 1000, 5000, 5000], strict=True))
# By levels, then method: the best of the search in experiments/baselines_tuning.py.
POLICY_SCALES = {
    3: {"ga": {"sigma": 0.2}, "cmaes": {"sigma": 0.3}, "openes": {"sigma": 0.4, "step": 0.3}},
    256: {"ga": {"sigma": 0.2}, "cmaes": {"sigma": 0.3}, "openes": {"sigma": 0.15, "step": 0.1}},
}
RACED = "-raced"  # after a baseline's name: it runs under `train`'s racing, restarts and last race
_RACED_RESTARTS = 8  # with as many as `train`, a population would be judged after a few generations
UNSEEN = 20  # starts
_WHITENING_POLICIES, _WARM_UP_EPISODES = 30, 16
_MOST_ASKED = 1000  # for each episode of the budget


def player_for(task: Task, engine: str, **shape: Any) -> Player:
    """A script has one `--engine`, so a task that this engine does not know takes its own."""
    known = task in RULES or engine in ("fastest", "gymnasium")
    return Player(task, engine=engine if known else "fastest", **shape)


def scale_inputs(player: Player, gain: float, rng: np.random.Generator) -> None:
    """Whiten by the statistics of random policies, whose steps count, and multiply by `gain`."""
    weights = rng.integers(-1, 2, (_WHITENING_POLICIES, player.size)).astype(float)
    cut = np.array([player.horizon // 4]), np.array([np.inf])
    played = player.play(weights, draw_starts(rng, len(weights)), *cut)
    mean, deviation = Moments(len(player.network.mean)).after(played)
    player.network = whitened(player.network, mean, deviation / gain)


def method_options(env: str, method: str, levels: int) -> Row:
    """A method's settings on one of the paper's tasks. Ours have none."""
    if method == "ttopt-paper":
        return {"search": "paper-rl", "rank": paper.RANKS[env], "base": 3 if levels == 3 else 2}
    if method in ("ttopt", "train"):
        return {}
    if method == "ttopt-coarse":
        return {"coarse_levels": 4}  # which lie on the grid of 256
    return {
        "population": paper.POPULATIONS[env],
        **POLICY_SCALES[levels][method.removesuffix(RACED)],
    }


def paper_protocol(
    seed: int, env: str, method: str, levels: int, budget: int, **options: Any
) -> Row:
    """A run's settings, in full."""
    hidden, activation = PAPER_SHAPES[env]
    settings = {"env": env, "method": method, "seed": seed, "levels": levels, "budget": budget}
    return (
        settings
        | {"hidden": hidden, "activation": activation}
        | method_options(env, method, levels)
        | options
    )


def _counts_steps(method: str) -> bool:
    return method == "train" or method.endswith(RACED)


def _search_on_the_grid(
    objective: EpisodeObjective, seed: int, levels: int, kind: str, options: Row
) -> None:
    """Ours or the published one. From a fixed start, one that only repeats itself starts anew."""
    bounds, rng = [(-1, 1)] * objective.size, np.random.default_rng(seed)
    search = functools.partial(maximize, objective, bounds, method=kind, batched=True, rng=rng)
    if (coarse_levels := options.pop("coarse_levels", None)) and objective.room > 1:
        options["x0"] = search(budget=objective.room // 2, levels=coarse_levels).x
    while objective.room:
        # Ours asks for no repeat but `x0`.
        calls = objective.room + 1 if kind == "adaptive" else objective.room * _MOST_ASKED
        search(budget=calls, levels=levels, callback=lambda _: objective.wants_a_break(), **options)


def _evolve(objective: EpisodeObjective, seed: int, strategy: Callable[..., Any]) -> None:
    rng = np.random.default_rng(seed)
    while objective.room:
        population = strategy(rng)
        while not objective.wants_a_break():
            returns = objective(population.ask())
            if objective.room:
                population.tell(returns)


def _search(
    player: Player, seed: int, method: str, levels: int, budget: int, starts: str, options: Row
) -> tuple[Logbook, Floats]:
    """The log of one seed's episodes, and the weights that its method puts forward."""
    baseline, options = method.removesuffix(RACED), dict(options)
    if gain := options.pop("gain", None):
        scale_inputs(player, gain, np.random.default_rng([seed, 2]))
    log = Logbook(player, seed if starts == "fixed" else None)

    def strategy(rng: np.random.Generator) -> QuantizedStrategy:
        return QuantizedStrategy(
            baseline, player.size, levels, rng, noisy=starts == "new", **options
        )

    if _counts_steps(method):
        rng = np.random.default_rng(draw_seed(seed))
        rival: Any = () if method == "train" else (lambda *_: strategy(rng), _RACED_RESTARTS)
        trainer = Trainer(player, levels, budget, rng, *rival)
        for _ in trainer.run():
            pass
        return log.closed(), trainer.weights
    ceiling = HIGHEST_RETURNS.get(str(player.task)) if starts == "fixed" else None
    objective = EpisodeObjective(log, budget, seed, ceiling)
    if method.startswith("ttopt"):
        kind = options.pop("search", "paper" if method == "ttopt-paper" else "adaptive")
        _search_on_the_grid(objective, seed, levels, kind, options)
    else:
        _evolve(objective, seed, strategy)
    return log.closed(), log.weights


def policy_runs(
    seeds: list[int],
    env: str,
    method: str,
    levels: int,
    budget: int,
    hidden: int,
    activation: str,
    engine: str = "fastest",
    starts: str = "fixed",
    scale_actions: bool = False,
    unseen: int = UNSEEN,
    **options: Any,
) -> list[Row]:
    """One method on all seeds at once. `seconds` is a seed's share of their time.

    `budget` counts simulated episodes, or steps for "train" and a raced baseline. `starts`,
    `scale_actions` and the option `gain`, on whitened inputs, vary what the paper leaves open.
    """
    shape = {"hidden": hidden, "activation": activation, "scale_actions": scale_actions}
    player = player_for(env, engine, **shape)
    search = functools.partial(
        _search, method=method, levels=levels, starts=starts, options=options
    )
    in_steps = _counts_steps(method)
    warm_up = FEWEST_HORIZONS * player.horizon if in_steps else _WARM_UP_EPISODES
    if player.engine.name == "planar" or not in_steps:  # compiling is not timed
        search(copy.copy(player), 0, budget=warm_up)
    jobs = [functools.partial(search, seed=seed, budget=budget) for seed in seeds]
    with contextlib.closing(player.engine):
        outcomes = in_lockstep(player, jobs)
    return [_row(log, weights, len(seeds), unseen) for log, weights in outcomes]


def _row(log: Logbook, weights: Floats, sharers: int, unseen: int) -> Row:
    player = log.player
    return {
        "train_return": log.best,
        "heldout_return": float(player.unseen_returns(weights[None], unseen)[0]),
        "engine": player.engine.name,
        "episodes": log.episodes,
        "steps": log.steps,
        "seconds": log.seconds / sharers,
        "weights": player.size,
        "inputs": len(player.network.mean),
        "outputs": len(player.network.low),
        "batch": log.asked / log.batches,
        "asked": log.asked,
        "policy": to_bytes(player.policy(weights)),
        "curve": [
            [episodes, round(seconds / sharers, 3), round(best, 2), steps]
            for episodes, seconds, best, steps in log.curve
        ],
    }


def policy_run(
    env: str, method: str, seed: int, levels: int, budget: int, *shape: Any, **settings: Any
) -> Row:
    """`policy_runs` for one seed."""
    return policy_runs([seed], env, method, levels, budget, *shape, **settings)[0]
