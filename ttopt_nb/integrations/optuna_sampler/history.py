"""What the finished trials of a study have shown: its variables, its scores and its best trials.

Trials that asked for the same parameters in the same ranges form a *branch*. A plain objective has
one branch. A conditional one has several, and so does one that was edited during the study.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

from ttopt_nb.integrations.optuna_sampler.outcomes import Outcome
from ttopt_nb.integrations.optuna_sampler.ranges import Proposal, Range

_BEST_KEPT = 16
# So many of the latest branches are searched for a repeat. Fewer where ranges vary: that is slower,
# and a range that depends on a float makes a branch of each trial.
_BRANCHES_SEARCHED, _VARYING_BRANCHES_SEARCHED = 512, 32
_MOST_SWITCH_LEVELS = 32


class Variable(NamedTuple):
    """A parameter, as the search sees it."""

    range: Range | None  # None if that differs between trials; the search then chooses a share
    levels: int


def _switches(outcome: Outcome) -> set[tuple[str, float]]:
    """The names and values on which an objective is likely to branch."""
    return {
        (name, outcome.values[name])
        for name, asked in outcome.ranges.items()
        if asked.kind is str or 0 < asked.levels <= _MOST_SWITCH_LEVELS
    }


class _Branch:
    def __init__(self, ranges: dict[str, Range]) -> None:
        self.ranges = ranges
        self.scores: dict[tuple[float, ...], float] = {}  # by the values, in the order of `ranges`
        self.switches: set[tuple[str, float]] = set()  # that its complete trials had

    def outcomes(self) -> Iterator[Outcome]:
        for values, score in self.scores.items():
            yield Outcome(self.ranges, dict(zip(self.ranges, values, strict=True)), score)

    def score_of(self, proposal: Proposal) -> float | None:
        values = []
        for name, asked in self.ranges.items():
            if (value := proposal.value_for(name, asked)) is None:
                return None
            values.append(float(value))
        return self.scores.get(tuple(values))


class History:
    def __init__(self) -> None:
        self.variables: dict[str, Variable] = {}
        self.best: list[Outcome] = []  # the best first
        self.best_with: dict[str, Outcome] = {}  # by parameter: the best trial that asked for it
        self._branches: dict[frozenset[tuple[str, Range]], _Branch] = {}  # the latest last

    def _branch_of(self, outcome: Outcome) -> _Branch | None:
        return self._branches.get(frozenset(outcome.ranges.items()))

    def score_of(self, proposal: Proposal) -> float | None:
        """That of a trial which the proposal would repeat, whatever else it holds."""
        values = {}
        for name, variable in self.variables.items():
            if variable.range and (value := proposal.value_for(name, variable.range)) is not None:
                values[name] = float(value)
        latest = itertools.islice(reversed(self._branches.values()), _BRANCHES_SEARCHED)
        for age, branch in enumerate(latest):
            score = None
            if branch.ranges.keys() <= values.keys():
                score = branch.scores.get(tuple(map(values.__getitem__, branch.ranges)))
            elif age < _VARYING_BRANCHES_SEARCHED:
                score = branch.score_of(proposal)
            if score is not None:
                return score
        return None

    def is_whole(self, outcome: Outcome) -> bool:
        """Whether a trial that is not complete has, by all signs, asked for all its parameters."""
        if self.variables and outcome.ranges.keys() >= self.variables.keys():
            return True
        branch = self._branch_of(outcome)
        return branch is not None and _switches(outcome) <= branch.switches

    def may_branch_off(self, outcome: Outcome, earlier: Outcome) -> bool:
        """Whether a switch that the earlier trial's branch never had may explain other ranges."""
        branch = self._branch_of(earlier)
        unseen = _switches(outcome) - (branch.switches if branch else set())
        return any(earlier.ranges.get(name) == outcome.ranges[name] for name, _ in unseen)

    def add(self, outcome: Outcome) -> bool:
        """True if it changes the variables, as only a trial with a finite score can."""
        finite = outcome.score < math.inf
        changed = finite and self._widen_variables(outcome)
        key = frozenset(outcome.ranges.items())
        branch = self._branches.pop(key, _Branch(outcome.ranges))
        self._branches[key] = branch
        values = tuple(outcome.values[name] for name in branch.ranges)
        branch.scores[values] = min(outcome.score, branch.scores.get(values, math.inf))
        if finite:
            branch.switches |= _switches(outcome)
            self.best = sorted([*self.best, outcome], key=lambda each: each.score)[:_BEST_KEPT]
            for name in outcome.ranges:
                if name not in self.best_with or outcome.score < self.best_with[name].score:
                    self.best_with[name] = outcome
        return changed

    def _widen_variables(self, outcome: Outcome) -> bool:
        if not outcome.ranges.keys() <= self.variables.keys():
            self._forget_failures()  # they may have ended before they could ask for the new one
        changed = False
        for name, asked in outcome.ranges.items():
            before = self.variables.get(name)
            if before is None:
                self.variables[name] = Variable(asked, asked.levels)
            elif before.range != asked:
                levels = max(before.levels, asked.levels) if before.levels and asked.levels else 0
                self.variables[name] = Variable(None, levels)
            changed |= self.variables[name] != before
        return changed

    def _forget_failures(self) -> None:
        for branch in self._branches.values():
            branch.scores = {key: score for key, score in branch.scores.items() if score < math.inf}

    def within(self, ranges: dict[str, Range]) -> "History":
        """Only the trials that an objective which now asks for `ranges` could have made."""
        kept = History()
        for branch in self._branches.values():
            if branch.ranges.keys() != ranges.keys():
                continue
            for outcome in branch.outcomes():
                values = outcome.values
                if all(
                    float(ranges[name].nearest(values[name])) == values[name] for name in ranges
                ):
                    kept.add(outcome._replace(ranges=ranges))
        return kept
