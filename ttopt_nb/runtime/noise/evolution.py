"""The stage of a noisy run that moves the variables with many levels, in large populations.

CMA-ES learns their scales while ranks can be trusted, and a descent on the values takes over then.
"""

import math

import numpy as np

from ttopt_nb.core.grid import nearest_points
from ttopt_nb.runtime.cma import CmaEs, ranks_of, usual_population
from ttopt_nb.runtime.constraints.repair import Repair
from ttopt_nb.runtime.generator_run import Program
from ttopt_nb.runtime.noise.mean_descent import MeanDescent
from ttopt_nb.runtime.noise.reporting_run import ReportingRun
from ttopt_nb.runtime.polish import points_at, units_of
from ttopt_nb.support.arrays import Floats, Ints

_SIGMA, _GENERATIONS = 0.1, 25  # in box widths; times the root of the number of variables
_LARGEST_POPULATION, _SMALL_POPULATION = 100_000, 64
_REPEATED_SHARE, _NOISE_MEMORY = 1 / 8, 0.7  # of a generation of CMA-ES, to measure the noise
_NOISE_SHARE = 1 / 3  # of the values' variance; beyond this their ranks mislead


def _finite_mean(numbers: Floats) -> float:
    finite = numbers[np.isfinite(numbers)]
    return float(finite.mean()) if len(finite) else 0.0


class Evolution:
    """It moves the `fine` variables of `start`, until that share of the run has passed."""

    def __init__(
        self, run: ReportingRun, start: Floats, fine: Ints, until: float, rng: np.random.Generator
    ) -> None:
        self._run, self._start, self._fine, self._until, self._rng = run, start, fine, until, rng
        self._repair = Repair(run.options.feasible, run.options.space, rng)

    def _admit(self, units: Floats) -> tuple[Floats, Floats]:
        """The points that samples of an evolution strategy stand for, and their violations."""
        grid, continuous = self._run.options.grid, self._run.options.space.continuous
        loose = points_at(grid, self._fine, self._start, units)
        points = nearest_points(grid, loose)
        points[:, continuous] = loose[:, continuous]
        return self._repair.all_of(points)

    def _generation(self, units: Floats, repeated: int) -> Program:
        """Returns the samples' scores and violations, or None if the stage ends first.

        The first `repeated` samples are evaluated twice, and those scores come last.
        """
        points, violations = self._admit(units)
        points = np.vstack([points, points[:repeated]])
        feasible = np.append(violations, violations[:repeated]) == 0
        told = yield from self._run.scores_at(points[feasible], self._until)
        if len(told) < feasible.sum():
            return None
        scores = np.full(len(points), math.inf)
        scores[feasible] = told
        return scores, violations

    def _check_mean(self, mean: Floats) -> Program:
        if self._run.check_is_due:
            points, violations = self._admit(mean[None])
            yield from self._run.check(
                points[0] if violations[0] == 0 else self._start, self._until
            )

    def _in_whole_rounds(self, population: int, calls: int) -> int:
        width = self._run.options.batch_size
        if width and width * 10 <= calls:
            return max(round(population / width), 1) * width
        return population

    def _by_ranks(self, strategy: CmaEs, repeated: int, generations: int) -> Program:
        """CMA-ES, while values differ by more than their noise. Returns the path of its mean."""
        path, noise, variance = [], 0.0, 0.0
        for _ in range(generations):
            generation = yield from self._generation(strategy.ask(), repeated)
            if generation is None:
                break
            scores, violations = generation
            once, again = scores[:-repeated], scores[-repeated:]
            with np.errstate(over="ignore", invalid="ignore"):
                differences = once[:repeated] - again
                noise = _NOISE_MEMORY * noise + _finite_mean(np.square(differences)) / 2
                deviations = once - _finite_mean(once)
                variance = _NOISE_MEMORY * variance + _finite_mean(np.square(deviations))
            if noise > _NOISE_SHARE * variance:
                break
            strategy.tell(ranks_of(once) + len(once) * ranks_of(violations))
            path.append(strategy.mean)
            if not strategy.is_sound(1e-13, 1e3, 1e14):
                break
            yield from self._check_mean(strategy.mean)
        return path

    def _by_values(self, descent: MeanDescent) -> Program:
        """Returns the path of its mean."""
        path = []
        for _ in range(2 * self._run.room(self._until) // descent.population):
            if self._run.room(self._until) < descent.population:
                break
            generation = yield from self._generation(descent.ask(), 0)
            if generation is None:
                break
            descent.tell(generation[0])
            path.append(descent.mean)
            yield from self._check_mean(descent.mean)
        return path

    def candidates(self) -> Program:
        """Run the stage. Returns means over the last parts of its path."""
        options, calls = self._run.options, self._run.room(self._until)
        size = max(len(self._fine), 2)  # `cma` needs two variables; one that nothing reads will do
        population = int(calls / (_GENERATIONS * math.sqrt(size)))
        population = min(max(population, usual_population(size)), _LARGEST_POPULATION)
        repeated = max(int(_REPEATED_SHARE * population), 2)
        ranked = max(self._in_whole_rounds(population + repeated, calls) - repeated, 4)
        start = np.resize(units_of(options.grid, self._fine, self._start), size)
        strategy = CmaEs(start, _SIGMA, ranked, self._rng)
        path = yield from self._by_ranks(strategy, min(repeated, ranked), calls // ranked)
        population = max(population // 2, min(population, _SMALL_POPULATION)) // 2 * 2
        population = max(self._in_whole_rounds(population, calls), 4)
        descent = MeanDescent(strategy.mean, strategy.steps_of, population, self._rng)
        path = (yield from self._by_values(descent)) or path
        if not path:
            return []
        tails = [np.mean(path[-max(len(path) // part, 1) :], axis=0) for part in (2, 4, 10)]
        points, violations = self._admit(np.array([*tails, path[-1]]))
        return list(points[violations == 0])
