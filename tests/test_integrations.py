"""`scipy_method`, and `TTOptSampler` on real studies."""

import pickle

import numpy as np
import pytest
from scipy import optimize

from ttopt_nb.integrations import scipy_method


def shifted(x, centre):
    return np.sum((x - centre) ** 2)


def test_scipys_bounds_constraints_args_and_callbacks():
    seen, common = (
        [],
        {"method": scipy_method, "args": (1.0,), "options": {"budget": 800, "rng": 0}},
    )
    limit = {"type": "ineq", "fun": lambda x: 1 - x.sum()}
    result = optimize.minimize(
        shifted,
        [9, 0],
        bounds=optimize.Bounds(-2, 2),
        constraints=limit,
        callback=seen.append,
        **common,
    )
    assert result.x == pytest.approx([0.5, 0.5], abs=1e-5) and result.nfev == 800
    assert seen[-1].tolist() == result.x.tolist() and result.status == 0

    def stop(intermediate_result):
        if intermediate_result.fun < 0.01:
            raise StopIteration

    result = optimize.minimize(
        shifted, [0, 0], bounds=[(-2, 2)] * 2, callback=stop, tol=1e-9, **common
    )
    assert result.fun < 0.01 and result.nfev < 800
    for bounds in (None, [(0, None)] * 2):
        with pytest.raises(ValueError, match="finite bounds"):
            optimize.minimize(shifted, [0, 0], bounds=bounds, **common)


@pytest.fixture
def new_study():
    optuna = pytest.importorskip("optuna")
    from ttopt_nb.integrations import TTOptSampler

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    return lambda seed=0, **options: optuna.create_study(sampler=TTOptSampler(seed), **options)


def objective(trial):
    loss = (trial.suggest_float("x", -5, 5) - 1) ** 2 + abs(
        trial.suggest_int("n", 0, 90, step=3) - 42
    ) / 10
    loss += abs(trial.suggest_float("s", 0, 1, step=0.1) - 0.3) + trial.suggest_int("one", 2, 2) - 2
    if trial.suggest_categorical("kind", ["a", None, 2.5]) is None:
        return loss + np.log10(trial.suggest_float("rate", 1e-6, 1, log=True) / 1e-3) ** 2
    return loss + 1 + abs(trial.suggest_int("k", 1, 500, log=True) - 20) / 100


@pytest.mark.parametrize("jobs", [1, 3])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_space_that_is_defined_as_trials_run(new_study, jobs, sign):
    bests = []
    for seed in range(3):
        study = new_study(seed, direction="minimize" if sign > 0 else "maximize")
        study.optimize(lambda trial: sign * objective(trial), 400, n_jobs=jobs)
        assert len({repr(trial.params) for trial in study.trials}) >= 400 - 3 * (jobs - 1)
        bests.append(sign * study.best_value)
    assert min(bests) < 1e-3 and max(bests) < 1.01


def test_a_seed_repeats_a_study_and_a_pickle_goes_on(new_study):
    first, second = new_study(), new_study()
    for study in (first, second):
        study.optimize(objective, 40)
    assert [trial.params for trial in first.trials] == [trial.params for trial in second.trials]
    third = pickle.loads(pickle.dumps(first))
    third.optimize(objective, 200)
    assert third.best_value < first.best_value


def test_failed_pruned_and_enqueued_trials(new_study):
    import optuna

    def moody(trial):
        x = trial.suggest_float("x", -5, 5)
        if x > 3:
            raise optuna.TrialPruned
        return (x - 1) ** 2 + trial.suggest_float("y", x - 9, 9) ** 2 if x > -3 else 1 / 0

    study = new_study(pruner=optuna.pruners.HyperbandPruner(max_resource=9))
    study.optimize(moody, 20, catch=ZeroDivisionError)
    study.enqueue_trial({"x": 0.9})
    study.optimize(moody, 180, catch=ZeroDivisionError)
    assert len({trial.state for trial in study.trials}) == 3 and study.best_value < 1e-3


def test_a_stored_study_goes_on_and_repeats_nothing(new_study, tmp_path):
    def small(trial):
        return sum((trial.suggest_int(name, 0, 3) - 2) ** 2 for name in "ab")

    for _ in range(2):
        study = new_study(storage=f"sqlite:///{tmp_path}/s.db", study_name="s", load_if_exists=True)
        study.optimize(small, 8)
    assert len({repr(trial.params) for trial in study.trials}) == 16
    study.optimize(small, 2)  # nothing is new, and the study still runs


def test_several_objectives_are_refused(new_study):
    with pytest.raises(ValueError, match="multi-objective"):
        new_study(directions=["minimize"] * 2).optimize(lambda trial: (objective(trial), 0), 1)
