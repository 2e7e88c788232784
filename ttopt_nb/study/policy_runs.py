"""Single runs under the paper's protocol: a candidate scores one episode."""

import functools
import math
import time
from typing import Any

import numpy as np

from ttopt_nb import maximize
from ttopt_nb.baselines.constraints import QuantizedStrategy
from ttopt_nb.rl import ars
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.policy import to_bytes
from ttopt_nb.rl.rollouts.rules import RULES
from ttopt_nb.rl.tasks import PAPER_SHAPES, Task
from ttopt_nb.rl.training.race import draw_starts
from ttopt_nb.study import paper
from ttopt_nb.study.records import Row
from ttopt_nb.support.jit import Floats

METHODS = ["ttopt", "ttopt-paper", "ga", "cmaes", "openes"]
HIGHEST_RETURNS = {"InvertedPendulum-v5": 1000.0}
FULL_EPISODES = dict(zip(paper.TASKS, [50_000, 10_000, 10_000, 50_000], strict=True))
SHORT_EPISODES = dict(zip(paper.TASKS, [5000, 1000, 5000, 5000], strict=True))
# By levels, then method: the best of the search in experiments/baselines_tuning.py.
POLICY_SCALES = {
    3: {"ga": {"sigma": 0.2}, "cmaes": {"sigma": 0.3}, "openes": {"sigma": 0.8, "step": 0.3}},
    256: {"ga": {"sigma": 0.2}, "cmaes": {"sigma": 0.3}, "openes": {"sigma": 0.15, "step": 0.1}},
}
_UNSEEN, _WHITENING_POLICIES = 20, 30


def player_for(task: Task, engine: str, **shape: Any) -> Player:
    """A script has one `--engine`, so a task that this engine does not know takes its own."""
    return Player(task, engine=engine if task in RULES or engine == "gymnasium" else None, **shape)


def scale_inputs(player: Player, gain: float, rng: np.random.Generator) -> None:
    """Whiten by the statistics of random policies, whose steps count, and multiply by `gain`."""
    weights = rng.integers(-1, 2, (_WHITENING_POLICIES, player.size)).astype(float)
    cut = np.array([player.horizon // 4]), np.array([np.inf])
    played = player.play(weights, draw_starts(rng, len(weights)), *cut)
    mean, square = played.moments.sum(axis=0) / played.steps.sum()
    ars.whiten(player, mean, np.sqrt(np.maximum(square - mean**2, 0)) / gain)


def method_options(env: str, method: str, levels: int) -> Row:
    """A method's settings on one of the paper's tasks. `ttopt` has none."""
    if method == "ttopt-paper":
        return {"search": "paper-rl", "rank": paper.RANKS[env], "base": 3 if levels == 3 else 2}
    if method == "ttopt":
        return {}
    if method == "ttopt-coarse":
        return {"coarse_levels": 4}  # which lie on the grid of 256
    return {"population": paper.POPULATIONS[env], **POLICY_SCALES[levels][method]}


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


class _Tracker:
    """An objective that keeps its best weights, and a curve of (episodes, seconds, return).

    From the fixed start, weights that come again would replay the same episode, so they cost
    budget but no simulation. With `starts="new"`, every episode has a start of its own.
    """

    def __init__(self, player: Player, seed: int, starts: str = "fixed") -> None:
        self._player, self._start, self._started = player, seed, time.perf_counter()
        self._starts = np.random.default_rng([seed, 1]) if starts == "new" else None
        self._known: dict[bytes, float] = {}
        self.best, self.weights = -math.inf, np.zeros(player.size)
        self.curve: list[list[float]] = []
        self.batches = self.episodes = 0

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def _returns(self, weights: Floats) -> Floats:
        if self._starts is not None:
            return self._player.play(weights, draw_starts(self._starts, len(weights))).returns
        new = {key: row for row in weights if (key := row.tobytes()) not in self._known}
        if new:
            played = self._player.returns(np.array(list(new.values())), [self._start])
            self._known.update(zip(new, played[:, 0], strict=True))
        return np.array([self._known[row.tobytes()] for row in weights])

    def __call__(self, weights: Floats) -> Floats:
        returns = self._returns(weights)
        self.batches, self.episodes = self.batches + 1, self.episodes + len(weights)
        if returns.max() > self.best:
            self.best, self.weights = float(returns.max()), weights[returns.argmax()].copy()
            self.curve.append([self.episodes, round(self.seconds, 3), round(self.best, 2)])
        return returns


def policy_run(
    env: str,
    method: str,
    seed: int,
    levels: int,
    budget: int,
    hidden: int,
    activation: str,
    engine: str = "fastest",
    starts: str = "fixed",
    gain: float | None = None,
    scale_actions: bool = False,
    **options: Any,
) -> Row:
    """`starts`, `gain` (on whitened inputs) and `scale_actions` vary what the paper leaves open."""
    shape = {"hidden": hidden, "activation": activation, "scale_actions": scale_actions}
    player = player_for(env, engine, **shape)
    if gain:
        scale_inputs(player, gain, np.random.default_rng([seed, 2]))
    bounds, ceiling = [(-1, 1)] * player.size, HIGHEST_RETURNS.get(env)
    kind = options.pop("search", "paper" if method == "ttopt-paper" else "adaptive")
    warm_up = _Tracker(player, seed)  # compiling is not timed
    maximize(warm_up, bounds, method=kind, levels=levels, budget=16, batched=True)
    player.steps = 0
    track = _Tracker(player, seed, starts)
    if method.startswith("ttopt"):
        search = functools.partial(
            maximize, track, bounds, method=kind, batched=True, target=ceiling, rng=seed
        )
        if (coarse_levels := options.pop("coarse_levels", None)) and budget > 1:
            options["x0"] = search(budget=budget // 2, levels=coarse_levels).x
        if track.best != ceiling:
            search(budget=budget - track.episodes, levels=levels, **options)
    else:
        rng, noisy = np.random.default_rng(seed), starts == "new"
        strategy = QuantizedStrategy(method, player.size, levels, rng, noisy=noisy, **options)
        while True:
            returns = track(strategy.ask()[: budget - track.episodes])
            if track.episodes == budget or track.best == ceiling:
                break
            strategy.tell(returns)
    spent = {"episodes": track.episodes, "steps": player.steps, "seconds": track.seconds}
    return {
        "train_return": track.best,
        "heldout_return": float(player.unseen_returns(track.weights[None], _UNSEEN)[0]),
        "engine": player.engine.name,
        **spent,
        "weights": player.size,
        "inputs": len(player.network.mean),
        "outputs": len(player.network.low),
        "batch": track.episodes / track.batches,
        "policy": to_bytes(player.policy(track.weights)),
        "curve": track.curve,
    }
