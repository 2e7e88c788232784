"""Single runs judged on unseen starts, for `rl_heldout.py`, `rl_package.py`, `rl_finetune.py`."""

import functools
import time
from typing import Any

import numpy as np

from ttopt_nb import maximize
from ttopt_nb.baselines.constraints import QuantizedStrategy
from ttopt_nb.jit import Floats
from ttopt_nb.rl import ars
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.policy import to_bytes
from ttopt_nb.rl.rollouts.plain import unseen_returns
from ttopt_nb.rl.tasks import make_env
from ttopt_nb.rl.training.proposals import MutationSearcher
from ttopt_nb.rl.training.schedule import Trainer
from ttopt_nb.runtime.options import draw_seed
from ttopt_nb.study.auto_runs import time_the_engine
from ttopt_nb.study.policy_runs import player_for, scale_inputs
from ttopt_nb.study.records import Row

_FIXED_STARTS, _PAPER_RANK = range(7), 3
SEARCHERS: dict[str, Any] = {
    "train-unsifted": functools.partial(MutationSearcher, sifted=False),
    # The names that released scripts use stand for `train` itself.
    **dict.fromkeys(["train", "ttopt", "train-rank-1", "train-mutations"], MutationSearcher),
}


def _judged(env: str, player: Player, weights: Floats, score: float, started: float) -> Row:
    seconds, policy = time.perf_counter() - started, player.policy(weights)
    return {
        "train_return": float(score),
        "heldout_return": float(unseen_returns(env, policy, 50).mean()),
        "episodes": player.episodes,
        "steps": player.steps,
        "seconds": seconds,
        "engine": player.engine.name,
        "policy": to_bytes(policy),
    }


def heldout_run(
    env: str,
    method: str,
    seed: int,
    levels: int,
    budget: int,
    engine: str = "fastest",
    **options: Any,
) -> Row:
    """`train`; a control of it; or a baseline under the same racing and validation.

    A baseline has `restarts` of its own. With a `gain`, any of them trains a linear policy on
    inputs that are whitened and then multiplied by it.
    """
    gain, rng = options.pop("gain", None), np.random.default_rng(draw_seed(seed))
    player = player_for(env, engine, scale_actions=True, policy="linear" if gain else "toeplitz")
    if gain:
        scale_inputs(player, gain, rng)
    if method in SEARCHERS:
        trainer = Trainer(player, levels, budget, rng, SEARCHERS[method])
    else:
        restarts = options.pop("lineages", None) or options.pop("restarts")  # the released name

        def searcher(*_: Any) -> QuantizedStrategy:
            return QuantizedStrategy(method, player.size, levels, rng, noisy=True, **options)

        trainer = Trainer(player, levels, budget, rng, searcher, restarts)
    simulated = time_the_engine(player)
    started = time.perf_counter()
    for _ in trainer.run():
        pass
    outside = 1 - sum(simulated) / (time.perf_counter() - started)
    row = _judged(env, player, trainer.weights, trainer.score, started)
    return row | {"curve": trainer.curve, "outside_simulator": outside}


def package_run(
    env: str, method: str, seed: int, levels: int, budget: int, rank: int, engine: str = "fastest"
) -> Row:
    """The `ttopt` package under the paper's protocol. `budget` counts episodes."""
    import ttopt

    player, started = player_for(env, engine), time.perf_counter()
    peer = ttopt.TTOpt(
        lambda weights: player.returns(weights, [seed])[:, 0],
        player.size,
        a=-1.0,
        b=1.0,
        n=levels,
        evals=budget,
    )
    peer.optimize(rank, seed=seed, is_max=True)
    return _judged(env, player, peer.x_opt, peer.y_opt, started)


def ars_run(
    env: str, method: str, seed: int, budget: int, engine: str = "fastest", **settings: Any
) -> Row:
    """A `start` for `finetune_run`, trained once for every search. `budget` counts steps."""
    player, started = player_for(env, engine, policy="unbounded"), time.perf_counter()
    weights = ars.train_ars(player, budget, np.random.default_rng(seed), **settings)
    mean, gain = player.network.mean, player.network.gain
    return {
        "matrix": weights.reshape(-1, len(mean)).tolist(),
        "mean": mean.tolist(),
        "deviation": np.divide(1, gain, out=np.zeros_like(gain), where=gain > 0).tolist(),
        "episodes": player.episodes,
        "steps": player.steps,
        "seconds": time.perf_counter() - started,
        "engine": player.engine.name,
    }


def finetune_run(
    env: str,
    method: str,
    seed: int,
    budget: int,
    alpha: float,
    start: Row,
    unseen: int,
    env_options: Row,
    engine: str = "fastest",
    search: str = "adaptive",
) -> Row:
    """Tune a linear policy at 2^8 levels, within `alpha` deviations of its weights.

    `start` has a policy's `matrix`, `mean` and `deviation`, or ARS's settings to train one.
    `budget` counts candidates, each of which plays seven episodes. The adaptive search starts at
    the original and keeps it unless it finds better; the published one returns its own best.
    """
    task = functools.partial(make_env, env, **env_options) if env_options else env
    player = player_for(task, engine, policy="unbounded")
    started = time.perf_counter()
    if "matrix" in start:
        ars.whiten(player, np.array(start["mean"]), np.array(start["deviation"]))
        before: Floats = np.ravel(start["matrix"])
    else:
        before = ars.train_ars(player, rng=np.random.default_rng(seed), **start)
    bounds = before[:, None] + alpha * before.std() * np.array([-1, 1])

    def objective(weights: Floats) -> Floats:
        return player.returns(weights, _FIXED_STARTS).mean(axis=1)

    own = float(objective(before[None])[0])
    how: Row = {"x0": before} if search == "adaptive" else {"method": search, "rank": _PAPER_RANK}
    tuned = maximize(objective, bounds, levels=2**8, budget=budget, batched=True, rng=seed, **how)
    # An even number of levels leaves the original off the grid, so it may stay the best.
    kept = not tuned.success or (search == "adaptive" and own >= tuned.fun)
    after = before if kept else tuned.x
    spent = {
        "episodes": player.episodes,
        "steps": player.steps,
        "seconds": time.perf_counter() - started,
        "engine": player.engine.name,
    }
    heldout = player.unseen_returns(np.array([before, after]), unseen)
    return {
        "train_before": own,
        "train_return": own if kept else tuned.fun,
        "heldout_before": float(heldout[0]),
        "heldout_return": float(heldout[1]),
        **spent,
        "policy": to_bytes(player.policy(after)),
    }
