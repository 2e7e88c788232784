"""What each mode of a model's tensor stands for: a variable, its levels, and its distribution.

A *place* says where a variable stands. On a list of values and on an even grid it is the level's
index, with a fraction between levels. On Chebyshev nodes it is the share of the variable's range.
"""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import roots_legendre

from ttopt_nb.models.scales import Scale
from ttopt_nb.support.arrays import Floats, Ints

CELLS = 4096  # of a real variable's range, for its probabilities; narrower towards the ends
FIRST_NODES, MOST_NODES = 9, 4097
_TAPS = 6  # even levels around a place, through which a polynomial is laid
_TAIL = 1e-3  # the probability on each side of a distribution's bulk
_FLAT_ABOVE = 0.2  # of the typical density: levels with more than this all count the same
_LEAST_IMPORTANCE = 1e-8


@functools.lru_cache(maxsize=64)
def chebyshev_shares(count: int) -> Floats:
    """From 0 to 1. Those of `2 * count - 1` hold these at every other index."""
    shares = np.sin(np.pi / 2 * (np.arange(count) / (count - 1))) ** 2
    shares.flags.writeable = False
    return shares


@functools.lru_cache(maxsize=64)
def _gauss_rule(count: int) -> tuple[Floats, Floats]:
    """On (0, 1), exact for polynomials below degree `2 * count`."""
    nodes, weights = roots_legendre(count)
    return (nodes + 1) / 2, weights / 2


def cell_edges() -> Floats:
    return chebyshev_shares(CELLS + 1)


def cell_centres() -> Floats:
    return chebyshev_shares(2 * CELLS + 1)[1::2]


@dataclass(frozen=True, eq=False)
class Mode:
    """Its methods are those of a variable whose places are the indices of its levels."""

    description: tuple[Any, ...]  # the entry of `bounds`, as a model's file has it
    size: int
    probabilities: Floats | None  # of the listed values or of the cells; None if uniform

    def nodes(self) -> Floats:
        """The places of the levels."""
        return np.arange(self.size, dtype=np.float64)

    def levels(self) -> Floats:
        """The variable's values there."""
        raise NotImplementedError

    def values(self, places: Floats) -> Floats:
        """At places that `drawn` or `nodes` gave."""
        return self.levels()[places.astype(np.int64)]

    def places(self, values: Floats) -> Floats:
        """NaN for a value that the variable cannot take."""
        raise NotImplementedError

    def shares(self, places: Floats) -> Floats:
        """How far along the variable's range these lie."""
        raise NotImplementedError

    def nearest(self, places: Floats) -> Ints:
        return np.rint(places).astype(np.int64)

    def taps(self, places: Floats) -> tuple[Ints, Floats]:
        """The (m,) first levels that count at these places, and (m, taps) weights from there on."""
        return self.nearest(places), np.ones((len(places), 1))

    def level_probabilities(self) -> Floats:
        raise NotImplementedError

    def quadrature(self) -> tuple[Floats, Floats]:
        """Places and weights that integrate the square of a model under the distribution."""
        return self.nodes(), self.level_probabilities()

    def drawn(self, chances: Floats) -> Floats:
        """The places at which the cumulative probability has these values."""
        digits = np.searchsorted(self.level_probabilities().cumsum(), chances, side="right")
        return np.minimum(digits, self.size - 1).astype(np.float64)

    def bulk(self) -> Floats:
        """The first and the last place, without the far tails of a distribution."""
        if self.probabilities is None:
            return self.nodes()[[0, -1]]
        return self.drawn(np.array([_TAIL, 1 - _TAIL]))

    def _densities(self, places: Floats) -> tuple[Floats, Floats]:
        """Beside each of `probabilities`, and at these places."""
        densities = self.level_probabilities()
        return densities, densities[self.nearest(places)]

    def importance(self, places: Floats) -> Floats:
        """How much a miss counts: 1 where the variable often is, and less in its tails."""
        if self.probabilities is None:
            return np.ones(len(places))
        densities, own = self._densities(places)
        order = np.argsort(densities)
        typical = densities[order[np.searchsorted(self.probabilities[order].cumsum(), 0.5)]]
        return np.asarray(np.sqrt(own / (_FLAT_ABOVE * typical)).clip(_LEAST_IMPORTANCE, 1.0))


@dataclass(frozen=True, eq=False)
class Listed(Mode):
    """Integers or choices."""

    listed: Floats  # rising; a label stands as its index
    ordered: bool

    def levels(self) -> Floats:
        return self.listed

    def places(self, values: Floats) -> Floats:
        digits = np.searchsorted((self.listed[1:] + self.listed[:-1]) / 2, values)
        nearest = self.listed[digits]
        slack = 1e-12 * (abs(nearest) + np.diff(self.listed).min(initial=1.0))
        return np.where(abs(values - nearest) <= slack, digits, np.nan)

    def shares(self, places: Floats) -> Floats:
        """Labels have no order, so any two are at least a whole range apart."""
        if not self.ordered or self.size == 1:
            return places
        span = self.listed[-1] - self.listed[0]
        return np.asarray((self.values(places) - self.listed[0]) / span)

    def level_probabilities(self) -> Floats:
        if self.probabilities is None:
            return np.full(self.size, 1 / self.size)
        return self.probabilities


