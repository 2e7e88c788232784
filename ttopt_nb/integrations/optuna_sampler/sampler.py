"""The class that Optuna calls. All that it knows of a study, it reads from the study's trials."""

import threading
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from ttopt_nb.integrations.optuna_sampler.ranges import Proposal, as_parameter, range_of
from ttopt_nb.integrations.optuna_sampler.replay import Replay, design_share

_REPLAYS_KEPT = 8


def _key_of(study: Study, trial: FrozenTrial) -> object:
    return study.study_name, trial.number, trial.datetime_start


def _all_trials(study: Study) -> list[FrozenTrial]:
    # With `HyperbandPruner`, the study's own method would give the trials of one bracket only.
    return Study.get_trials(study, deepcopy=False)


def _latest_values(trials: list[FrozenTrial], names: Iterable[str]) -> dict[str, object]:
    values: dict[str, object] = {}
    for name in names:
        for trial in reversed(trials):
            if trial.state.is_finished() and name in trial.params:
                values[name] = trial.distributions[name].to_internal_repr(trial.params[name])
                break
    return values


class TTOptSampler(BaseSampler):
    """The default search as an Optuna sampler.

    Its proposals follow from the study's trials, so a study can be reloaded, shared by workers, or
    begun with another sampler. Trials that break a constraint rank below feasible ones, by their
    violation, and failed and pruned trials rank worst.

    Args:
        seed: Makes a study with one job repeatable. Workers may share it.
    """

    def __init__(self, seed: int | None = None) -> None:
        self._seed = int(np.random.default_rng(seed).integers(2**63))
        self._clear_caches()

    def _clear_caches(self) -> None:
        self._lock = threading.Lock()
        self._replays: dict[object, Replay] = {}  # the latest last
        # By running trial: the names of the space that was inferred, and then its proposal.
        self._inferred: dict[object, set[str]] = {}
        self._proposals: dict[object, Proposal] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {"_seed": self._seed}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._seed = state["_seed"]
        self._clear_caches()

    def _replay(self, study: Study, trials: list[FrozenTrial], fixed: dict[str, object]) -> Replay:
        """One that has taken all the finished trials. The caller holds the lock."""
        sign = -1.0 if study.direction == StudyDirection.MAXIMIZE else 1.0
        began = trials[0].datetime_start if trials else None
        key = study.study_name, began, sign, frozenset(fixed.items())
        replay = self._replays.pop(key, None)  # one that Ctrl-C stops halfway is thus not kept
        if replay is None or not replay.belongs_to(trials):
            replay = Replay(sign, fixed)
        replay.catch_up(trials)
        self._replays[key] = replay
        if len(self._replays) > _REPLAYS_KEPT:
            del self._replays[next(iter(self._replays))]
        return replay

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        self._raise_error_if_multi_objective(study)

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        self._raise_error_if_multi_objective(study)
        with self._lock:
            space = dict(self._replay(study, _all_trials(study), {}).distributions)
            self._inferred[_key_of(study, trial)] = set(space)
        return space

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        self._raise_error_if_multi_objective(study)
        key = _key_of(study, trial)
        with self._lock:
            # `PartialFixedSampler` takes the parameters that it fixes out of the space.
            left_out = self._inferred.pop(key, set()) - search_space.keys()
            trials = _all_trials(study)
            replay = self._replay(study, trials, _latest_values(trials, left_out))
            self._proposals[key] = replay.propose(trials, self._seed, trial.number)
            variables = replay.history.variables
            varying = {name for name, variable in variables.items() if variable.range is None}
        # Where the range varies, the value must wait for the `suggest` call that gives it.
        return {
            name: self._parameter(key, trial.number, name, distribution)
            for name, distribution in search_space.items()
            if name not in varying
        }

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        self._raise_error_if_multi_objective(study)
        return self._parameter(_key_of(study, trial), trial.number, param_name, param_distribution)

    def _parameter(self, key: object, number: int, name: str, given: BaseDistribution) -> Any:
        asked, proposal = range_of(given), self._proposals.get(key)
        value = None if proposal is None else proposal.value_for(name, asked)
        if value is None:
            value = asked.at_share(design_share(self._seed, number, name))
        return as_parameter(given, value)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        self._proposals.pop(_key_of(study, trial), None)
