"""From the trials of a study to the next proposal.

The finished trials are taken in the order in which they ended, and the search's seed comes from
their parameters. So every process that reads them arrives at the same search, in the same round. A
`Replay` is kept between trials only so that it need not take the earlier ones again.
"""

import bisect
import math
import zlib
from collections.abc import Iterator
from datetime import datetime

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from ttopt_nb.integrations.optuna_sampler.history import History
from ttopt_nb.integrations.optuna_sampler.outcomes import Outcome, outcome_of
from ttopt_nb.integrations.optuna_sampler.ranges import Proposal
from ttopt_nb.integrations.optuna_sampler.search import Search

DESIGN_TRIALS = 16
_RANDOM_TRIES = 200  # for a point that is new
# A running trial counts as killed once so many later ones have ended, and more for each worker.
_OVERTAKEN_BY, _OVERTAKEN_PER_WORKER = 8, 4
_PATIENCE_GROWTH = 8
_PARALLEL_FOR = 16  # trials after two have overlapped in time
_WAIT_PER_VARIABLE = 8  # trials, about two passes


def design_share(seed: int, number: int, name: str) -> float:
    """One coordinate of a Latin hypercube, which needs no list of the parameters."""
    design, place = divmod(number, DESIGN_TRIALS)
    rng = np.random.default_rng([seed, design, zlib.crc32(ascii(name).encode())])
    strata = rng.permutation(DESIGN_TRIALS) + rng.random(DESIGN_TRIALS)
    return float(strata[place] / DESIGN_TRIALS)


def _identity(trial: FrozenTrial) -> object:
    return trial.datetime_start, trial.datetime_complete, trial.values, trial.distributions


