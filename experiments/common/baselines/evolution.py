"""GA, openES and CMA-ES over unbounded genomes. Each minimizes through `ask` and `tell`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.stats import rankdata

from experiments.common.baselines.cube import UnitCube
from experiments.common.problem import Problem
from ttopt_nb.runtime.cma import CmaEs
from ttopt_nb.support.arrays import Floats

_SIGMA_DECAY = 0.999  # each generation


class Strategy(Protocol):
    def ask(self) -> Floats: ...
    def tell(self, scores: Floats) -> None: ...
    def forget_scores(self) -> None:
        """Scores so far no longer count. Only a strategy that keeps scores has anything to do."""
        return None


class GeneticAlgorithm(Strategy):
    """The best tenth survive; a child is a uniform crossover of two of them, plus noise."""

    def __init__(self, start: Floats, sigma: float, population: int, rng: np.random.Generator):
        self._sigma, self._population, self._rng = sigma, population, rng
        self._elite, self._elite_scores = start[None], np.array([np.inf])
        self._stale = False

    def forget_scores(self) -> None:
        self._stale = True

    def ask(self) -> Floats:
        mothers, fathers = self._rng.choice(self._elite, (2, self._population))
        crossed = np.where(self._rng.random(mothers.shape) < 0.5, mothers, fathers)
        self._children = self._rng.normal(crossed, self._sigma)
        if self._stale:  # the survivors compete again
            self._children[: len(self._elite)] = self._elite
            self._elite_scores, self._stale = np.full(len(self._elite), np.inf), False
        return self._children

    def tell(self, scores: Floats) -> None:
        scores = np.concatenate([scores, self._elite_scores])
        best = np.argsort(scores, kind="stable")[: max(self._population // 10, 1)]
        self._elite = np.vstack([self._children, self._elite])[best]
        self._elite_scores = scores[best]
        self._sigma *= _SIGMA_DECAY


class OpenES(Strategy):
    """Adam on a gradient estimated from mirrored Gaussian samples and centred ranks."""

    def __init__(
        self, start: Floats, sigma: float, population: int, rng: np.random.Generator, step: float
    ):
        self._mean, self._sigma, self._step = start.copy(), sigma, step
        self._population, self._rng = population, rng
        self._moments, self._generation = np.zeros((2, len(start))), 0

    def ask(self) -> Floats:
        half = self._rng.standard_normal((self._population // 2, len(self._mean)))
        mean_itself = np.zeros((self._population % 2, len(self._mean)))
        self._noise = np.vstack([half, -half, mean_itself])
        return self._mean + self._sigma * self._noise

    def tell(self, scores: Floats) -> None:
        shaped = (rankdata(scores) - 1) / (len(scores) - 1) - 0.5
        gradient = shaped @ self._noise / (len(scores) * self._sigma)
        self._generation += 1
        decay = np.array([[0.9], [0.999]])
        self._moments = decay * self._moments + (1 - decay) * np.array([gradient, gradient**2])
        first, second = self._moments / (1 - decay**self._generation)
        self._mean -= self._step * first / (np.sqrt(second) + 1e-8)
        self._sigma *= _SIGMA_DECAY


class RestartedCmaEs(Strategy):
    """The `cma` package, started again from a new mean whenever it has converged."""

    def __init__(self, start: Floats, sigma: float, population: int, rng: np.random.Generator):
        self._sigma, self._population, self._rng = sigma, population, rng
        self._strategy = CmaEs(start, sigma, population, rng, unmodified=True)

    def ask(self) -> Floats:
        return self._strategy.ask()

    def tell(self, scores: Floats) -> None:
        self._strategy.tell(scores)
        if self._strategy.converged:
            mean = self._rng.normal(self._strategy.mean, self._sigma)
            self._strategy = CmaEs(mean, self._sigma, self._population, self._rng, unmodified=True)


@dataclass(frozen=True)
class Evolution:
    """A strategy as a method for functions. It starts at a random point; scales are box widths."""

    strategy: Callable[..., Strategy]

    def __call__(self, problem: Problem, rng: np.random.Generator, **scales: float) -> None:
        cube, population = UnitCube(problem), problem.settings.population
        start = rng.random(cube.dimension)
        strategy = self.strategy(start, population=population, rng=rng, **scales)
        while True:
            strategy.tell(cube(strategy.ask()))
