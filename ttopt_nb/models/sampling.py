"""The points that a model is held to: random ones, and those at which misses like to hide."""

import math
from typing import NamedTuple

import numpy as np

from ttopt_nb.models.entries import Entries
from ttopt_nb.models.fit import Fit, root_mean_square, spread_of
from ttopt_nb.models.modes import Chebyshev
from ttopt_nb.support.arrays import Floats, Ints

_MOST_SAMPLE_NUMBERS, _SMALLEST_LIMIT = 2**22, 1024


class Sample(NamedTuple):
    places: Floats  # (m, d)
    values: Floats

    def joined(self, other: "Sample") -> "Sample":
        return Sample(np.vstack([self.places, other.places]), np.append(self.values, other.values))


class Sampler:
    """Random points are of two kinds: *probes* steer the cross, and *tests* judge it.

    `spread` is the function's standard deviation, which is the unit of all errors.
    Each kind of point has its own stream, so that a run with a larger budget asks for the same
    probes, and a journal serves it.
    """

    def __init__(self, entries: Entries, seed: int) -> None:
        self._entries = entries
        self._probe_rng, self._test_rng, self._edge_rng = np.random.default_rng(seed).spawn(3)
        modes = list(enumerate(entries.modes))
        self.on_nodes = [variable for variable, mode in modes if isinstance(mode, Chebyshev)]
        self._distributed = [variable for variable, mode in modes if mode.probabilities is not None]
        self.aside = Sample(np.empty((0, len(modes))), np.empty(0))  # calls that are no entries
        self.probes = self.aside
        self.random_values = np.empty(0)
        self.spread = self._sampled_spread = 0.0
        self._spread_limit = math.inf
        self.largest_sample = max(_MOST_SAMPLE_NUMBERS // len(modes), _SMALLEST_LIMIT)

    def _drawn(self, chances: Floats) -> Floats:
        sizes = self._entries.sizes
        places = np.minimum(np.floor(chances * sizes), sizes - 1)
        for variable in {*self.on_nodes, *self._distributed}:
            places[:, variable] = self._entries.modes[variable].drawn(chances[:, variable])
        return places

    def nearest(self, places: Floats) -> Ints:
        digits = places.astype(np.int64)
        for variable in self.on_nodes:
            digits[:, variable] = self._entries.modes[variable].nearest(places[:, variable])
        return digits

    def places_of(self, digits: Ints) -> Floats:
        places = digits.astype(np.float64)
        for variable in self.on_nodes:
            places[:, variable] = self._entries.modes[variable].nodes()[digits[:, variable]]
        return places

    def importances(self, places: Floats) -> Floats:
        product = np.ones(len(places))
        for variable in self._distributed:
            product *= self._entries.modes[variable].importance(places[:, variable])
        return product

    def at(self, places: Floats) -> Sample:
        entries = self._entries
        if not self.on_nodes:
            return Sample(places, entries.values[entries.find_points(self.nearest(places))])
        columns = [mode.values(own) for mode, own in zip(entries.modes, places.T, strict=True)]
        sample = Sample(places, entries.evaluate_aside(np.column_stack(columns)))
        self.aside = self.aside.joined(sample)
        return sample

    def known_values(self) -> Floats:
        """Of all calls."""
        return np.append(self._entries.values[: self._entries.count], self.aside.values)

    def _random(self, rng: np.random.Generator, count: int) -> Sample:
        sample = self.at(self._drawn(rng.random((count, len(self._entries.sizes)))))
        self.random_values = np.append(self.random_values, sample.values)
        self._sampled_spread = spread_of(self.random_values) or spread_of(self.known_values())
        self.spread = min(self._sampled_spread, self._spread_limit)
        return sample

    def add_probes(self, count: int) -> None:
        if count > 0:
            self.probes = self.probes.joined(self._random(self._probe_rng, count))

    def tests(self, count: int) -> Sample:
        return self._random(self._test_rng, count)

    def correct_spread(self, fit: Fit) -> None:
        """A rare event that one random point met, or none, may be much rarer than it seems.

        A model that has found the event knows better.
        """
        values = self.random_values
        if np.ptp(values) >= spread_of(values) * math.sqrt(len(values)) / 2:  # a few values rule
            deviation = fit.deviation()
            found = deviation > 1e-12 * abs(np.median(values))
            self._spread_limit = 2 * deviation if found else math.inf
            self.spread = min(self._sampled_spread, self._spread_limit)

    def relative_error(self, misses: Floats) -> float:
        if not np.isfinite(misses).all():
            return math.inf
        return root_mean_square(misses) / self.spread if self.spread else 0.0

    def bulk(self) -> Ints:
        """(d, 2): each variable's first and last digit, without the tails of a distribution."""
        sizes = self._entries.sizes
        ends = np.column_stack([0 * sizes, sizes - 1])
        for variable in self._distributed:
            mode = self._entries.modes[variable]
            ends[variable] = mode.nearest(mode.bulk())
        return ends

    def _in_bulk(self, chances: Floats) -> Ints:
        ends = self.bulk()
        return self.nearest(self._drawn(chances)).clip(ends[:, 0], ends[:, 1])

    def edges(self, count: int) -> Ints:
        """(count, d) digits that random points seldom have: corners, and clusters.

        In a cluster the variables on each side of a cut stand close together, often near an end of
        their ranges. That is where sums, maxima and differences take their rare values.
        """
        rng, dimension = self._edge_rng, len(self._entries.sizes)
        corner_count = count // 3
        corners: np.ndarray
        if 2**dimension <= corner_count:
            corners = np.indices([2] * dimension).reshape(dimension, -1).T
        else:
            corners = rng.random((corner_count, dimension)) < rng.random((corner_count, 1))
        count -= len(corners)
        centres = rng.uniform(-0.1, 1.1, (count, 2)).clip(0, 1)
        centres[::2, 1] = centres[::2, 0]
        widths = rng.random((count, 2)) ** 3
        sides = (np.arange(dimension) >= rng.integers(dimension, size=(count, 1))).astype(np.int64)
        rows, offsets = np.arange(count)[:, None], rng.uniform(-1, 1, (count, dimension))
        clusters = (centres[rows, sides] + widths[rows, sides] * offsets).clip(0, 1)
        return self._in_bulk(np.vstack([corners, clusters]))

    def neighbours(self, points: Ints, count: int) -> Ints:
        """(count, d) digits near these. Where pivots crowd, a function has more to hide.

        Each joins the beginning of one point to the end of another, trades the places of two
        variables, and moves two variables by a level.
        """
        rng, sizes, rows = self._edge_rng, self._entries.sizes, np.arange(count)
        parents = np.vstack([points, self.bulk().T])[rng.integers(len(points) + 2, size=(2, count))]
        before = np.arange(len(sizes)) < rng.integers(2 * len(sizes), size=(count, 1))
        digits = np.where(before, parents[0], parents[1])
        one, other, *moved = rng.integers(len(sizes), size=(4, count))
        digits[rows, one], digits[rows, other] = digits[rows, other], digits[rows, one]
        for variables in moved:
            digits[rows, variables] += rng.integers(-1, 2, count)
        return np.asarray(digits.clip(*self.bulk().T))
