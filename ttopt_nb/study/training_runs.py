"""Single runs judged on unseen starts, for `rl_heldout.py`, `rl_package.py`, `rl_finetune.py`."""

import functools
import time
from typing import Any

import numpy as np

from ttopt_nb import maximize
from ttopt_nb.baselines.constraints import QuantizedStrategy
from ttopt_nb.jit import Floats
from ttopt_nb.rl import ars
from ttopt_nb.rl.plain import unseen_returns
from ttopt_nb.rl.policy import to_bytes
from ttopt_nb.rl.problem import UNSEEN_STARTS, PolicyProblem
from ttopt_nb.rl.tasks import make_env
from ttopt_nb.rl.training import Trainer
from ttopt_nb.run import draw_seed
from ttopt_nb.study.records import Row

_FIXED_STARTS = range(7)


def _judged(env: str, problem: PolicyProblem, weights: Floats, score: float, started: float) -> Row:
    seconds, policy = time.perf_counter() - started, problem.policy(weights)
    return {
        "train_return": float(score),
        "heldout_return": float(unseen_returns(env, policy, 50).mean()),
        "episodes": problem.episodes,
        "steps": problem.steps,
        "seconds": seconds,
        "policy": to_bytes(policy),
    }


def heldout_run(env: str, method: str, seed: int, levels: int, budget: int, **options: Any) -> Row:
    """`train`, or a baseline under the same racing and validation with `lineages` of its own."""
    problem, rng = PolicyProblem(env, scale_actions=True), np.random.default_rng(draw_seed(seed))
    if method == "ttopt":
        trainer = Trainer(problem, levels, budget, rng)
    else:
        lineages = options.pop("lineages")

        def searcher(*_: Any) -> QuantizedStrategy:
            return QuantizedStrategy(method, problem.size, levels, rng, noisy=True, **options)

        trainer = Trainer(problem, levels, budget, rng, searcher, lineages)
    started = time.perf_counter()
    for _ in trainer.run():
        pass
    return _judged(env, problem, trainer.weights, trainer.score, started) | {"curve": trainer.curve}


def package_run(env: str, method: str, seed: int, levels: int, budget: int, rank: int) -> Row:
    """The `ttopt` package under the paper's protocol. `budget` counts episodes."""
    import ttopt

    problem, started = PolicyProblem(env, starts=[seed]), time.perf_counter()
    peer = ttopt.TTOpt(problem, problem.size, a=-1.0, b=1.0, n=levels, evals=budget)
    peer.optimize(rank, seed=seed, is_max=True)
    return _judged(env, problem, peer.x_opt, peer.y_opt, started)


def finetune_run(
    env: str,
    method: str,
    seed: int,
    budget: int,
    alpha: float,
    start: Row,
    unseen: int,
    env_options: Row,
) -> Row:
    """Tune a linear policy at 2^8 levels, within `alpha` deviations of its weights.

    `start` has the "published" policy's `matrix`, `mean` and `deviation`, or ARS's settings.
    `budget` counts candidates, each of which plays seven episodes.
    """
    task = functools.partial(make_env, env, **env_options) if env_options else env
    problem = PolicyProblem(task, policy="unbounded", starts=_FIXED_STARTS)
    started = time.perf_counter()
    if method == "published":
        ars.whiten(problem, np.array(start["mean"]), np.array(start["deviation"]))
        before: Floats = np.ravel(start["matrix"])
    else:
        before = ars.train_ars(problem, rng=np.random.default_rng(seed), **start)
    bounds = before[:, None] + alpha * before.std() * np.array([-1, 1])
    own = float(problem(before[None])[0])
    tuned = maximize(problem, bounds, levels=2**8, x0=before, budget=budget, batched=True, rng=seed)
    # An even number of levels leaves the original off the grid, so it may stay the best.
    after = tuned.x if tuned.fun > own else before
    spent = {
        "episodes": problem.episodes,
        "steps": problem.steps,
        "seconds": time.perf_counter() - started,
    }
    heldout = problem._returns(np.array([before, after]), UNSEEN_STARTS[:unseen]).mean(axis=1)
    return {
        "train_before": own,
        "train_return": max(own, tuned.fun) if tuned.success else own,
        "heldout_before": float(heldout[0]),
        "heldout_return": float(heldout[1]),
        **spent,
        "policy": to_bytes(problem.policy(after)),
    }
