"""A model while it is being built, and how far it misses."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.fft import dct, idct

from ttopt_nb.models.contraction import (
    Packed,
    contract,
    deviation,
    effects,
    normalized,
    packed,
    unpacked,
)
from ttopt_nb.models.interpolation import interpolate
from ttopt_nb.models.modes import Chebyshev, Mode
from ttopt_nb.support.arrays import Floats


def root_mean_square(values: Floats) -> float:
    mantissas, exponent = normalized(values)
    return math.ldexp(math.sqrt(mantissas @ mantissas / len(values)), exponent)


def spread_of(values: Floats) -> float:
    """Their standard deviation, at any magnitude."""
    mantissas, exponent = normalized(values - values[0])
    return math.ldexp(mantissas.std(), exponent)


def _beyond_the_nodes(own_effects: Floats, probabilities: Floats) -> float:
    """The size of the Chebyshev terms that come after the last, from how the last ones decay."""
    coefficients = dct(own_effects.reshape(len(own_effects), -1), type=1, axis=0)
    quarter, sizes = (len(coefficients) - 1) // 4, []
    for end in len(coefficients) - quarter, len(coefficients):
        band = np.zeros_like(coefficients)
        band[end - quarter : end] = coefficients[end - quarter : end]
        sizes.append(math.sqrt(probabilities @ (idct(band, type=1, axis=0) ** 2).sum(axis=1)))
    decay = min(sizes[1] / sizes[0], 0.8) if sizes[0] else 0.8
    # The terms of all later quarters are lost, and once more folded onto those that are kept.
    return sizes[1] * decay * math.sqrt(2 / (1 - decay**2))


@dataclass(eq=False)
class Fit:
    modes: Sequence[Mode]
    train: Packed
    error: float = math.inf  # at random points, relative to the spread
    hidden_error: float = 0.0  # what other evidence shows that random points may miss
    is_mostly_exact: bool = False  # at the probes
    # For "minima" and "maxima": the miss at the model's own extreme.
    extreme_misses: dict[str, float] = field(default_factory=dict)

    @functools.cached_property
    def cores(self) -> list[Floats]:
        return unpacked(self.train)

    @functools.cached_property
    def _on_grid(self) -> bool:
        return not any(isinstance(mode, Chebyshev) for mode in self.modes)

    def at(self, places: Floats) -> Floats:
        """A variable that has a grid stands on its levels."""
        if self._on_grid:
            return contract(self.train, places.astype(np.int64))
        return interpolate(self.modes, self.cores, places)

    def deviation(self) -> float:
        return deviation(self.cores, [mode.level_probabilities() for mode in self.modes])

    @functools.cached_property
    def node_errors(self) -> Floats:
        """For each variable: the relative error that comes of its having too few nodes."""
        errors = np.zeros(len(self.modes))
        if not self._on_grid:
            probabilities = [mode.level_probabilities() for mode in self.modes]
            for variable, own in enumerate(effects(self.cores, probabilities)):
                if isinstance(self.modes[variable], Chebyshev):
                    errors[variable] = _beyond_the_nodes(own, probabilities[variable])
        return errors

    @property
    def node_error(self) -> float:
        return float(np.linalg.norm(self.node_errors))

    @property
    def largest_error(self) -> float:
        """By any of the evidence. Random points alone may overlook a step or a rare event."""
        return float(max(self.error, self.node_error, self.hidden_error))


def constant_fit(modes: Sequence[Mode], value: float) -> Fit:
    cores = [np.ones((1, mode.size, 1)) for mode in modes]
    return Fit(modes, packed([value * cores[0], *cores[1:]]))
