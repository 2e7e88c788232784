"""What the sampler reads from one of Optuna's trials: its parameters and a score to minimize."""

import math
from typing import NamedTuple

from optuna.trial import FrozenTrial, TrialState

from ttopt_nb.integrations.optuna_sampler.ranges import Proposal, Range, range_of
from ttopt_nb.runtime.constraints.scores import feasible_score, infeasible_score


class Outcome(NamedTuple):
    ranges: dict[str, Range]  # of the parameters that had more than one value to choose from
    values: dict[str, float]
    score: float  # inf unless the trial is complete

    def follows(self, proposal: Proposal) -> bool:
        """Whether it has the proposal's value for every parameter that both have."""
        for name, asked in self.ranges.items():
            proposed = proposal.value_for(name, asked)
            if proposed is not None and float(proposed) != self.values[name]:
                return False
        return True


def _violation(trial: FrozenTrial) -> float:
    if hasattr(trial, "constraints"):
        constraints = list(trial.constraints.values())
    else:  # before Optuna 5, only another sampler's `constraints_func` sets them
        constraints = trial.system_attrs.get("constraints") or []
    return sum(max(value, 0.0) for value in constraints)


def _score(trial: FrozenTrial, sign: float) -> float:
    if trial.state != TrialState.COMPLETE:
        return math.inf
    if (violation := _violation(trial)) > 0:
        return float(infeasible_score(violation))
    value = trial.values[0]
    return float(feasible_score(sign * value)) if math.isfinite(value) else math.inf


def outcome_of(trial: FrozenTrial, sign: float, fixed: dict[str, object]) -> Outcome | None:
    """The trial without its `fixed` parameters; None if the sampler could not have proposed it."""
    ranges, values = {}, {}
    for name, distribution in list(trial.distributions.items()):  # a running trial adds to it
        if name not in trial.params or distribution.single():
            continue
        value = distribution.to_internal_repr(trial.params[name])
        if name in fixed:
            if value != fixed[name]:
                return None
            continue
        asked = range_of(distribution)
        if not asked.contains(value):  # `enqueue_trial` allows that
            return None
        ranges[name], values[name] = asked, float(asked.nearest(value))
    return Outcome(ranges, values, _score(trial, sign))
