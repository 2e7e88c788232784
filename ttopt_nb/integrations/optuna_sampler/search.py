"""One run of the default search over the variables of a `History`, from its best trial."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ttopt_nb.integrations.optuna_sampler.history import History, Variable
from ttopt_nb.integrations.optuna_sampler.outcomes import Outcome
from ttopt_nb.integrations.optuna_sampler.ranges import Proposal
from ttopt_nb.runtime.mutations import Mutations
from ttopt_nb.runtime.new_run import new_run
from ttopt_nb.runtime.options import Options
from ttopt_nb.space import Choice, Integer, Log
from ttopt_nb.space.variables import MOST_EXACT
from ttopt_nb.support.arrays import Floats

_BUDGET = 10**7
# Points that the history answers cost no trial, but in a space that is used up there is no end of
# them. The search may look up so many at first, and so many more after each trial.
_FIRST_LOOKUPS, _LOOKUPS_PER_TRIAL = 2000, 30
_VARIATIONS, _GENTLE_VARIATIONS = 45, 5


def _is_searched_by_value(variable: Variable) -> bool:
    """Otherwise its coordinate is a level or, if it has no levels, a share."""
    own = variable.range
    if own is None or variable.levels:
        return False
    if own.step:
        return own.log and own.high < MOST_EXACT
    return math.isfinite(own.high - own.low)


def _entry_of(variable: Variable) -> Any:
    own = variable.range
    if own is not None and _is_searched_by_value(variable):
        if own.step:
            return Integer(own.low, own.high, log=True)
        return Log(own.low, own.high) if own.log else (own.low, own.high)
    if own is not None and own.kind is str:
        return Choice(map(str, range(variable.levels)))
    return Integer(0, variable.levels - 1) if variable.levels else (0.0, 1.0)


class Search:
    """`open_rows` are the proposals of the current round that still lack a score."""

    def __init__(self, history: History, seed: int, refining: bool) -> None:
        self._history, self._variables = history, dict(history.variables)
        self._by_value = {
            name for name, own in self._variables.items() if _is_searched_by_value(own)
        }
        options = Options([_entry_of(own) for own in self._variables.values()], budget=_BUDGET)
        best = history.best[0]
        known = self._point_of(best)[None], np.array([best.score])
        self._options = options.but(known=known, covering=0, refining=refining)
        self._run = new_run(self._options, seed)
        self._lookups_left = _FIRST_LOOKUPS
        self._open_round()
        self.advance()

    def _point_of(self, outcome: Outcome) -> Floats:
        """A parameter that the trial did not ask for stands where it has done best."""
        point = []
        for name, variable in self._variables.items():
            source = outcome if name in outcome.values else self._history.best_with[name]
            coordinate = source.values[name]
            if name not in self._by_value:
                coordinate = source.ranges[name].share_of(coordinate)
            if variable.levels:
                coordinate = min(math.floor(coordinate * variable.levels), variable.levels - 1)
            point.append(coordinate)
        return np.array(point, np.float64)

    def _proposal_at(self, point: Floats) -> Proposal:
        proposal = Proposal({}, {})
        for (name, variable), coordinate in zip(
            self._variables.items(), point.tolist(), strict=True
        ):
            if name in self._by_value:
                proposal.values[name] = coordinate
            elif variable.levels:
                proposal.shares[name] = (coordinate + 0.5) / variable.levels
            else:
                proposal.shares[name] = coordinate
        return proposal

    def _open_round(self) -> None:
        self.open_rows: dict[int, Proposal] = {}
        self._interrupted: set[int] = set()
        self._scores = np.empty(len(self._run.pending))
        for row, point in enumerate(self._run.pending):
            proposal = self._proposal_at(point)
            score = self._history.score_of(proposal)
            if score is None:
                self.open_rows[row] = proposal
            else:
                self._scores[row] = score
                self._lookups_left -= 1

    def advance(self) -> None:
        """Go on to the next round that needs a trial."""
        self._lookups_left += _LOOKUPS_PER_TRIAL
        while not self.open_rows and not self._run.done and self._lookups_left > 0:
            self._run.accept(self._scores)
            self._open_round()

    def _close(self, row: int, score: float) -> None:
        del self.open_rows[row]
        self._scores[row] = score

    def tell(self, outcome: Outcome) -> bool:
        """False if the search did not ask for it. Rows may differ only in unused parameters."""
        rows = [row for row, proposal in self.open_rows.items() if outcome.follows(proposal)]
        for row in rows:
            self._close(row, outcome.score)
        return bool(rows)

    def tell_cut_short(self, outcome: Outcome, retry: bool) -> None:
        """Of a trial that ended between two `suggest` calls. It speaks for one row at most."""
        for row, proposal in self.open_rows.items():
            if outcome.follows(proposal):
                if retry and row not in self._interrupted:
                    self._interrupted.add(row)
                else:
                    self._close(row, math.inf)
                return

    def variations(self, seed: int) -> Iterator[Proposal]:
        """Ever bolder changes to the best trials, for workers that find the round taken."""
        mutations = Mutations(self._options, seed)
        for outcome in self._history.best:
            mutations.note(self._point_of(outcome), outcome.score)
        for tries in range(_VARIATIONS):
            point = mutations.draw(max(tries - _GENTLE_VARIATIONS, 0) / _VARIATIONS)
            if point is not None:
                yield self._proposal_at(point)
