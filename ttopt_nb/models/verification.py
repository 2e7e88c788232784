"""What a model must stand before it is called a success. Its worst misses become pivots.

Random points alone prove little: a function's misses often lie in a small part of its box.
"""

import math

import numpy as np

from ttopt_nb.models.entries import Entries
from ttopt_nb.models.fit import Fit, root_mean_square
from ttopt_nb.models.misses import (
    EXTREMES,
    Suspects,
    measure_anew,
    try_extremes,
    worst_aside,
    worst_at,
    worst_entries,
    worst_of,
)
from ttopt_nb.models.pivoting import Pivots
from ttopt_nb.models.sampling import Sampler
from ttopt_nb.models.sharp_points import lines_through, sharp_points
from ttopt_nb.support.arrays import Ints

TESTS, EDGES = 768, 128  # random points, and corners and clusters
CHECKS = TESTS + EDGES + EXTREMES  # the usual calls that confirm a model
FEWEST_TESTS, _FEWEST_FOR_SUCCESS = 8, 64
# A rough function gets this share of its calls as random tests, and at least this count.
_ROUGH_SHARE, _ROUGH_TESTS = 0.016, 1536
_LARGE = 0.01  # of the spread: such a miss is no tail of a smooth function's error
_JUMP = 1e-3  # a pivot jumps up if an earlier one was below this share of it
_FLAT = 0.9  # a function is flat if this share of the probes have one value
_MANY_LINES = 1e9  # the grid's points, over those on the lines through one of them
_DETAILS = 1e3, 1e5  # sharp points stand out in what roundings to so many tolerances take away
_SHARP_STARTS = 12
_HIGH_RANK = 5  # few smooth functions have an exact rank as high as this


def _allowed_miss(tests: int) -> float:
    """The most that any one point may be missed by, in units of the tolerated error.

    So many tests overlook about `3 / tests` of the box. Misses of this size all over such a part
    would still leave the error within a few times the tolerance.
    """
    return 4 * math.sqrt(min(tests, TESTS))


