"""The one driver of the `cma` package: for the polish, noise, training and the baselines."""

import math
from typing import Any

import numpy as np

from ttopt_nb.support.arrays import Floats

_MOST_FOR_FULL_COVARIANCE = 200
_QUICK_RATE, _QUICK_DAMPING = 0.02, 10


def ranks_of(scores: Floats) -> Floats:
    return np.searchsorted(np.sort(scores), scores).astype(float)


def usual_population(dimension: int) -> int:
    return 4 + int(3 * math.log(dimension))


class CmaEs:
    """It minimizes, prints nothing, writes nothing and draws only from `rng`.

    Only the order of the scores reaches it, and of a large covariance it keeps the diagonal. An
    `unmodified` one does neither, and has the package's own rules for when it has `converged`.
    One that `adapts_quickly` is for noisy runs of a few hundred generations: it renews a full
    covariance within about 50 of them, and keeps its step wide.
    """

    def __init__(
        self,
        mean: Floats,
        sigma: float,
        size: int,
        rng: np.random.Generator,
        unmodified: bool = False,
        adapts_quickly: bool = False,
    ) -> None:
        import cma

        options: dict[str, Any] = {"verbose": -9, "verb_log": 0, "signals_filename": ""}
        options |= {"seed": math.nan, "randn": lambda *shape: rng.standard_normal(shape)}
        # From 300 variables up, the default rule for the step draws from NumPy's global state.
        options |= {"AdaptSigma": cma.sigma_adaptation.CMAAdaptSigmaCSA, "popsize": size}
        if not unmodified:
            options["CMA_diagonal"] = len(mean) > _MOST_FOR_FULL_COVARIANCE
        if adapts_quickly and len(mean) <= _MOST_FOR_FULL_COVARIANCE:
            usual_rate = size / (2 * len(mean) ** 2)
            options["CMA_rankmu"] = max(_QUICK_RATE / usual_rate, 1.0)
            options["CSA_dampfac"] = _QUICK_DAMPING
        self._strategy = cma.CMAEvolutionStrategy(mean, sigma, options)
        self._unmodified = unmodified

    @property
    def mean(self) -> Floats:
        return np.array(self._strategy.mean)

    @property
    def converged(self) -> bool:
        return bool(self._strategy.stop())

    def ask(self) -> Floats:
        self._samples = self._strategy.ask()
        return np.array(self._samples)

    def steps_of(self, normals: Floats) -> Floats:
        """Standard normal rows, as steps from the mean under the present covariance."""
        strategy = self._strategy
        shaped = np.array([strategy.sm.transform(row) for row in normals])
        return strategy.sigma * strategy.sigma_vec.scaling * shaped

    def tell(self, scores: Floats) -> None:
        told = np.nan_to_num(scores, posinf=1e300) if self._unmodified else ranks_of(scores)
        self._strategy.tell(self._samples, told.tolist())

    def is_sound(self, narrowest: float, widest: float, condition: float) -> bool:
        """Whether its longest step and its covariance's condition are within these."""
        strategy = self._strategy
        return narrowest < strategy.stds.max() < widest and strategy.condition_number <= condition
