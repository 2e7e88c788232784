"""From a distribution of `scipy.stats` to what a model needs: a range, a scale and probabilities.

Nothing of SciPy's object is kept, so a model's file can hold any distribution.
"""

import math
import reprlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import ndtr

from ttopt_nb.models.modes import cell_centres, cell_edges
from ttopt_nb.space import Choice, Integer, Log
from ttopt_nb.support.arrays import Floats

_CUT, _FARTHEST_CUT = 6.0, 9.0  # normal scores; 1e-9 of the probability lies beyond the first
_TAIL_VARIANCE = 1e-6  # a long tail is followed while a unit of score holds this share of it
_LONG_TAIL = 100  # on a range of so many times its middle part, a linear scale resolves nothing
_TABLE_ROWS = 128  # for each unit of score
_MOST_INTEGERS = 10**6


class Distribution(NamedTuple):
    entry: Any  # what stands for it in `bounds`
    probabilities: Floats | None  # as a `Mode` has them
    quantiles: Floats | None = None  # as a `Scale` has them


class _Functions(NamedTuple):
    """SciPy's two generations of distributions name these differently."""

    below: Callable[..., Any]
    above: Callable[..., Any]
    lower_quantile: Callable[..., Any]
    upper_quantile: Callable[..., Any]

    def at_scores(self, scores: Any) -> Floats:
        """The values that are as rare as these of a standard normal variable."""
        scores = np.array(scores, np.float64, ndmin=1)
        values, lower = np.empty(len(scores)), scores <= 0
        if lower.any():
            values[lower] = self.lower_quantile(ndtr(scores[lower]))
        if not lower.all():
            values[~lower] = self.upper_quantile(ndtr(-scores[~lower]))
        return values

    def between(self, edges: Floats) -> Floats:
        """The probabilities between neighbours, with all of their digits in both tails."""
        below = self.below(edges)
        return np.where(below[1:] < 0.5, np.diff(below), -np.diff(self.above(edges))).clip(0)


def is_distribution(entry: Any) -> bool:
    """Also for one that `distribution_of` will refuse, with the reason."""
    return any(hasattr(entry, name) for name in ("cdf", "rvs", "sample"))


def _functions_of(title: str, given: Any) -> _Functions:
    for names in ("cdf", "sf", "ppf", "isf"), ("cdf", "ccdf", "icdf", "iccdf"):
        if all(hasattr(given, name) for name in (*names, "support")):
            functions = _Functions(*(getattr(given, name) for name in names))
            try:
                median = functions.lower_quantile(0.5)
            except TypeError:  # a family, without its parameters
                break
            if np.ndim(median) == 0 and np.isfinite(median):
                return functions
    raise ValueError(
        f"{title} must be a scipy.stats distribution of one variable, with valid parameters, "
        f"such as norm(500, 40); got {reprlib.repr(given)}"
    )


def _discrete(title: str, given: Any, functions: _Functions) -> Distribution:
    family = getattr(given, "dist", given)
    if hasattr(family, "xk"):  # rv_discrete(values=...), which may have been shifted
        values = family.xk + (given.support()[0] - family.xk[0])
        return Distribution(Choice(values.tolist()), family.pk / family.pk.sum())
    low, high = functions.at_scores([-_CUT, _CUT])
    first, last = given.support()
    low = first if low - first <= high - low else low
    high = last if last - high <= high - low else high
    if not high - low < _MOST_INTEGERS:
        raise ValueError(f"{title} spreads over {high - low:.3g} integers; the limit is a million")
    values = low + np.arange(round(high - low) + 1)
    probabilities = functions.between(np.append(low - 1, values))
    entry = Choice(values.tolist()) if low % 1 else Integer(int(low), int(high))
    return Distribution(entry, probabilities / probabilities.sum())


