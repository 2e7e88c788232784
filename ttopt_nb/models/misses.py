"""Finding the points that a model misses most, among the calls made or at new points."""

from typing import NamedTuple

import numpy as np

from ttopt_nb.models.contraction import contract
from ttopt_nb.models.entries import Entries
from ttopt_nb.models.fit import Fit
from ttopt_nb.models.optima import descend
from ttopt_nb.models.sampling import Sample, Sampler
from ttopt_nb.support.arrays import Floats, Ints

EXTREMES = 4  # half of them minima
_SUSPECTS = 4


class Suspects(NamedTuple):
    """The points that a model misses most, the worst first."""

    sample: Sample
    misses: Floats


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


def worst_entries(fit: Fit, entries: Entries, sampler: Sampler) -> Suspects:
    """Among all calls on the grid, which must be the fit's."""
    misses = entries.misses(fit.train)
    rows = _largest(misses)
    sample = Sample(sampler.places_of(entries.points_of(rows)), entries.values[rows])
    return Suspects(sample, misses[rows])


def worst_aside(fit: Fit, sampler: Sampler) -> Suspects:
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