class Replay:
    """`fixed` has the values of parameters that something else chooses."""

    def __init__(self, sign: float, fixed: dict[str, object]) -> None:
        self._sign, self._fixed = sign, fixed
        self.history = History()
        self.distributions: dict[str, BaseDistribution] = {}  # the latest of each parameter
        self._listed = 0  # trials of the study so far
        self._unfinished: list[int] = []  # their places in its list
        self._last: tuple[int, object] | None = None  # the place and identity of the last one taken
        self._taken = 0
        self._seed = 0
        self._search: Search | None = None
        self._refining = False
        self._restart_at = math.inf  # in trials taken, while the best trial is not the search's own
        self._last_end = datetime.min
        self._parallel_until = 0
        # A trial to run again, since the objective may have been edited; see `_watch_for_an_edit`.
        self._in_doubt: Outcome | None = None
        self._signs_of_an_edit, self._patience = 0, 1

    def belongs_to(self, trials: list[FrozenTrial]) -> bool:
        if len(trials) < self._listed:
            return False
        return self._last is None or _identity(trials[self._last[0]]) == self._last[1]

    def catch_up(self, trials: list[FrozenTrial]) -> None:
        places = [*self._unfinished, *range(self._listed, len(trials))]
        ended = [place for place in places if trials[place].state.is_finished()]
        self._unfinished = sorted(set(places) - set(ended))
        self._listed = len(trials)
        for place in sorted(ended, key=lambda place: (trials[place].datetime_complete, place)):
            self._take(trials[place])
            self._last = place, _identity(trials[place])

    def _take(self, trial: FrozenTrial) -> None:
        self._note_overlap(trial)
        outcome = outcome_of(trial, self._sign, self._fixed)
        if outcome is not None and outcome.values:
            self._watch_for_an_edit(outcome)
            if trial.state == TrialState.COMPLETE or self.history.is_whole(outcome):
                self._take_whole(outcome, enqueued="fixed_params" in trial.system_attrs)
            elif self._search is not None:
                self._search.tell_cut_short(outcome, retry=trial.state == TrialState.FAIL)
            if outcome.score < math.inf:
                self.distributions |= {name: trial.distributions[name] for name in outcome.ranges}
            self._seed += zlib.crc32(np.array(sorted(outcome.values.values())).tobytes())
        if self._taken >= self._restart_at:
            self._end_search(refine=True)
        self._taken += 1
        if self._search is not None:
            self._search.advance()
        elif self._taken >= DESIGN_TRIALS and self.history.best:
            self._search = Search(self.history, self._seed, self._refining)

    def _note_overlap(self, trial: FrozenTrial) -> None:
        start, end = trial.datetime_start, trial.datetime_complete
        if start is not None and end is not None:
            if start < self._last_end <= end:
                self._parallel_until = self._taken + _PARALLEL_FOR
            self._last_end = max(self._last_end, end)

    def _end_search(self, refine: bool) -> None:
        """The next begins at the best trial: with steps of any length to `refine`, else long."""
        self._search, self._refining, self._restart_at = None, refine, math.inf

    def _take_whole(self, outcome: Outcome, enqueued: bool) -> None:
        history, search = self.history, self._search
        if search is not None:
            is_best = outcome.score < history.best[0].score
            if search.tell(outcome):
                if is_best:
                    self._restart_at = math.inf
            elif is_best:
                # Workers' variations are often the best for a moment. To follow each at once
                # would never let the search finish a pass.
                is_variation = self._taken < self._parallel_until and not enqueued
                wait = _WAIT_PER_VARIABLE * len(history.variables) if is_variation else 0
                self._restart_at = min(self._restart_at, self._taken + wait)
            elif search.open_rows and history.score_of(Proposal(outcome.values, {})) is not None:
                # A repeat: something alters the proposals, so an open row may never get a score.
                self._end_search(refine=True)
        if history.add(outcome):
            self._end_search(refine=False)

    def _watch_for_an_edit(self, outcome: Outcome) -> None:
        """Tell a new branch from an objective that now has other parameters or ranges.

        After an edit the old scores no longer hold. So if a trial asks for other ranges than the
        best one did, and no switch explains that, the best one is run again. If it too then asks
        for other ranges, the objective was edited. False alarms make the next one wait longer.
        """
        if not self.history.best:
            return
        earlier = self._in_doubt or self.history.best[0]
        is_rerun = outcome.follows(Proposal(earlier.values, {}))
        if outcome.ranges == earlier.ranges or outcome.score == math.inf:
            if is_rerun and self._wants_a_rerun:
                self._patience *= _PATIENCE_GROWTH
            if is_rerun or outcome.ranges == earlier.ranges:
                self._in_doubt, self._signs_of_an_edit = None, 0
        elif is_rerun:
            self.history = self.history.within(outcome.ranges)
            self._end_search(refine=False)
            self._in_doubt, self._signs_of_an_edit, self._patience = None, 0, 1
        elif not self.history.may_branch_off(outcome, earlier):
            self._in_doubt = earlier
            self._signs_of_an_edit += 1

    @property
    def _wants_a_rerun(self) -> bool:
        return self._signs_of_an_edit >= self._patience

    def _running(self, trials: list[FrozenTrial], but: int) -> dict[int, Outcome]:
        """By number: the other trials that are under way, with the parameters they have so far."""
        places = [place for place in self._unfinished if trials[place].state == TrialState.RUNNING]
        running = {}
        for rank, place in enumerate(places):
            unfinished_later = len(self._unfinished) - bisect.bisect(self._unfinished, place)
            ended_later = len(trials) - 1 - place - unfinished_later
            workers = len(places) - 1 - rank
            if ended_later > _OVERTAKEN_BY + _OVERTAKEN_PER_WORKER * workers:
                continue
            outcome = outcome_of(trials[place], self._sign, self._fixed)
            if outcome is not None and trials[place].number != but:
                running[trials[place].number] = outcome
        return running

    def _free_row(self, running: dict[int, Outcome], number: int) -> Proposal | None:
        """The first proposal that awaits a score and that no running trial has or will take.

        A trial whose parameters so far fit several of them takes the first, in the order of the
        trials' numbers. Workers thus agree on who takes which, even if they choose at once.
        """
        rows = list(self._search.open_rows.values()) if self._search is not None else []
        if self._in_doubt is not None and self._wants_a_rerun:
            rows.insert(0, Proposal(self._in_doubt.values, {}))
        taken: set[int] = set()
        undecided = []
        for other, outcome in running.items():
            fitting = [row for row, proposal in enumerate(rows) if outcome.follows(proposal)]
            if len(fitting) == 1 or self.history.is_whole(outcome):
                taken.update(fitting)
            elif other < number:
                undecided.append(fitting)
        for fitting in undecided:
            taken.update([row for row in fitting if row not in taken][:1])
        return next((proposal for row, proposal in enumerate(rows) if row not in taken), None)

    def _other_proposals(self, seed: int, number: int) -> Iterator[Proposal]:
        names, rng = list(self.history.variables), np.random.default_rng([seed, number])
        if self._search is None:
            yield Proposal({}, {name: design_share(seed, number, name) for name in names})
        else:
            yield from self._search.variations(int(rng.integers(2**63)))
        for _ in range(_RANDOM_TRIES):
            yield Proposal({}, dict(zip(names, rng.random(len(names)).tolist(), strict=True)))

    def propose(self, trials: list[FrozenTrial], seed: int, number: int) -> Proposal:
        """For the trial of that number, after `catch_up`. It repeats one only if none is new."""
        running = self._running(trials, but=number)
        if (proposal := self._free_row(running, number)) is not None:
            return proposal
        whole = [outcome for outcome in running.values() if self.history.is_whole(outcome)]
        for proposal in self._other_proposals(seed, number):
            is_running = any(outcome.follows(proposal) for outcome in whole)
            if not is_running and self.history.score_of(proposal) is None:
                return proposal
        return Proposal({}, {})
