"""`noisy=True`: a run in stages that seeks the best mean. docs/method.md lists the stages.

Every stage only names candidates, and a race on new calls picks among them.
"""

import importlib
import math
from collections.abc import Callable

import numpy as np

from ttopt_nb.adaptive.window import fine_variables
from ttopt_nb.core.queue import BUDGET_SPENT, RUNNING
from ttopt_nb.runtime.generator_run import Program
from ttopt_nb.runtime.noise.estimate import Estimate, mean_of
from ttopt_nb.runtime.noise.evolution import Evolution
from ttopt_nb.runtime.noise.reporting_run import ReportingRun
from ttopt_nb.runtime.options import Known, Options
from ttopt_nb.runtime.run import REASONS, Run
from ttopt_nb.support.arrays import Floats
from ttopt_nb.support.race import Race

# Shares of the run:
_ESTIMATE, _RACE, _FIRST_SEARCH = 0.05, 0.04, 0.15
_REPEATED_SEARCHES = {4: 0.15, 16: 0.3}  # by fewest repeats; twice this where no variable is fine
_CALLS_PER_NEIGHBOUR = 480  # a repeated search with more calls than this repeats more
_CANDIDATES = 16
_MOST_REPEATS = 100_000  # of a heat


class NoisyRun(ReportingRun):
    def __init__(
        self,
        options: Options,
        new_run: Callable[[Options, int], Run],
        seed: int,
        known: Known | None,
    ) -> None:
        super().__init__(options, seed, 0 if known is None else min(len(known[1]), options.budget))
        self._new_run, grid = new_run, options.grid
        fine = fine_variables(grid, options.tuning.whole)
        self._fine = np.flatnonzero(fine)
        self._coarse_neighbours = int((grid.levels[~fine] - 1).sum())
        if fine.any():
            importlib.import_module("cma")  # it takes a second, which no stage should pay for
        self._earlier: list[Floats] = []  # the best of the points that other runs evaluated
        for earlier in (options.known, known):
            if earlier is not None:
                self._take_up(*earlier)
        self._begin(self._stages())

    @property
    def _has_a_best(self) -> bool:
        return not np.isnan(self._best[0])

    def _take_up(self, points: Floats, values: Floats) -> None:
        """The point that another run repeated most is the one that it believed in."""
        distinct, which, counts = np.unique(points, axis=0, return_inverse=True, return_counts=True)
        scores = self._scores_of(values)
        finite = scores < math.inf
        sound = np.bincount(which, finite)
        means = np.bincount(which, np.where(finite, scores, 0) / np.maximum(sound[which], 1))
        usable = np.flatnonzero(2 * sound >= counts)
        if len(usable) == 0:
            return
        by_mean = usable[np.argsort(means[usable], kind="stable")]
        chosen = by_mean[counts[by_mean].argmax()]
        self._earlier += list(distinct[by_mean[: _CANDIDATES // 4]])
        self._inherit(Estimate(distinct[chosen], scores[which == chosen].tolist()))

    def _search(self, repeats: int, until: float) -> Program:
        """A plain run on means of so many calls. Returns the points that scored best."""
        options, first = self.options, not self._has_a_best
        if self.room(until) < repeats:
            return []
        plain = options.but(
            noisy=False,
            known=None,
            refining=options.refining or not first,
            covering=options.covering if first else 0,
            budget=self.room(until) // repeats,
            starts=options.starts if first else self._best[None],
            polished=options.polished[:0],
            batch_size=options.batch_size and max(options.batch_size // repeats, 1),
            sign=1.0,
        )
        run = self._new_run(plain, self._next_seed())
        if first and run.done:  # no point is feasible
            self._best, self._reason = run.result().x, run.result().message
        leaders: list[tuple[float, Floats]] = []
        if not first:
            yield from self.check(self._best, until)
        while not run.done and self.room(until) >= repeats:
            scores = yield from self.scores_at(run.pending.repeat(repeats, axis=0), until)
            means = mean_of(scores[: len(scores) // repeats * repeats].reshape(-1, repeats))
            if len(means) == 0:
                break
            leaders += zip(means, run.pending[: len(means)].copy(), strict=True)
            leaders = sorted(leaders, key=lambda leader: leader[0])[:_CANDIDATES]
            run.accept(means)
            yield from self.check(leaders[0][1] if first else self._best, until)
        return [point for _, point in leaders]

    def _race(self, candidates: list[Floats], until: float) -> Program:
        """Successive halving. The point believed best so far takes part."""
        entrants = [self._best, *candidates] if self._has_a_best else candidates
        points = np.array(list({point.tobytes(): point for point in entrants}.values()))
        calls = self.room(until)
        points = points[: max(calls // 4, 2 if calls > 1 else 1)]
        race = Race(len(points), mean_of)
        while len(race.alive) > 1:
            runners = points[race.alive]
            repeats = min(race.repeats(self.room(until)), _MOST_REPEATS)
            scores = yield from self.scores_at(np.tile(runners, (repeats, 1)), until)
            whole = len(scores) // len(runners) * len(runners)
            race.enter(scores[:whole].reshape(-1, len(runners)).T)
            race.halve()
        self._best = points[race.order[0]]

    def _stages(self) -> Program:
        has_fine, last_race = len(self._fine) > 0, 1 - _ESTIMATE
        latest = last_race - _RACE
        candidates = yield from self._search(1, _FIRST_SEARCH)
        if not (candidates or self._has_a_best):  # a resumed run has only its last calls left
            candidates = yield from self._search(1, 1.0)
        if self._reason != REASONS[RUNNING]:
            return
        if not (candidates or self._has_a_best):
            self._reason = REASONS[BUDGET_SPENT]
            return
        yield from self._race(self._earlier + candidates, self._end_of(_RACE, last_race))
        neighbours = self._coarse_neighbours + 4 * len(self._fine)
        for fewest, share in _REPEATED_SEARCHES.items() if self._coarse_neighbours else ():
            until = self._end_of(share if has_fine else 2 * share, latest)
            plenty = self.room(until) / (_CALLS_PER_NEIGHBOUR * neighbours)
            candidates = yield from self._search(int(fewest * max(plenty, 1)), until)
            is_last = not has_fine and fewest == max(_REPEATED_SEARCHES)
            yield from self._race(candidates, self._end_of(1 if is_last else _RACE, last_race))
        if has_fine:
            evolution = Evolution(self, self._best, self._fine, latest, self._rng)
            candidates = yield from evolution.candidates()
            yield from self._race(candidates, last_race)
        yield from self._estimate(self._best, self.room(1.0))
        self._reason = REASONS[BUDGET_SPENT]
