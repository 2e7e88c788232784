"""`TTOptSampler`.

The search runs over all parameters that any trial has used so far. When a trial brings a new one,
it starts again from the finished trials, which is also how a stored study goes on.
"""

import math
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.samplers import BaseSampler, RandomSampler
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from ttopt_nb.core.grid import points_at_shares
from ttopt_nb.jit import Floats
from ttopt_nb.runtime.any_order import AnyOrder
from ttopt_nb.runtime.new_run import new_run
from ttopt_nb.runtime.options import Options, draw_seed
from ttopt_nb.variables import Choice, Integer, Log

_BUDGET, _MOST_REPEATS = 10**7, 2000
_FINISHED = TrialState.COMPLETE, TrialState.PRUNED, TrialState.FAIL
Used = dict[str, float]  # a trial's parameters, in Optuna's internal form


def _entry(own: Any) -> Any:
    """The variable that stands for a distribution. A stepped one counts its steps."""
    if isinstance(own, CategoricalDistribution):
        return Choice(map(str, range(len(own.choices))))
    if own.log:
        return (
            Integer(own.low, own.high, log=True)
            if isinstance(own, IntDistribution)
            else Log(own.low, own.high)
        )
    return (
        (own.low, own.high)
        if own.step is None
        else Integer(0, round((own.high - own.low) / own.step))
    )


def _is_stepped(own: Any) -> bool:
    return getattr(own, "step", None) is not None and not own.log


class _Study:
    """What one study has shown, and the run that it drives."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.space: dict[str, Any] = {}
        self.taken: set[int] = set()
        self._rng, self._scores = rng, dict[tuple[str, ...], dict[tuple[float, ...], float]]()
        self._out: dict[int, tuple[int, Used]] = {}  # by trial: its ticket and its proposal
        self._run: AnyOrder | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_run": None}

    def _point(self, used: Used, options: Options) -> Floats:
        """A parameter that the trial did not use gets any value."""
        point = points_at_shares(options.grid, self._rng.random((1, len(self.space))))[0]
        for variable, (name, own) in enumerate(self.space.items()):
            if name in used:
                point[variable] = (
                    round((used[name] - own.low) / own.step) if _is_stepped(own) else used[name]
                )
        return point

    def _proposal(self, point: Floats) -> Used:
        return {
            name: min(own.low + own.step * coordinate, own.high) if _is_stepped(own) else coordinate
            for (name, own), coordinate in zip(self.space.items(), point.tolist(), strict=True)
        }

    def take(self, trial: FrozenTrial, score: float) -> None:
        self.taken.add(trial.number)
        varied = {name: own for name, own in trial.distributions.items() if not own.single()}
        used = {name: own.to_internal_repr(trial.params[name]) for name, own in varied.items()}
        if used or not math.isnan(score):  # else it failed before it could ask for anything
            self._scores.setdefault(tuple(used), {})[tuple(used.values())] = score
        if not varied.keys() <= self.space.keys():
            self.space, self._run = varied | self.space, None
        ticket, proposal = self._out.pop(trial.number, (None, {}))
        if (run := self._run) is None:
            return
        if ticket is not None:
            run.tell([ticket], np.array([score]))
        if ticket is None or not used.items() <= proposal.items():  # it took other parameters
            point, space = self._point(used, run.options), run.options.space
            run.hear(point.clip(space.lowest, space.highest), score)

    def _begin(self) -> AnyOrder:
        options = Options([_entry(own) for own in self.space.values()], budget=_BUDGET)
        trials = [
            (dict(zip(names, row, strict=True)), own[row])
            for names, own in self._scores.items()
            for row in own
        ]
        points, space = np.array([self._point(used, options) for used, _ in trials]), options.space
        options.known = (
            points.clip(space.lowest, space.highest),
            np.array([score for _, score in trials]),
        )
        self._out, seed = {}, draw_seed(self._rng)
        return AnyOrder(new_run(options, seed), seed)

    def _known_score(self, proposal: Used) -> float | None:
        """A trial that agrees in all that an earlier one used would use the same, and repeat it."""
        for names, scores in self._scores.items():
            if names and (score := scores.get(tuple(proposal[name] for name in names))) is not None:
                return score
        return None

    def propose(self, number: int) -> Used:
        """Empty if no new point is found."""
        run = self._run = self._run or self._begin()
        for _ in range(_MOST_REPEATS):
            if not (tickets := run.hand_out(1, True)):
                break
            if (
                score := self._known_score(proposal := self._proposal(run.waiting[tickets[0]]))
            ) is None:
                self._out[number] = tickets[0], proposal
                return proposal
            run.tell(tickets, np.array([score]))
        return {}


class TTOptSampler(BaseSampler):
    """The default search as an Optuna sampler. Failed and pruned trials rank worst.

    Args:
        seed: Makes a study with one job repeatable.
    """

    def __init__(self, seed: int | None = None) -> None:
        self._rng, self._random = np.random.default_rng(seed), RandomSampler(seed)
        self._studies: dict[str, _Study] = {}
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def reseed_rng(self) -> None:
        self._random.reseed_rng()

    def _own(self, study: Study) -> _Study:
        self._raise_error_if_multi_objective(study)
        if study.study_name not in self._studies:
            self._studies[study.study_name] = _Study(self._rng)
        return self._studies[study.study_name]

    def _take(self, study: Study, trial: FrozenTrial, state: TrialState, values: Any) -> None:
        if trial.number not in (own := self._own(study)).taken:
            sign = -1 if study.direction == StudyDirection.MAXIMIZE else 1
            own.take(trial, sign * values[0] if state == TrialState.COMPLETE else math.nan)

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        self._raise_error_if_multi_objective(study)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        with self._lock:
            self._take(study, trial, state, values)

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        with self._lock:
            own = self._own(study)
            if len(own.taken) < trial.number:  # stored, added, or run by another process
                for other in study.get_trials(deepcopy=False, states=_FINISHED):
                    if other.number not in own.taken:
                        self._take(study, other, other.state, other.values)
            return dict(own.space)

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        with self._lock:
            own = self._own(study)
            proposal = own.propose(trial.number) if search_space and own.space else {}
        return {
            name: wanted.to_external_repr(proposal[name])
            if name in proposal
            else self.sample_independent(study, trial, name, wanted)
            for name, wanted in search_space.items()
        }

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        self._raise_error_if_multi_objective(study)
        return self._random.sample_independent(study, trial, param_name, param_distribution)
