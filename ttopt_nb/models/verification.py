"""What a model must stand before it is called a success. Its worst misses become pivots.

Random points alone prove little: a function's misses often lie in a small part of its box.
"""

import math
from typing import NamedTuple

import numpy as np

from ttopt_nb.jit import Floats, Ints
from ttopt_nb.models.contraction import contract
from ttopt_nb.models.entries import Entries
from ttopt_nb.models.fit import Fit
from ttopt_nb.models.optima import descend
from ttopt_nb.models.pivoting import Pivots
from ttopt_nb.models.sampling import Sample, Sampler

TESTS, EDGES = 768, 128  # random points, and corners and clusters
EXTREMES = 4  # half of them minima
FEWEST_TESTS, _FEWEST_FOR_SUCCESS = 8, 64
_SUSPECTS = 4
# A rough function gets this share of its calls as random tests, and at least this count.
_ROUGH_SHARE, _ROUGH_TESTS = 0.016, 1536
_LARGE = 0.01  # of the spread: such a miss is no tail of a smooth function's error
_JUMP = 1e-3  # a pivot jumps up if an earlier one was below this share of it
_FLAT = 0.9  # a function is flat if this share of the probes have one value
_HIGH_RANK = 5  # few smooth functions have an exact rank as high as this


class Suspects(NamedTuple):
    """The points that a model misses most, the worst first."""

    sample: Sample
    misses: Floats


def _allowed_miss(tests: int) -> float:
    """The most that any one point may be missed by, in units of the tolerated error.

    So many tests overlook about `3 / tests` of the box. Misses of this size all over such a part
    would still leave the error within a few times the tolerance.
    """
    return 4 * math.sqrt(min(tests, TESTS))


def _largest(misses: Floats) -> Ints:
    """Their rows, the largest first. NaN counts as larger than any number."""
    rest, rows = misses.copy(), np.empty(min(_SUSPECTS, len(misses)), np.int64)
    for place in range(len(rows)):
        rows[place] = rest.argmax()
        rest[rows[place]] = -1.0
    return rows


def worst_of(sample: Sample, misses: Floats) -> Suspects:
    rows = _largest(misses)
    return Suspects(Sample(sample.places[rows], sample.values[rows]), misses[rows])


def _worst_entries(fit: Fit, entries: Entries, sampler: Sampler) -> Suspects:
    """Among all calls on the grid, which must be the fit's."""
    misses = entries.misses(fit.train)
    rows = _largest(misses)
    sample = Sample(sampler.places_of(entries.points_of(rows)), entries.values[rows])
    return Suspects(sample, misses[rows])


def _worst_aside(fit: Fit, sampler: Sampler) -> Suspects:
    """Among all other calls."""
    sample = sampler.aside
    misses = abs(fit.at(sample.places) - sample.values) * sampler.importances(sample.places)
    return worst_of(sample, misses)


def worst_at(points: Ints, fit: Fit, entries: Entries, sampler: Sampler) -> Suspects:
    """Among new calls at these digits of the fit's grid."""
    found = entries.find_points(points)
    values = entries.values[found]
    misses = abs(contract(fit.train, points) - values) * entries.importances[found]
    return worst_of(Sample(sampler.places_of(points), values), misses)


