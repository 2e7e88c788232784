"""One restart of `policy="auto"`: CMA-ES over a genome, by the returns of shared starts."""

from typing import NamedTuple

import numpy as np

from ttopt_nb.rl.layers import Candidate
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.rollouts.episodes import Episodes, new_starts, played_out
from ttopt_nb.rl.training.budget import play_within
from ttopt_nb.rl.training.genomes import Genome
from ttopt_nb.rl.training.pace import Pace
from ttopt_nb.rl.training.probing import Probe
from ttopt_nb.runtime.cma import CmaEs
from ttopt_nb.support.arrays import Floats, Ints

# At these shares of the horizon, these shares of the episodes go on, if the recipe `stops_early`.
_PASSING = {0.1: 0.4, 0.2: 0.4, 0.4: 0.5}
_AVERAGED = 1 / 40  # the centre follows the strategy's mean with a lag of this share of its age
_REMEMBERED_STARTS, _SCREENED_STARTS = 16, 16
_REPLAY = 0.5  # the chance that a generation with one start replays a hard one
_MOST_STARTS = 8  # of a generation
_GENERATIONS_KEPT = 400  # that a whole run must still afford, with more than two starts in each
_LONG_HORIZONS = 2000
_SMALLEST_POPULATION, _FEWEST_GENERATIONS = 4, 8


class Setting(NamedTuple):
    """What all stages of one training share. `batch_size` overrules every recipe's population."""

    player: Player
    pace: Pace
    rng: np.random.Generator
    probe: Probe
    levels: int
    bias: bool
    batch_size: int | None

    @property
    def is_long(self) -> bool:
        """Whether the run has steps to spare. A short one needs all for its generations."""
        return self.pace.steps >= _LONG_HORIZONS * self.player.horizon


class Recipe(NamedTuple):
    hidden: tuple[int, ...]
    sigma: float
    population: int
    long_population: int = 0  # takes its place in a long run
    adapts_quickly: bool = False  # as in `CmaEs`
    stops_early: bool = False  # the slowest episodes of a generation are dropped
    speed_first: bool = False  # it meets no hard starts until it is the last restart


class Restart:
    """`latest` are the episodes of its last generation."""

    def __init__(self, setting: Setting, recipe: Recipe, genome: Genome) -> None:
        self.recipe, self._genome, self._pace = recipe, genome, setting.pace
        self._player, self._rng, self._bonus = setting.player, setting.rng, setting.probe.bonus
        most = setting.pace.steps // (_FEWEST_GENERATIONS * self._player.horizon)
        wanted = setting.batch_size or recipe.population
        self._population = max(min(wanted, most), _SMALLEST_POPULATION)
        self.latest: Episodes | None = None
        self._ease: dict[int, float] = {}  # by start: the median score when it was last played
        self._starts = 1  # of each generation
        shares = np.array(list(_PASSING) if recipe.stops_early else [])
        self._checkpoints = np.unique(np.ceil(shares * self._player.horizon)).astype(np.int64)
        self._floors = np.full(len(self._checkpoints), -np.inf)
        self._centre: Floats
        self.generations: int
        self._begin(genome.first)

    @property
    def centre(self) -> Candidate:
        """An average of the latest means, which is steadier than the last one."""
        return self._genome.candidate(self._centre)

    def seek_hard_starts(self) -> None:
        """From now on, look for hard starts, and judge by one of those and some new ones."""
        if self.recipe.stops_early:  # there the looking would cost more than the generations
            return
        generations = self._pace.steps / (self._population * self._player.horizon)
        self._starts = min(max(round(generations / _GENERATIONS_KEPT), 2), _MOST_STARTS)

    def advance(self, limit: int) -> None:
        """One generation, whose members all play the same starts."""
        samples, player = self._strategy.ask(), self._player
        weights = np.tile(self._genome.weights(samples), (self._starts, 1))
        seeds = self._next_starts(limit)
        starts, network = seeds.repeat(len(samples)), self._genome.network
        played = play_within(
            player, limit, weights, starts, self._checkpoints, self._floors, network
        )
        self.latest = played

        scores = played.returns - self._bonus * played.steps
        if self.recipe.stops_early:
            scores[played.dropped] *= player.horizon / played.steps[played.dropped]
            self._set_floors(played)
        scores = scores.reshape(len(seeds), -1)
        self._strategy.tell(-scores.mean(axis=0))
        self._note_ease(seeds, np.median(scores, axis=1))
        self._genome.take_in(played)
        self.generations += 1
        lag = max(_AVERAGED * self.generations, 1)
        self._centre = self._centre + (self._strategy.mean - self._centre) / lag
        if not self._strategy.is_sound(1e-9, 1e6, 1e12):
            mean = self._strategy.mean
            self._begin(mean / max(abs(mean).max() / 1e3, 1))

    def _begin(self, mean: Floats) -> None:
        sigma, quickly = self.recipe.sigma, self.recipe.adapts_quickly
        self._strategy = CmaEs(mean, sigma, self._population, self._rng, adapts_quickly=quickly)
        self._centre, self.generations = mean, 0

    def _note_ease(self, seeds: Ints, scores: Floats) -> None:
        noted = [*self._ease.items(), *zip(seeds.tolist(), scores.tolist(), strict=True)]
        self._ease = dict(noted[-_REMEMBERED_STARTS * self._starts :])

    def _next_starts(self, limit: int) -> Ints:
        """New ones, and often the hardest recent one: a rare failure would else teach nothing."""
        if self._starts > 1:  # the centre alone finds a hard start in few steps
            (network, weights), tried = self.centre, new_starts(self._rng, _SCREENED_STARTS)
            copies = np.tile(weights, (len(tried), 1))
            played = play_within(self._player, limit, copies, tried, network=network)
            self._note_ease(tried, played.returns - self._bonus * played.steps)
        seeds = new_starts(self._rng, self._starts)
        replays = self._starts > 1 or (not self.recipe.speed_first and self._rng.random() < _REPLAY)
        if self._ease and replays:
            hardest = min(self._ease, key=self._ease.__getitem__)
            seeds[0] = hardest
            del self._ease[hardest]
        return seeds

    def _set_floors(self, played: Episodes) -> None:
        """None is above the best episode's average pace, or a lunge would outrun a steady gait."""
        whole = played_out(played)
        best = played.returns[whole].max() if whole.any() else np.inf
        for index, (trace, share) in enumerate(
            zip(played.trace.T, _PASSING.values(), strict=False)
        ):
            reached = trace[np.isfinite(trace)]
            usual = np.quantile(reached, 1 - share) if len(reached) else -np.inf
            self._floors[index] = min(usual, best * self._checkpoints[index] / self._player.horizon)
