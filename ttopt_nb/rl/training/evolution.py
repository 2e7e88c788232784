"""One restart of `policy="auto"`: CMA-ES over a genome, by the returns of shared starts."""

from typing import NamedTuple

import numpy as np

from ttopt_nb.jit import Floats, Ints
from ttopt_nb.rl.layers import Candidate
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.rollouts.episodes import Episodes, new_starts, played_out
from ttopt_nb.rl.training.budget import play_within
from ttopt_nb.rl.training.genomes import Genome
from ttopt_nb.runtime.cma import CmaEs

# At these shares of the horizon, these shares of the episodes go on.
_RACE = {0.1: 0.4, 0.2: 0.4, 0.4: 0.5}
_KEPT, _REPLAYED, _SCREENED = 16, 0.5, 16


class Recipe(NamedTuple):
    hidden: tuple[int, ...]
    sigma: float
    population: int
    raced: bool = False


class Restart:
    """`latest` are the episodes of its last generation."""

    def __init__(
        self, player: Player, recipe: Recipe, genome: Genome, bonus: float, rng: np.random.Generator
    ) -> None:
        self.recipe, self._player, self._bonus, self._rng = recipe, player, bonus, rng
        self._genome = genome
        self.latest: Episodes | None = None
        self._ease: dict[int, float] = {}  # by start: the median score when it was last played
        self._begin(genome.first)
        shares = np.array(list(_RACE) if recipe.raced else [])
        self._checkpoints = np.unique(np.ceil(shares * player.horizon)).astype(np.int64)
        self._floors, self._starts = np.full(len(self._checkpoints), -np.inf), 1

    @property
    def centre(self) -> Candidate:
        return self._genome.candidate(self._strategy.mean)

    def steady(self) -> None:
        """From now on, look for hard starts, and judge by one of those and a new one."""
        if not self.recipe.raced:  # there the looking would cost more than the generations
            self._starts = 2

    def _begin(self, mean: Floats) -> None:
        _, sigma, population, raced = self.recipe
        self._strategy = CmaEs(mean, sigma, population, self._rng, adapts_quickly=raced)

    def _note_ease(self, seeds: Ints, scores: Floats) -> None:
        noted = [*self._ease.items(), *zip(seeds.tolist(), scores.tolist(), strict=True)]
        self._ease = dict(noted[-_KEPT * self._starts :])

    def _next_starts(self, limit: int) -> Ints:
        """New ones, and often the hardest recent one: a rare failure would else teach nothing."""
        if self._starts > 1:  # the centre alone finds a hard start in few steps
            (network, weights), tried = self.centre, new_starts(self._rng, _SCREENED)
            copies = np.tile(weights, (len(tried), 1))
            played = play_within(self._player, limit, copies, tried, network=network)
            self._note_ease(tried, played.returns - self._bonus * played.steps)
        seeds = new_starts(self._rng, self._starts)
        if self._ease and self._rng.random() < _REPLAYED * self._starts:
            seeds[0] = hardest = min(self._ease, key=self._ease.__getitem__)
            del self._ease[hardest]
        return seeds

    def _raced_scores(self, played: Episodes) -> Floats:
        """Sets the next floors too. A lunge that ends in rest must not outrace a steady gait."""
        scores, whole = played.returns - self._bonus * played.steps, played_out(played)
        best = played.returns[whole].max() if whole.any() else np.inf
        for index, (trace, share) in enumerate(zip(played.trace.T, _RACE.values(), strict=False)):
            reached = trace[np.isfinite(trace)]
            usual = np.quantile(reached, 1 - share) if len(reached) else -np.inf
            self._floors[index] = min(usual, best * self._checkpoints[index] / self._player.horizon)
        scores[played.dropped] *= self._player.horizon / played.steps[played.dropped]
        return scores

    def advance(self, limit: int) -> None:
        """One generation, whose members all play the same starts."""
        samples, player = self._strategy.ask(), self._player
        weights = np.tile(self._genome.weights(samples), (self._starts, 1))
        seeds = self._next_starts(limit)
        starts = seeds.repeat(len(samples))
        played = play_within(
            player, limit, weights, starts, self._checkpoints, self._floors, self._genome.network
        )
        scores = self._raced_scores(played)
        scores = scores.reshape(len(seeds), -1)
        self._strategy.tell(-scores.mean(axis=0))
        self._note_ease(seeds, np.median(scores, axis=1))
        self._genome.take_in(played)
        self.latest = played
        if not self._strategy.is_sound(1e-9, 1e6, 1e12):
            self._begin(self._strategy.mean / max(abs(self._strategy.mean).max() / 1e3, 1))