class Verifier:
    """It holds one fit after another to the evidence, and asks more of a rough function.

    A step or a kink makes a model right at most points and far off at a few, which no number of
    tests is sure to meet. So such a function gets many. If it takes those to find a miss, or if
    a fit of high rank was exact but for a few points, the function is taken to hide more, however
    many tests its last fit stands.
    """

    def __init__(self, entries: Entries, sampler: Sampler, tolerance: float) -> None:
        self._entries, self._sampler, self._tolerance = entries, sampler, tolerance
        self._surprised = False  # by a large miss of a fit that was right at the probes
        self._hiding_miss = 0.0  # the last of a kind of which there may be more
        # Then a step or a kink shows in the Chebyshev coefficients, and cannot hide.
        self._all_on_nodes = len(sampler.on_nodes) == len(entries.modes)
        self.confirmed = False  # the budget had enough tests for the latest fit

    def is_rough(self, fit: Fit, pivots: Pivots) -> bool:
        """A smooth function is nowhere flat, and its pivots shrink soon and steadily."""
        values = self._sampler.probes.values
        if self._surprised or np.mean(values == np.median(values)) > _FLAT:
            return True
        if self._all_on_nodes:
            return False
        gains = pivots.gains() / self._sampler.spread
        smallest_before = np.fmin.accumulate(gains, axis=1)
        many_huge = (gains > 1).sum(axis=1) >= _HIGH_RANK  # larger than the spread itself
        jump_up = (gains > _LARGE) & (smallest_before < _JUMP * gains)
        no_small = (pivots.ranks >= _HIGH_RANK) & (smallest_before[:, -1] > _JUMP * _LARGE)
        return bool(many_huge.any() or jump_up.any() or (fit.is_mostly_exact and no_small.any()))

    def refutation(self, fit: Fit, pivots: Pivots) -> Suspects | None:
        """The points that show a fit to be wrong, or None. Evidence that is free comes first."""
        rough = self.is_rough(fit, pivots)
        tests, edges, neighbours = self._affordable_counts(rough)
        suspects = self.among_known_points(fit, tests)
        tested = suspects is None and tests >= FEWEST_TESTS
        if tested:
            suspects = self._among_new_points(fit, pivots, tests, edges, neighbours)

        if suspects is not None:
            miss = suspects.misses[0] / self._sampler.spread
            if miss > _LARGE or fit.is_mostly_exact:
                self._surprised = True
                isolated = miss > _LARGE and fit.is_mostly_exact
                if (rough and tested) or (isolated and pivots.ranks.max() >= _HIGH_RANK):
                    self._hiding_miss = miss
        elif not self._all_on_nodes:
            overlooked = self._hiding_miss / math.sqrt(max(tests, 1))
            fit.hidden_error = max(fit.hidden_error, overlooked)
        return suspects

    def _affordable_counts(self, rough: bool) -> list[int]:
        """Of random points, of corners and clusters, and of the pivots' neighbours."""
        entries = self._entries
        counts, fewest = np.array([TESTS, EDGES, 0]), _FEWEST_FOR_SUCCESS
        if rough:
            tests = max(int(_ROUGH_SHARE * entries.nfev), _ROUGH_TESTS)
            tests = min(tests, self._sampler.largest_sample)
            counts, fewest = np.array([tests, 2 * tests, 2 * tests]), tests // 2
        share = min(max(entries.unspent - EXTREMES, 0) / counts.sum(), 1.0)
        self.confirmed = bool(share * counts[0] >= fewest)
        return [int(share * count) for count in counts]

    def _refutes(self, fit: Fit, suspects: Suspects, tests: int) -> bool:
        hidden = suspects.misses[0] / self._sampler.spread / _allowed_miss(max(tests, 1))
        fit.hidden_error = max(fit.hidden_error, hidden)
        return not hidden <= self._tolerance

    def among_known_points(self, fit: Fit, tests: int) -> Suspects | None:
        """The calls already made that refute a fit on the present grid. They raise its error."""
        suspects = worst_entries(fit, self._entries, self._sampler)
        if self._refutes(fit, suspects, tests):
            return suspects
        if len(self._sampler.aside.values):
            suspects = worst_aside(fit, self._sampler)
            if self._refutes(fit, suspects, tests):
                return suspects
        return None

    def _among_new_points(
        self, fit: Fit, pivots: Pivots, tests: int, edges: int, neighbours: int
    ) -> Suspects | None:
        entries, sampler = self._entries, self._sampler
        extremes = try_extremes(fit, entries, sampler)
        unusual = [extremes, sampler.edges(edges)]
        if neighbours:
            unusual.append(sampler.neighbours(pivots.points(), neighbours))
        suspects = worst_at(np.vstack(unusual), fit, entries, sampler)
        if self._refutes(fit, suspects, tests):
            return suspects

        lines = self._lines_to_test(fit, pivots, extremes)[: entries.unspent - tests]
        if len(lines):
            suspects = worst_at(lines, fit, entries, sampler)
            if self._refutes(fit, suspects, tests):
                return suspects

        sample, misses = measure_anew(fit, tests, sampler)
        suspects = worst_of(sample, misses)
        if self._refutes(fit, suspects, tests) or not fit.error <= self._tolerance:
            sampler.probes = sampler.probes.joined(sample)  # they steer now, so new ones will judge
            return suspects
        return None

    def _lines_to_test(self, fit: Fit, pivots: Pivots, extremes: Ints) -> Ints:
        """Through extremes and sharp points; none on a grid so large that lines do not count."""
        sizes, sampler = self._entries.sizes, self._sampler
        countless = np.log(sizes).sum() > math.log(_MANY_LINES * sizes.sum())
        if self._all_on_nodes or countless or pivots.ranks.max() < _HIGH_RANK:
            return extremes[:0]
        points, ranges, starts = [extremes], sampler.bulk(), pivots.points()
        starts = starts[:: len(starts) // _SHARP_STARTS + 1].clip(*ranges.T)
        magnitude = max(root_mean_square(sampler.random_values), sampler.spread)
        for factor in _DETAILS:
            coarser = min(factor * self._tolerance, _LARGE) * sampler.spread / magnitude
            points.append(sharp_points(fit.cores, coarser, starts, ranges))
        return lines_through(np.unique(np.vstack(points), axis=0), ranges)
