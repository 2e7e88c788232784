"""How a continuous strategy searches quantized weights in [-1, 1] (appendix B.5 of the paper)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from experiments.common.baselines.evolution import Strategy
from experiments.common.problem import Problem
from ttopt_nb.support.arrays import Floats

PENALTY = 0.1
Projection = Callable[[Floats, int, np.random.Generator], Floats]  # of genomes, onto levels


def cdf_projection(genomes: Floats, levels: int, rng: np.random.Generator) -> Floats:
    """Each level gets an equal share of the standard normal distribution: at 3 levels, a third."""
    level = np.minimum(ndtr(genomes) * levels, levels - 1).astype(int)
    return np.linspace(-1, 1, levels)[level]


def uniform_projection(genomes: Floats, levels: int, rng: np.random.Generator) -> Floats:
    """A gene outside [-1, 1] takes a random level, and one inside the nearest.

    The paper lets one inside keep its real value.
    """
    drawn = rng.integers(levels, size=genomes.shape)
    nearest = np.rint((genomes + 1) / 2 * (levels - 1))
    return np.linspace(-1, 1, levels)[np.where(np.abs(genomes) <= 1, nearest, drawn).astype(int)]


def quadratic_penalty(genomes: Floats) -> Floats:
    return PENALTY * np.square(np.maximum(np.abs(genomes) - 1, 0)).sum(axis=1)


class QuantizedStrategy:
    """Asks for quantized weights and is told their returns, which it maximizes.

    Where returns are noisy, survivors play again in each generation, so that luck does not last.
    """

    def __init__(
        self, strategy: Strategy, project: Projection, problem: Problem, rng: np.random.Generator
    ) -> None:
        if problem.levels is None:
            raise ValueError("this baseline needs a problem with levels")
        self._strategy, self._project, self._rng = strategy, project, rng
        self._levels, self._noisy = problem.levels, problem.noisy

    def ask(self) -> Floats:
        self._genomes = self._strategy.ask()
        return self._project(self._genomes, self._levels, self._rng)

    def tell(self, returns: Floats) -> None:
        self._strategy.tell(quadratic_penalty(self._genomes) - returns)
        if self._noisy:
            self._strategy.forget_scores()


@dataclass(frozen=True)
class Quantized:
    """A strategy as a method for policies. It starts at zero, with the task's population."""

    strategy: Callable[..., Strategy]
    projection: Projection

    def start(
        self, problem: Problem, rng: np.random.Generator, **scales: float
    ) -> QuantizedStrategy:
        zeros, population = np.zeros(len(problem.bounds)), problem.settings.population
        strategy = self.strategy(zeros, population=population, rng=rng, **scales)
        return QuantizedStrategy(strategy, self.projection, problem, rng)

    def __call__(self, problem: Problem, rng: np.random.Generator, **scales: float) -> None:
        strategy = self.start(problem, rng, **scales)
        while True:
            strategy.tell(-problem(strategy.ask()))
