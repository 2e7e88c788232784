"""How a continuous strategy searches quantized weights in [-1, 1] (appendix B.5 of the paper)."""

import numpy as np
from scipy.special import ndtr

from ttopt_nb.baselines.evolution import make_strategy
from ttopt_nb.jit import Floats

PENALTY = 0.1


def cdf_projection(genomes: Floats) -> Floats:
    """-1, 0 or 1, by the third of the standard normal distribution that a gene falls in."""
    share = ndtr(genomes)
    return 1.0 * (share >= 2 / 3) - 1.0 * (share <= 1 / 3)


def uniform_projection(genomes: Floats, levels: int, rng: np.random.Generator) -> Floats:
    """A random level for a gene outside [-1, 1]. As in the paper, one inside stays continuous."""
    drawn = np.linspace(-1, 1, levels)[rng.integers(levels, size=genomes.shape)]
    return np.where(np.abs(genomes) <= 1, genomes, drawn)


def quadratic_penalty(genomes: Floats) -> Floats:
    return PENALTY * np.square(np.maximum(np.abs(genomes) - 1, 0)).sum(axis=1)


class QuantizedStrategy:
    """Asks for quantized weights and is told their returns, which it maximizes.

    Where returns are `noisy`, survivors play again in each generation, so that luck does not last.
    """

    def __init__(
        self,
        name: str,
        size: int,
        levels: int,
        rng: np.random.Generator,
        population: int,
        noisy: bool = False,
        **scales: float,
    ) -> None:
        self._levels, self._rng, self._noisy = levels, rng, noisy
        self._strategy = make_strategy(name, np.zeros(size), population, rng, **scales)

    def ask(self) -> Floats:
        self._genomes = self._strategy.ask()
        if self._levels == 3:
            return cdf_projection(self._genomes)
        return uniform_projection(self._genomes, self._levels, self._rng)

    def tell(self, returns: Floats) -> None:
        self._strategy.tell(quadratic_penalty(self._genomes) - returns)
        if self._noisy:
            self._strategy.forget_scores()
