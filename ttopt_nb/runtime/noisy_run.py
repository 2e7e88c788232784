"""`noisy=True`: searches that average more and more repeats, races, and a fresh estimate.

The best value seen is also the luckiest. So every stage only names candidates, a race on new calls
picks among them, and the calls that estimate the winner's value choose nothing.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import OptimizeResult

from ttopt_nb.cma import CmaEs, ranks_of, usual_population
from ttopt_nb.core.grid import LABELS, nearest_points
from ttopt_nb.core.queue import BUDGET_SPENT, RUNNING
from ttopt_nb.jit import Floats
from ttopt_nb.runtime.constraints.repair import Repair
from ttopt_nb.runtime.generator_run import GeneratorRun, Program
from ttopt_nb.runtime.options import Known, Options
from ttopt_nb.runtime.polish import points_at, units_of
from ttopt_nb.runtime.run import REASONS, Run
from ttopt_nb.support.race import Race

# Shares of the calls:
_ESTIMATE, _RACE, _FIRST_SEARCH = 0.05, 0.04, 0.15
_REPEATED_SEARCHES = {4: 0.15, 16: 0.3}  # by repeats; twice this where no variable is fine
_CANDIDATES = 16
_SIGMA, _GENERATIONS = 0.1, 25  # in box widths; times the root of the number of variables


def _mean_of(scores: Floats) -> Floats:
    """By row, of those that are finite. A point that fails more often than not ranks worst."""
    finite = np.isfinite(scores)
    counts = finite.sum(axis=-1)
    means = (np.where(finite, scores, 0.0) / np.maximum(counts, 1)[..., None]).sum(axis=-1)
    return np.where(2 * counts >= max(scores.shape[-1], 1), means, math.inf)


class NoisyRun(GeneratorRun):
    def __init__(
        self,
        options: Options,
        new_run: Callable[[Options, int], Run],
        seed: int,
        known: Known | None,
    ) -> None:
        super().__init__(options, seed)
        self._new_run, grid = new_run, options.grid
        ordered = (grid.levels == 0) | (grid.levels > options.tuning.whole)
        self._fine = np.flatnonzero(ordered & (grid.kind != LABELS))
        self._has_coarse = len(self._fine) < (grid.levels != 1).sum()
        self._best, self._score, self._error = np.full(len(grid.low), np.nan), math.inf, math.nan
        self._history: list[tuple[int, float]] = []
        self._reason = REASONS[RUNNING]
        if options.known is not None:
            self._take_up(*options.known)
        if known is not None:
            self.nfev = min(len(known[1]), options.budget)
            self._take_up(*(column[: options.budget] for column in known))
        self._begin(self._stages())

    def _take_up(self, points: Floats, values: Floats) -> None:
        """The point that another run repeated most is the one that it believed in."""
        distinct, which, counts = np.unique(points, axis=0, return_inverse=True, return_counts=True)
        scores, most = self._scores_of(values), np.flatnonzero(counts == counts.max())
        means = [float(_mean_of(scores[which == index])) for index in most]
        self._believe(distinct[most[np.argmin(means)]], min(means))

    def _believe(self, point: Floats, score: float) -> None:
        self._best, self._score = point.copy(), float(score)
        self._history.append((self.nfev, self.options.sign * self._score))

    def _book(self, points: Floats, values: Floats) -> None:
        scores = self._scores_of(values)
        if not self._history and len(values) and not scores.min() > self._score:
            self._best, self._score = points[scores.argmin()].copy(), float(scores.min())

    def _repeat(self, points: Floats, repeats: int) -> Program:
        """Returns (n, repeats) scores."""
        values = yield from self._evaluate(np.repeat(points, repeats, axis=0))
        return self._scores_of(values).reshape(len(points), repeats)

    def _search(self, calls: int, repeats: int) -> Program:
        """Returns the points that scored best."""
        options = self.options
        leaders: list[tuple[float, Floats]] = []
        if calls < repeats:
            return []
        plain = options.but(
            noisy=False,
            known=None,
            refining=options.refining or bool(self._history),
            covering=0 if self._history else options.covering,
            budget=calls // repeats,
            starts=self._best[None] if self._history else options.starts,
            polished=options.polished[:0],
            batch_size=options.batch_size and max(options.batch_size // repeats, 1),
            sign=1.0,
        )
        run = self._new_run(plain, self._next_seed())
        while not run.done:
            points = run.pending.copy()
            means = _mean_of((yield from self._repeat(points, repeats)))
            leaders += zip(means, points, strict=True)
            leaders = sorted(leaders, key=lambda leader: leader[0])[:_CANDIDATES]
            run.accept(means)
        if self.nfev == 0 and not self._history:
            self._best, self._reason = run.result().x, run.result().message
        return [point for _, point in leaders]

    def _race(self, candidates: list[Floats], calls: int) -> Program:
        """Successive halving. The point believed best so far takes part."""
        entrants = [self._best, *candidates] if np.isfinite(self._best[0]) else candidates
        points = np.array(list({point.tobytes(): point for point in entrants}.values()))
        points = points[: max(calls // 4, min(calls, 2))]
        race, end = Race(len(points), _mean_of), self.nfev + calls
        while len(race.alive) > 1:
            repeats = race.repeats(end - self.nfev)
            race.enter((yield from self._repeat(points[race.alive], repeats)))
            race.halve()
        if race.scored:
            self._believe(points[race.order[0]], race.means[race.order[0]])
        else:
            self._believe(self._best, self._score)

    def _admit(self, units: Floats, repair: Repair) -> tuple[Floats, Floats]:
        """The points that samples of CMA-ES stand for, and their violations."""
        grid, continuous = self.options.grid, self.options.space.continuous
        loose = points_at(grid, self._fine, self._best, units)
        points = nearest_points(grid, loose)
        points[:, continuous] = loose[:, continuous]
        return repair.all_of(points)

    def _evolve(self, calls: int) -> Program:
        """CMA-ES with a population large enough to average noise. Returns means of its path."""
        options, size = self.options, max(len(self._fine), 2)
        population = max(usual_population(size), int(calls / (_GENERATIONS * size**0.5)))
        if options.batch_size and options.batch_size * 10 <= calls:
            population = max(round(population / options.batch_size), 1) * options.batch_size
        population, means = max(population, 4), []
        repair = Repair(options.feasible, options.space, self._rng)
        start = np.resize(units_of(options.grid, self._fine, self._best), size)
        strategy = CmaEs(start, _SIGMA, population, self._rng)
        for _ in range(calls // population):
            points, violations = self._admit(strategy.ask(), repair)
            scores = np.full(len(points), math.inf)
            scores[violations == 0] = (yield from self._repeat(points[violations == 0], 1))[:, 0]
            strategy.tell(ranks_of(scores) + len(scores) * ranks_of(violations))
            means.append(strategy.mean)
            if not strategy.is_sound(1e-13, 1e3, 1e14):
                break
        if not means:
            return []
        tails = [np.mean(means[-max(len(means) // part, 1) :], axis=0) for part in (2, 4, 10)]
        points, violations = self._admit(np.array([*tails, means[-1]]), repair)
        return list(points[violations == 0])

    def _stages(self) -> Program:
        budget, fine = self.options.budget, len(self._fine) > 0
        calls = budget - self.nfev
        end, race = budget - min(max(int(_ESTIMATE * calls), 4), calls), int(_RACE * calls)
        searches = {1: _FIRST_SEARCH} | (_REPEATED_SEARCHES if self._has_coarse else {})
        for repeats, share in searches.items():
            wanted = share * calls * (1 if fine or repeats == 1 else 2)
            candidates = yield from self._search(int(min(wanted, end - race - self.nfev)), repeats)
            if self.nfev == 0 and not self._history:
                return
            last = not fine and repeats == max(searches)
            left = end - self.nfev
            yield from self._race(candidates, left if last else min(race, left))
        if fine:
            candidates = yield from self._evolve(max(end - race - self.nfev, 0))
            yield from self._race(candidates, end - self.nfev)
        scores = (yield from self._repeat(self._best[None], budget - self.nfev))[0]
        if len(scores):
            self._believe(self._best, float(_mean_of(scores)))
        if len(finite := scores[np.isfinite(scores)]) > 1:
            self._error = float(finite.std(ddof=1) / math.sqrt(len(finite)))
        self._reason = REASONS[BUDGET_SPENT]

    def result(self, reason: str | None = None) -> OptimizeResult:
        success, message = self._score < math.inf, reason or self._reason
        if self.nfev and not success:
            message += ", and most values of the best point were not finite"
        return OptimizeResult(
            x=self._best.copy(),
            fun=self.options.sign * self._score if success else math.nan,
            fun_error=self._error,
            nfev=self.nfev,
            nit=self._rounds,
            success=success,
            message=message,
            history=np.array(self._history, np.float64).reshape(-1, 2),
        )
