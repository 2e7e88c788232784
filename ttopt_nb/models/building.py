"""The loop that builds a model: add pivots and nodes until it stands its verification."""

import math

import numpy as np

from ttopt_nb.models import pivoting
from ttopt_nb.models.entries import Entries
from ttopt_nb.models.first_pivot import (
    FIRST_PROBES,
    find_nonzero_entry,
    find_two_values,
    first_pivots,
    is_outgrown,
)
from ttopt_nb.models.fit import Fit, constant_fit
from ttopt_nb.models.misses import (
    EXTREMES,
    Suspects,
    measure_anew,
    try_extremes,
    worst_at,
    worst_of,
)
from ttopt_nb.models.modes import MOST_NODES
from ttopt_nb.models.pivoting import LEAD, Pivots
from ttopt_nb.models.refinement import variable_by_miss, variables_by_decay
from ttopt_nb.models.sampling import Sampler
from ttopt_nb.models.verification import CHECKS, FEWEST_TESTS, TESTS, Verifier
from ttopt_nb.models.whole_grid import fit_whole_grid
from ttopt_nb.support.arrays import Ints

REACHED = "the tolerance is reached"
_STALLED = "no pivot lowers the error any further, and the tolerance is not reached"
_NOISY = "repeated calls give other values, so the tolerance is not reached"
_UNCONFIRMED = "the budget is spent, with too few calls left to confirm the tolerance"
_ROUGH = (
    "it stood its last tests, but the function has steps or kinks that earlier tests overlooked; "
    "only a grid that fits the budget can confirm such a model"
)
_NODES = "nodes"
_LIMITS = {  # the first that applies is named
    pivoting.BUDGET: "the budget is spent, before the tolerance was reached",
    pivoting.RANK: "max_rank is reached, before the tolerance was",
    pivoting.MEMORY: "memory cannot hold a larger model, and the tolerance is not reached",
    _NODES: f"{MOST_NODES} nodes of a variable do not reach the tolerance; "
    "the function may have a kink, a step or noise",
}

_PROBES = 256
_STAGE = 1.3  # the factor by which the calls grow between two looks at the model
_TIGHTER = 4.0  # the factor by which the threshold for pivots falls, if the model needs more
_MARGIN = 0.8  # of the tolerance: with such an error at the probes, a model will pass its tests
_ROUNDING = 2e-15  # of the largest value: a smaller residual is noise
_EXTREME_LEAD = 10  # a missed extreme becomes a pivot at this multiple of the sweeps' residuals
_FAR = 1e4  # a miss of so many tolerances takes more than one pivot
_WHOLE_GRID = 3  # a grid is evaluated whole if that takes at most so many times the calls


def fewest_calls(sizes: list[int], on_grid: bool) -> int:
    """For a model of rank 1 and its error."""
    calls = sum(sizes) + FIRST_PROBES + 2 * FEWEST_TESTS
    return min(calls, math.prod(sizes)) if on_grid else calls