def try_extremes(fit: Fit, entries: Entries, sampler: Sampler) -> Ints:
    """Call the function where the fit is lowest and highest, and note its misses there.

    Returns those points, as digits of the present grid. The fit's own may be coarser.
    """
    strides = np.maximum((entries.sizes - 1) // np.maximum(fit.train.shapes[:, 1] - 1, 1), 1)
    probes, half = sampler.probes, EXTREMES // 2
    order = np.argsort(probes.values)
    points = sampler.nearest(probes.places[np.append(order[:half], order[-half:])]) // strides
    descend(fit.train, points, np.repeat([1.0, -1.0], half), sampler.bulk() // strides[:, None])
    estimates = contract(fit.train, points)
    misses = abs(estimates - entries.values[entries.find_points(points * strides)])
    fit.extreme_misses = {
        "minima": float(misses[estimates.argmin()]),
        "maxima": float(misses[estimates.argmax()]),
    }
    return points * strides


def measure_anew(fit: Fit, count: int, sampler: Sampler) -> tuple[Sample, Floats]:
    """Set the fit's error from new random points. Returns those, and its misses there."""
    sample = sampler.tests(count)
    misses = abs(fit.at(sample.places) - sample.values)
    fit.error = sampler.relative_error(misses)
    return sample, misses


class Verifier:
    """It holds one fit after another to the evidence, and asks more of a rough function.

    A step or a kink makes a model right at most points and far off at a few, which no number of
    tests is sure to meet. So such a function gets many. If those find misses again and again, it is
    taken to have more, however many tests its last fit stands.
    """

    def __init__(self, entries: Entries, sampler: Sampler, tolerance: float) -> None:
        self._entries, self._sampler, self._tolerance = entries, sampler, tolerance
        self._surprised = False  # by a large miss of a fit that was right at the probes
        self._late_misses: list[float] = []  # the worst of each round of many tests that had one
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
        many_huge = (gains > 1).sum(axis=1) >= _HIGH_RANK
        jump_up = (gains > _LARGE) & (smallest_before < _JUMP * gains)
        no_small = (pivots.ranks >= _HIGH_RANK) & (smallest_before[:, -1] > _JUMP * _LARGE)
        return bool(many_huge.any() or jump_up.any() or (fit.is_mostly_exact and no_small.any()))

    def refutation(self, fit: Fit, pivots: Pivots) -> Suspects | None:
        """The points that show a fit to be wrong, or None. Evidence that is free comes first."""
        rough = self.is_rough(fit, pivots)
        tests, edges, neighbours = self._affordable_counts(rough)
        suspects = self._among_known_points(fit, tests)
        tested = suspects is None and tests >= FEWEST_TESTS
        if tested:
            unusual = [self._sampler.edges(edges)]
            if neighbours:
                unusual.append(self._sampler.neighbours(pivots.points(), neighbours))
            suspects = self._among_new_points(fit, tests, np.vstack(unusual))

        if suspects is not None:
            miss = suspects.misses[0] / self._sampler.spread
            if miss > _LARGE or fit.is_mostly_exact:
                self._surprised = True
                if rough and tested:
                    self._late_misses.append(miss)
        elif len(self._late_misses) > 1 and not self._all_on_nodes:
            overlooked = max(self._late_misses) / math.sqrt(max(tests, 1))
            fit.hidden_error = max(fit.hidden_error, overlooked)
        return suspects

    def _affordable_counts(self, rough: bool) -> list[int]:
        """Of random points, of corners and clusters, and of the pivots' neighbours."""
        entries, counts, fewest = self._entries, np.array([TESTS, EDGES, 0]), _FEWEST_FOR_SUCCESS
        if rough:
            tests = max(int(_ROUGH_SHARE * entries.nfev), _ROUGH_TESTS)
            tests = min(2 * tests if self._late_misses else tests, self._sampler.largest_sample)
            counts, fewest = np.array([tests, 2 * tests, 2 * tests]), tests // 2
        share = min(max(entries.unspent - EXTREMES, 0) / counts.sum(), 1.0)
        self.confirmed = bool(share * counts[0] >= fewest)
        return [int(share * count) for count in counts]

    def _refutes(self, fit: Fit, suspects: Suspects, tests: int) -> bool:
        hidden = suspects.misses[0] / self._sampler.spread / _allowed_miss(max(tests, 1))
        fit.hidden_error = max(fit.hidden_error, hidden)
        return not hidden <= self._tolerance

    def _among_known_points(self, fit: Fit, tests: int) -> Suspects | None:
        suspects = _worst_entries(fit, self._entries, self._sampler)
        if self._refutes(fit, suspects, tests):
            return suspects
        if len(self._sampler.aside.values):
            suspects = _worst_aside(fit, self._sampler)
            if self._refutes(fit, suspects, tests):
                return suspects
        return None

    def _among_new_points(self, fit: Fit, tests: int, unusual: Ints) -> Suspects | None:
        entries, sampler = self._entries, self._sampler
        points = np.vstack([try_extremes(fit, entries, sampler), unusual])
        suspects = worst_at(points, fit, entries, sampler)
        if self._refutes(fit, suspects, tests):
            return suspects

        sample, misses = measure_anew(fit, tests, sampler)
        suspects = worst_of(sample, misses)
        if self._refutes(fit, suspects, tests) or not fit.error <= self._tolerance:
            sampler.probes = sampler.probes.joined(sample)  # they steer now, so new ones will judge
            return suspects
        return None


def blurred_extremes(fit: Fit, sampler: Sampler) -> dict[str, tuple[float, float]]:
    """For "minima" and "maxima", if the fit cannot find them: its error there, and their depth.

    That is how far the function's middle value lies from the most extreme one known.
    """
    known = sampler.known_values()
    if len(known) == 0:
        return {}
    usual = sampler.random_values if len(sampler.random_values) else known
    distinct = np.unique(np.append(usual, (known.min(), known.max())))
    middle, blurred = float(np.median(distinct)), {}
    for name, end in ("minima", distinct[0]), ("maxima", distinct[-1]):
        error = max(fit.error * sampler.spread, fit.extreme_misses.get(name, 0.0))
        if error > abs(middle - end):
            blurred[name] = float(error), float(abs(middle - end))
    return blurred