def _cut(functions: _Functions, sign: float) -> float:
    """The normal score at which one tail is cut off."""
    scores = np.linspace(-_CUT, _CUT, 25)
    values = functions.at_scores(scores)
    median, weights = values[len(scores) // 2], np.exp(-(scores**2) / 2)
    variance = weights @ (values - median) ** 2 / weights.sum()
    cut, end = _CUT, values[-1 if sign > 0 else 0]
    while cut < _FARTHEST_CUT:
        density = math.exp(-(cut**2) / 2) / math.sqrt(2 * math.pi)
        if density * (end - median) ** 2 <= _TAIL_VARIANCE * variance:
            break
        farther = functions.at_scores(sign * (cut + 0.5))[0]
        if not np.isfinite(farther):
            break
        cut, end = cut + 0.5, farther
    return sign * cut


def _on_its_own_scale(functions: _Functions, low: float, high: float) -> Distribution:
    """Linear; or logarithmic, if the median lies where that would have it."""
    median = functions.lower_quantile(0.5)
    log = 0 < 10 * low < high and median < 2 * math.sqrt(low * high) and median < high / 3
    edges = low * (high / low) ** cell_edges() if log else low + (high - low) * cell_edges()
    entry = Log(low, high) if log else (low, high)
    probabilities = functions.between(edges)
    probabilities /= probabilities.sum()
    if np.allclose(probabilities.cumsum(), cell_edges()[1:], rtol=0, atol=1e-12):
        return Distribution(entry, None)
    # To put a cell's probability at its centre widens a distribution. This takes that back,
    # unless the density jumps.
    sharpened = probabilities - np.diff(np.pad(probabilities, 1, "edge"), 2) / 24
    return Distribution(entry, sharpened.clip(0) if sharpened.min() > -1e-12 else probabilities)


def _is_smooth_curve(scores: Floats, quantiles: Floats) -> bool:
    """False for a straight line, as a normal distribution has, and for a kink, as Laplace's."""
    size = abs(quantiles - np.median(quantiles)) + np.ptp(quantiles[abs(scores) <= 1])
    line = np.linspace(quantiles[0], quantiles[-1], len(quantiles))
    curve = make_interp_spline(scores[::4], quantiles[::4], k=5)(scores)
    straight = (abs(line - quantiles) <= 1e-7 * size).all()
    return bool(not straight and (abs(curve - quantiles) <= 1e-7 * size).all())


def _continuous(title: str, given: Any, functions: _Functions) -> Distribution:
    first, last = map(float, given.support())
    bounded = math.isfinite(last - first)
    cuts = (-_CUT, _CUT) if bounded else (_cut(functions, -1.0), _cut(functions, 1.0))
    low, high = functions.at_scores(cuts).tolist()
    if not 0 < high - low < math.inf:
        raise ValueError(f"{title} has no usable range: its far quantiles are {low} and {high}")
    if not bounded:
        scores = np.linspace(*cuts, round((cuts[1] - cuts[0]) * _TABLE_ROWS) + 1)
        quantiles = np.maximum.accumulate(functions.at_scores(scores))
        long_tail = high - low > _LONG_TAIL * np.ptp(functions.at_scores([-1, 1]))
        if np.isfinite(quantiles).all() and (long_tail or _is_smooth_curve(scores, quantiles)):
            centres = cuts[0] + (cuts[1] - cuts[0]) * cell_centres()
            probabilities = np.exp(-(centres**2) / 2) * np.diff(cell_edges())
            return Distribution((low, high), probabilities / probabilities.sum(), quantiles)
    low, high = (
        first if low - first <= high - low else low,
        last if last - high <= high - low else high,
    )
    return _on_its_own_scale(functions, low, high)


def _is_discrete(given: Any, median: float) -> bool:
    """SciPy's newer distributions all have both a `pmf` and a `pdf`."""
    if not hasattr(given, "pmf"):
        return False
    return not hasattr(given, "pdf") or bool(np.isinf(given.pdf(median)) and given.pmf(median) > 0)


def distribution_of(title: str, given: Any) -> Distribution:
    functions = _functions_of(title, given)
    if _is_discrete(given, functions.lower_quantile(0.5)):
        return _discrete(title, given, functions)
    return _continuous(title, given, functions)