class Builder:
    """`run` leaves its model in `best`. If it raises, `settle` leaves the model so far there."""

    def __init__(self, entries: Entries, tolerance: float, max_rank: int, seed: int) -> None:
        self._entries, self._tolerance = entries, tolerance
        self._max_rank, self._seed = max_rank, seed
        self.sampler = Sampler(entries, seed)
        self.best = constant_fit(entries.modes, 0.0)
        spare = entries.unspent - int(entries.sizes.sum())
        entries.reserve = min(CHECKS, max(spare // 10, 2 * FEWEST_TESTS))
        self._pivots: Pivots | None = None
        self._share = 1.0  # of the tolerance: a smaller residual gets no pivot
        self._verifier = Verifier(entries, self.sampler, tolerance)
        self._probes_of_best = 0

    def run(self) -> str:
        """Returns the reason why it ended."""
        entries = self._entries
        if not find_two_values(entries, self.sampler):
            return self._evaluate_whole_grid() if entries.coverable else self._take_the_constant()
        if find_nonzero_entry(entries, self.sampler):
            reason = self._grow()
            if reason is not None:
                return reason
        return self._give_up()

    def settle(self) -> None:
        """Keep the better of `best` and the model of the present pivots. It makes no call."""
        probes = self.sampler.probes
        if self._pivots is not None:
            self._measure(Fit(self._pivots.modes, self._pivots.train()))
        if len(probes.values) and self.best.error > 1:  # which the mean alone would reach
            self._measure(constant_fit(self._entries.modes, probes.values.mean()))

    # Growth

    def _grow(self) -> str | None:
        """The reason why it ended; None if the tolerance is out of reach."""
        entries, sampler, tolerance = self._entries, self.sampler, self._tolerance
        while True:
            if self._pivots is None or is_outgrown(self._pivots, entries):
                self._pivots = first_pivots(entries, self._max_rank, self._seed)
            pivots = self._pivots
            growing = self._sweep_a_stage(pivots)
            tests = 0 if growing else CHECKS
            if 0 < entries.coverable <= _WHOLE_GRID * (entries.nfev + tests):
                return self._evaluate_whole_grid()
            if is_outgrown(pivots, entries):
                continue

            wanted = min(entries.nfev // 8, _PROBES) if growing else _PROBES
            sampler.add_probes(int(min(wanted - len(sampler.probes.values), entries.room / 4)))
            fit = Fit(pivots.modes, pivots.train())
            if growing:
                self._look_at_a_growing_model(pivots, fit)
                continue

            suspects = self._measure(fit)
            if self._add_due_nodes(pivots, fit, residual=0.0):
                continue
            if fit.error > _MARGIN * tolerance and self._mend(pivots, fit, suspects):
                continue
            if fit.error > 2 * tolerance:
                return None
            if entries.coverable and self._verifier.is_rough(fit, pivots):
                return self._evaluate_whole_grid()

            refuting = self._verifier.refutation(fit, pivots)
            if refuting is None:
                self.best = fit
                return self._verdict(fit)
            if not self._mend(pivots, fit, refuting):
                return None

    @property
    def _rounding(self) -> float:
        return _ROUNDING * self._entries.peak()[1]

    @property
    def _threshold(self) -> float:
        """The residual that is worth a pivot."""
        return max(self._share * self._tolerance * self.sampler.spread, self._rounding)

    def _sweep_a_stage(self, pivots: Pivots) -> bool:
        """False once no pivot is worth adding."""
        enough = _STAGE * self._entries.nfev
        while pivots.sweep(self._threshold):
            if self._entries.nfev >= enough:
                return True
        return False

    def _look_at_a_growing_model(self, pivots: Pivots, fit: Fit) -> None:
        entries, sampler = self._entries, self.sampler
        if sampler.on_nodes or entries.unspent < 4 * entries.nfev:  # else the end is far
            self._measure(fit)
            if self._add_due_nodes(pivots, fit, pivots.residual):
                return
        # Samples seldom meet the extremes. As early pivots they cost no rank; as late ones they do.
        if entries.room >= EXTREMES:
            missed = worst_at(try_extremes(fit, entries, sampler), fit, entries, sampler)
            if missed.misses[0] > _EXTREME_LEAD * pivots.residual:
                pivots.add_point(sampler.nearest(missed.sample.places)[0], self._threshold)

    def _measure(self, fit: Fit) -> Suspects:
        """At the probes. The fit becomes `best` if it is."""
        sampler, probes = self.sampler, self.sampler.probes
        misses = abs(fit.at(probes.places) - probes.values)
        if sampler.relative_error(misses) <= 2 * self._tolerance:
            sampler.correct_spread(fit)
        fit.error = sampler.relative_error(misses)
        fit.is_mostly_exact = bool(np.mean(misses <= 1e-11 * sampler.spread) > 0.9)
        if 0 < self._probes_of_best < len(misses):
            self.best.error = sampler.relative_error(self.best.at(probes.places) - probes.values)
        self._probes_of_best = len(misses)
        if fit.error < math.inf and fit.largest_error <= self.best.largest_error:
            self.best = fit
        return worst_of(probes, misses)

    def _add_nodes(self, pivots: Pivots, variables: Ints) -> bool:
        coarse = self._entries.sizes[variables] < MOST_NODES
        if not coarse.all():
            pivots.limits.add(_NODES)
        return pivots.refine(variables[coarse].tolist())

    def _add_due_nodes(self, pivots: Pivots, fit: Fit, residual: float) -> bool:
        spread = self.sampler.spread
        due = variables_by_decay(fit, self._tolerance, residual / spread, self._rounding / spread)
        return self._add_nodes(pivots, due)

    def _mend(self, pivots: Pivots, fit: Fit, suspects: Suspects) -> bool:
        """Add nodes or pivots for these points, or lower the threshold. False if none helps."""
        too_coarse = variable_by_miss(fit, suspects.sample, self._entries, self.sampler)
        if self._add_nodes(pivots, too_coarse):
            return True
        least = max(self._threshold, _TIGHTER * self._rounding, LEAD * suspects.misses[0])
        points = self.sampler.nearest(suspects.sample.places)
        one_may_do = suspects.misses[0] < _FAR * self._tolerance * self.sampler.spread
        added = False
        for point in points:
            added |= pivots.add_point(point, least)
            if added and one_may_do:
                break
        if added:
            return True
        if pivoting.BUDGET in pivots.limits or _NODES in pivots.limits:
            return False
        if self._threshold > self._rounding:
            self._share /= _TIGHTER
            return True
        return pivots.add_suffixes(points[0], least)

    # The end

    def _verdict(self, fit: Fit) -> str:
        """On a fit that no point refutes."""
        if fit.node_error > self._tolerance:
            return self._limit()
        if fit.hidden_error > self._tolerance:
            return _ROUGH
        return REACHED if self._verifier.confirmed else _UNCONFIRMED

    def _limit(self) -> str:
        limits = self._pivots.limits if self._pivots else set()
        if self._entries.room < 0:
            limits.add(pivoting.BUDGET)
        return next((_LIMITS[limit] for limit in _LIMITS if limit in limits), _STALLED)

    def _give_up(self) -> str:
        """Measure the best model on points that did not choose it."""
        entries, reason = self._entries, self._limit()
        if entries.coverable and reason != _LIMITS[pivoting.RANK]:
            return self._evaluate_whole_grid()
        self.settle()
        if entries.unspent >= EXTREMES + FEWEST_TESTS:
            try_extremes(self.best, entries, self.sampler)
            measure_anew(self.best, min(TESTS, entries.unspent), self.sampler)
        if self.best.largest_error <= 2 * self._tolerance and self.best.modes is entries.modes:
            self._verifier.among_known_points(self.best, TESTS)
        return reason

    def _take_the_constant(self) -> str:
        value = float(self.sampler.probes.values[0])
        self.best = constant_fit(self._entries.modes, value)
        self.best.error = 0.0
        met = f"the value {value:g}" if value else "zeros"
        return f"it met only {met}, so it cannot tell whether the function has other values"

    def _evaluate_whole_grid(self) -> str:
        self.best, self.sampler.spread, noisy = fit_whole_grid(
            self._entries, self._tolerance, self._max_rank
        )
        if self.best.error <= self._tolerance:
            return REACHED
        if noisy:
            return _NOISY
        capped = self.best.train.shapes[:, 0].max() >= self._max_rank
        return _LIMITS[pivoting.RANK] if capped else _STALLED