@dataclass(frozen=True, eq=False)
class Real(Mode):
    scale: Scale

    def level_probabilities(self) -> Floats:
        """Of the stretch that is nearer to a level than to any other."""
        shares = self.shares(self.nodes())
        edges = np.concatenate([[0.0], (shares[1:] + shares[:-1]) / 2, [1.0]])
        if self.probabilities is None:
            return np.diff(edges)
        return np.diff(np.interp(edges, cell_edges(), np.append(0, self.probabilities.cumsum())))

    def _densities(self, places: Floats) -> tuple[Floats, Floats]:
        assert self.probabilities is not None
        densities = self.probabilities / np.diff(cell_edges())
        return densities, np.interp(self.shares(places), cell_centres(), densities)


@dataclass(frozen=True, eq=False)
class Even(Real):
    """A real variable on the levels that the caller asked for."""

    def levels(self) -> Floats:
        return self.scale.even_values(self.size)

    def places(self, values: Floats) -> Floats:
        return self.scale.shares(values) * (self.size - 1)

    def shares(self, places: Floats) -> Floats:
        return places / (self.size - 1)

    def taps(self, places: Floats) -> tuple[Ints, Floats]:
        """Lagrange's weights for the nearest levels."""
        count = min(_TAPS, self.size)
        firsts = places.astype(np.int64) - (count - 1) // 2
        firsts = np.minimum(np.maximum(firsts, 0), self.size - count)
        others, denominators = _lagrange_table(count)
        offsets = places - firsts
        return firsts, (offsets[:, None, None] - others).prod(axis=2) / denominators

    def level_probabilities(self) -> Floats:
        """Without a distribution, a grid's error counts all of its levels alike."""
        if self.probabilities is None:
            return np.full(self.size, 1 / self.size)
        return super().level_probabilities()

    def _densities(self, places: Floats) -> tuple[Floats, Floats]:
        """The end of a coarse grid stands for a wide stretch, and counts as that does."""
        own = self.level_probabilities() * (self.size - 1)
        return super()._densities(places)[0], own[self.nearest(places)]

    def quadrature(self) -> tuple[Floats, Floats]:
        cells = self.size - 1
        if self.probabilities is not None:
            return cell_centres() * cells, self.probabilities
        shares, weights = _gauss_rule(_TAPS)
        return (np.arange(cells)[:, None] + shares).ravel(), np.tile(weights / cells, cells)


@functools.cache
def _lagrange_table(count: int) -> tuple[Floats, Floats]:
    """For each of `count` levels: all the others, and the product of its distances to them."""
    taps = np.arange(count, dtype=np.float64)
    others = np.array([taps[taps != tap] for tap in taps])
    return others, (taps[:, None] - others).prod(axis=1)


@dataclass(frozen=True, eq=False)
class Chebyshev(Real):
    """A real variable on which the model is one polynomial, through all of its nodes."""

    def refined(self) -> "Chebyshev":
        """With a new node between every two."""
        return replace(self, size=2 * self.size - 1)

    def nodes(self) -> Floats:
        return chebyshev_shares(self.size)

    def levels(self) -> Floats:
        return self.scale.values(self.nodes())

    def values(self, places: Floats) -> Floats:
        return self.scale.values(places)

    def places(self, values: Floats) -> Floats:
        return self.scale.shares(values)

    def shares(self, places: Floats) -> Floats:
        return places

    def nearest(self, places: Floats) -> Ints:
        return super().nearest(np.arcsin(np.sqrt(places)) * (2 / np.pi * (self.size - 1)))

    def taps(self, places: Floats) -> tuple[Ints, Floats]:
        """The barycentric formula, which is stable for any number of these nodes."""
        gaps = places[:, None] - self.nodes()
        gaps[abs(gaps) < 1e-200] = 1e-200  # on a node, its weight then outweighs all others
        weights = 1 / gaps
        weights[:, 1::2] *= -1
        weights[:, :: self.size - 1] /= 2
        weights /= weights.sum(axis=1, keepdims=True)
        return np.zeros(len(places), np.int64), weights

    def quadrature(self) -> tuple[Floats, Floats]:
        if self.probabilities is not None:
            return cell_centres(), self.probabilities
        return _gauss_rule(self.size)

    def drawn(self, chances: Floats) -> Floats:
        if self.probabilities is None:
            return chances
        return np.interp(chances, np.append(0, self.probabilities.cumsum()), cell_edges())
