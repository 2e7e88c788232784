"""Scoring policies on several starts for few simulator steps, by racing them against the leader.

A candidate plays the starts in order. At checkpoints within its first episode, and after each
group of episodes, it is dropped if it trails the leader by more than the leader's own luck
explains. A dropped candidate is scored by its pace, which puts it below the leader.
"""

import math

import numpy as np

from ttopt_nb.jit import Floats, Ints
from ttopt_nb.rl.episodes import Episodes
from ttopt_nb.rl.problem import PolicyProblem

_CHECKPOINTS = (0.06, 0.12, 0.25, 0.5)  # shares of the horizon
# How far a candidate may trail, in deviations of the leader's return across starts.
_SLACK_WITHIN_EPISODE, _SLACK = 1.0, 0.5
_LEAST_SLACK = 0.015  # of the leader's return: gaits differ in phase even where starts hardly do
_FEWEST_STARTS, _MOST_STARTS = 2, 32


class OutOfSteps(Exception):
    """Not one more episode is sure to fit in the budget."""


def play_within(
    problem: PolicyProblem,
    limit: int,
    weights: Floats,
    starts: Ints,
    checkpoints: Ints,
    floors: Floats | None = None,
) -> Episodes:
    """Play episodes without ever taking `problem.steps` past `limit`."""
    parts, done = [], 0
    while done < len(weights):
        fitting = (limit - problem.steps) // problem._horizon
        if fitting < 1:
            raise OutOfSteps
        rows = slice(done, done + fitting)
        parts.append(problem._play(weights[rows], starts[rows], checkpoints, floors))
        done += fitting
    joined = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in Episodes._fields
    }
    return Episodes(**{**joined, "checkpoints": checkpoints})


class Race:
    """A batched objective: estimated mean returns over one set of starts.

    `effort` is about the number of steps that the `first` leader needs for all of them.
    """

    def __init__(
        self,
        problem: PolicyProblem,
        limit: int,
        first: Floats,
        effort: int,
        rng: np.random.Generator,
    ) -> None:
        self._problem, self._limit = problem, limit
        self._checkpoints = np.unique(np.ceil(problem._horizon * np.array(_CHECKPOINTS))).astype(
            np.int64
        )
        starts = draw_starts(rng, _MOST_STARTS)
        opening = self._play(first[None], starts[:_FEWEST_STARTS])
        self._length = int(opening.steps.mean())
        # Short episodes are cheap, so they get more starts.
        count = np.clip(effort // self._length, _FEWEST_STARTS, _MOST_STARTS)
        self._starts = starts[:count]
        returns, trace = opening.returns, opening.trace
        if count > _FEWEST_STARTS:
            rest = self._play(first[None], self._starts[_FEWEST_STARTS:])
            returns, trace = np.concatenate([returns, rest.returns]), np.vstack([trace, rest.trace])
        self._crown(first, returns, trace)

    def _play(self, weights: Floats, starts: Ints, floors: Floats | None = None) -> Episodes:
        pairs = np.repeat(weights, len(starts), axis=0), np.tile(starts, len(weights))
        return play_within(self._problem, self._limit, *pairs, self._checkpoints, floors)

    def _crown(self, weights: Floats, returns: Floats, trace: Floats) -> None:
        self.leader, self.score = weights.copy(), float(returns.mean())
        self._returns, self._floors = returns, np.full(len(self._checkpoints), -np.inf)
        self._slack = math.inf
        if self.score > -math.inf:
            # An episode that has ended stands at its return.
            self._trace = np.where(np.isnan(trace), returns[:, None], trace)
            self._slack = _SLACK * float(returns.std())
            # A leader that lunges and then rests must not outrace a steady gait: its pace counts.
            pace = self.score * self._checkpoints / self._length
            marks = np.min([self._trace[0], self._trace.mean(axis=0), pace], axis=0)
            luck = _SLACK_WITHIN_EPISODE * self._trace.std(axis=0)
            self._floors = marks - np.maximum(luck, _LEAST_SLACK * abs(self.score))
            # Where the leader's own episode was over, a candidate that still plays may yet win.
            self._floors[np.isnan(trace[0])] = -np.inf

    def __call__(self, weights: Floats) -> Floats:
        count, total = len(weights), len(self._starts)
        returns, trace = np.empty((count, total)), np.empty((count, total, len(self._checkpoints)))
        scores, racing, played = np.full(count, -np.inf), np.arange(count), 0
        while len(racing) and played < total:
            group = slice(played, min(played + max(played // 2, 1), total))
            episodes = self._play(
                weights[racing], self._starts[group], None if played else self._floors
            )
            returns[racing, group] = episodes.returns.reshape(len(racing), -1)
            trace[racing, group] = episodes.trace.reshape(len(racing), -1, len(self._checkpoints))
            played, stays = group.stop, np.isfinite(returns[racing, : group.stop]).all(axis=1)
            if self.score > -math.inf:
                lead = (returns[racing, :played] - self._returns[:played]).mean(axis=1)
                stays &= lead >= -self._slack * math.sqrt(1 / played - 1 / total)
                if played == 1:
                    stays &= self._judge_first_episode(episodes, lead)
                scores[racing] = self.score + lead
            racing = racing[stays]
        scores[racing] = returns[racing].mean(axis=1)
        if len(racing) and scores[best := racing[scores[racing].argmax()]] > self.score:
            self._crown(weights[best], returns[best], trace[best])
        return scores

    def _judge_first_episode(self, episodes: Episodes, lead: Floats) -> Floats:
        """Extrapolate the `lead` of dropped episodes, in place; tell which candidates go on."""
        dropped = episodes.dropped
        steps = episodes.steps[dropped]
        behind = (
            episodes.returns[dropped] - self._trace[0, np.searchsorted(self._checkpoints, steps)]
        )
        lead[dropped] = behind * self._problem._horizon / steps
        # A fractional return that equals the leader's to the last bit comes from the same actions.
        same = (lead == 0) & (episodes.returns % 1 != 0)
        return ~(dropped | same)


def draw_starts(rng: np.random.Generator, count: int) -> Ints:
    """Seeds for training and validation, apart from those kept unseen."""
    return rng.integers(2**20, 2**31, count)
