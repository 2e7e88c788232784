"""The rows that count steps and not episodes: `train`, and a baseline on its schedule."""

from typing import Any

import numpy as np

from experiments.common.baselines.quantized import Quantized
from experiments.common.policy_runs import EpisodeProblem
from ttopt_nb.rl.training.schedule import Trainer
from ttopt_nb.runtime.options import draw_seed
from ttopt_nb.support.arrays import Floats

_RACED_RESTARTS = 8  # with as many as `train`, a population would be judged after a few generations


def _trained(problem: EpisodeProblem, rng: np.random.Generator, **options: Any) -> Floats:
    assert problem.levels is not None
    trainer = Trainer(problem.player, problem.levels, problem.budget, rng, **options)
    for _ in trainer.run():
        pass
    return trainer.weights


def train(problem: EpisodeProblem, rng: np.random.Generator) -> Floats:
    """The search of `ttopt_nb.rl.train`, on the paper's network."""
    return _trained(problem, np.random.default_rng(draw_seed(rng)))


def raced(
    problem: EpisodeProblem, rng: np.random.Generator, baseline: Quantized, **scales: float
) -> Floats:
    """A baseline with `train`'s short episodes, shared starts, restarts and last race.

    The table gives it the baseline that did best on unseen starts.
    """
    rng = np.random.default_rng(draw_seed(rng))
    return _trained(
        problem,
        rng,
        searcher=lambda *_: baseline.start(problem, rng, **scales),
        most_restarts=_RACED_RESTARTS,
    )
