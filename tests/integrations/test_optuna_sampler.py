"""`TTOptSampler` on real studies."""

import contextlib
import pickle

import numpy as np
import pytest

optuna = pytest.importorskip("optuna")
pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")


def new_sampler(seed=0):
    from ttopt_nb.integrations import TTOptSampler

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    return TTOptSampler(seed)


def new_study(seed=0, **options):
    return optuna.create_study(sampler=new_sampler(seed), **options)


def repeats(trials):
    return len(trials) - len({repr(trial.params) for trial in trials})


def sphere(trial):
    return sum((trial.suggest_float(name, -5, 5) - 1) ** 2 for name in "xyz")


def bowl(trial, names="abc", high=9):
    return sum((trial.suggest_int(name, 0, high) - 2) ** 2 for name in names)


def objective(trial):
    loss = (trial.suggest_float("x", -5, 5) - 1) ** 2 + abs(
        trial.suggest_int("n", 0, 90, step=3) - 42
    ) / 10
    loss += abs(trial.suggest_float("s", 0, 1, step=0.1) - 0.3) + trial.suggest_int("one", 2, 2) - 2
    if trial.suggest_categorical("kind", ["a", None, 2.5]) is None:
        return loss + np.log10(trial.suggest_float("rate", 1e-6, 1, log=True) / 1e-3) ** 2
    return loss + 1 + abs(trial.suggest_int("k", 1, 500, log=True) - 20) / 100


@pytest.mark.parametrize(("jobs", "sign"), [(1, 1), (3, -1)])
def test_a_space_that_is_defined_as_trials_run(jobs, sign):
    bests = []
    for seed in range(3):
        study = new_study(seed, direction="minimize" if sign > 0 else "maximize")
        study.optimize(lambda trial: sign * objective(trial), 400, n_jobs=jobs)
        assert repeats(study.trials) <= 4 * (jobs - 1)
        bests.append(sign * study.best_value)
    assert min(bests) < 1e-2 and max(bests) < 1.1


def test_a_seed_repeats_a_study_and_a_pickle_goes_on():
    first, second = new_study(), new_study()
    for study in (first, second):
        study.optimize(objective, 40)
    assert [trial.params for trial in first.trials] == [trial.params for trial in second.trials]
    third = pickle.loads(pickle.dumps(first))
    third.optimize(objective, 200)
    assert third.best_value < first.best_value


def test_failed_pruned_and_enqueued_trials():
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


def test_a_stored_study_goes_on_and_repeats_nothing(tmp_path):
    def small(trial):
        return sum((trial.suggest_int(name, 0, 3) - 2) ** 2 for name in "ab")

    for _ in range(2):
        study = new_study(storage=f"sqlite:///{tmp_path}/s.db", study_name="s", load_if_exists=True)
        study.optimize(small, 8)
    assert len({repr(trial.params) for trial in study.trials}) == 16
    study.optimize(small, 2)  # nothing is new, and the study still runs


def test_several_objectives_are_refused():
    with pytest.raises(ValueError, match="multi-objective"):
        new_study(directions=["minimize"] * 2).optimize(lambda trial: (objective(trial), 0), 1)


@pytest.mark.parametrize("mishap", [ValueError, KeyboardInterrupt, optuna.TrialPruned])
@pytest.mark.parametrize("early", [True, False])
def test_a_trial_that_ends_between_two_suggests_bans_no_category(mishap, early):
    struck = []

    def fun(trial):
        if trial.suggest_categorical("kind", ["plain", "other", "best"]) != "best":
            return 100.0
        if not struck and (early or trial.number > 20):
            struck.append(trial.number)
            raise mishap
        return (trial.suggest_float("x", -5, 5) - 1) ** 2

    study = new_study()
    while len(study.trials) < 90:
        with contextlib.suppress(ValueError, KeyboardInterrupt):
            study.optimize(fun, 1)
    later = [trial.params["kind"] for trial in study.trials[struck[0] + 1 :]]
    assert later.count("best") > 40 and study.best_value < 0.05


def test_an_interrupted_proposal_is_made_again():
    unbroken, broken = new_study(), new_study()
    unbroken.optimize(sphere, 31)
    broken.optimize(sphere, 30)
    broken.optimize(lambda trial: trial.suggest_float("x", -5, 5) / 0, 1, catch=ZeroDivisionError)
    broken.optimize(sphere, 1)
    assert broken.trials[-1].params == unbroken.trials[-1].params


def test_a_category_that_always_fails_early_does_not_stall_the_search():
    def fun(trial):
        return sphere(trial) if trial.suggest_categorical("sound", [True, False]) else 1 / 0

    study = new_study()
    study.optimize(fun, 250, catch=ZeroDivisionError)
    assert study.best_value < 0.1


@pytest.mark.parametrize("first_trials", [10, 60])
@pytest.mark.parametrize(("before", "after"), [("ab", "abc"), ("abc", "ab"), ("ab", "ac")])
def test_after_an_edit_the_best_point_is_tried_with_the_new_parameters(first_trials, before, after):
    study = new_study()
    study.optimize(lambda trial: bowl(trial, before, 5), first_trials)
    kept = {name: value for name, value in study.best_params.items() if name in after}
    study.optimize(lambda trial: 10 + bowl(trial, after, 5), 60)
    later = study.trials[first_trials:]
    assert any(kept.items() <= trial.params.items() for trial in later[:20])
    assert min(trial.value for trial in later) == 10


@pytest.mark.parametrize(
    "ranges",
    [[(0, 1), (0, 5)], [(0, 5), (0, 2)], [(-90, 90), (2.5, 3.5)], [(0, 1), (0, 5), (0, 2)]],
)
def test_ranges_that_change(ranges):
    def fun(trial):
        return (trial.suggest_float("x", *ends) - 3) ** 2 + (
            trial.suggest_float("y", 0, 9) - 1
        ) ** 2

    study = new_study()
    for ends in ranges:  # noqa: B007
        study.optimize(fun, 100)
    lowest = (np.clip(3, *ranges[-1]) - 3) ** 2
    assert min(trial.value for trial in study.trials[-100:]) < lowest + 0.02
    assert repeats(study.trials) <= 2 * len(ranges)


def test_ranges_that_differ_between_branches():
    def fun(trial):
        if trial.suggest_categorical("large", [False, True]):
            return abs(trial.suggest_float("x", 100, 200) - 130) / 100
        return 0.5 + trial.suggest_float("x", 0, 1)

    study = new_study()
    study.optimize(fun, 100)
    assert study.best_value < 1e-2 and repeats(study.trials) == 0


def test_a_range_that_depends_on_another_integer():
    def fun(trial):
        first = trial.suggest_int("first", 0, 20)
        return abs(first - 12) + abs(trial.suggest_int("last", first, 30) - 17)

    study = new_study()
    study.optimize(fun, 100)
    assert study.best_value <= 1 and repeats(study.trials) == 0


def test_one_sampler_serves_two_studies_of_one_name():
    sampler, alone = new_sampler(), new_study()
    first, second = (optuna.create_study(study_name="tune", sampler=sampler) for _ in range(2))
    first.optimize(lambda trial: -sphere(trial), 40)
    for _ in range(50):
        second.optimize(sphere, 1)
        first.optimize(lambda trial: -sphere(trial), 1)
    alone.optimize(sphere, 50)
    assert [trial.params for trial in second.trials] == [trial.params for trial in alone.trials]


def test_a_study_that_is_deleted_and_made_again_begins_anew():
    sampler, storage, alone = new_sampler(), optuna.storages.InMemoryStorage(), new_study()
    options = {"study_name": "tune", "storage": storage}
    optuna.create_study(sampler=sampler, **options).optimize(lambda trial: -bowl(trial), 30)
    optuna.delete_study(**options)
    again = optuna.create_study(sampler=sampler, **options)
    for study in (again, alone):
        study.optimize(bowl, 50)
    assert [trial.params for trial in again.trials] == [trial.params for trial in alone.trials]


@pytest.mark.parametrize("fun", [sphere, objective])
def test_jobs_of_one_trial_each_make_the_unbroken_study(fun, tmp_path):
    journal = optuna.storages.journal.JournalFileBackend(str(tmp_path / "log"))
    unbroken, storage = new_study(), optuna.storages.JournalStorage(journal)
    unbroken.optimize(fun, 60)
    for job in range(60):
        seed = 0 if job < 16 else job  # it matters for the first design only
        study = new_study(seed, storage=storage, study_name="s", load_if_exists=True)
        study.optimize(fun, 1)
    assert [trial.params for trial in study.trials] == [trial.params for trial in unbroken.trials]


@pytest.mark.parametrize("added", [False, True])
def test_a_given_trial_in_a_better_basin_is_followed_up(added):
    def fun(trial):
        point = np.array([trial.suggest_float(name, -5, 5) for name in "xyz"])
        return min(point @ point, 10 * np.sum((point - 4) ** 2) - 5)

    study, given = new_study(), dict.fromkeys("xyz", 4.3)
    study.optimize(fun, 60)
    if added:
        other = optuna.create_study()
        other.enqueue_trial(given)
        other.optimize(fun, 1)
        study.add_trials(other.trials)
    else:
        study.enqueue_trial(given)
    study.optimize(fun, 150)
    assert study.best_value < -4.8


@pytest.mark.parametrize("fun", [sphere, bowl])
def test_four_workers_with_one_seed_repeat_nothing(fun):
    storage, rng = optuna.storages.InMemoryStorage(), np.random.default_rng(0)
    workers = [new_study(storage=storage, study_name="s", load_if_exists=True) for _ in range(4)]
    out = {}
    while len(workers[0].get_trials(deepcopy=False)) < 200:
        worker = workers[rng.integers(4)]  # it takes its next step: to ask, to run or to tell
        if worker not in out:
            out[worker] = [worker.ask()]
        elif len(out[worker]) == 1:
            out[worker].append(fun(out[worker][0]))
        else:
            worker.tell(*out.pop(worker))
    trials = [trial for trial in workers[0].trials if trial.params]
    assert repeats(trials) == 0 and workers[0].best_value < 0.1


def test_the_proposal_of_a_killed_job_is_made_again():
    study = new_study()
    study.optimize(sphere, 30)
    sphere(killed := study.ask())
    study.optimize(sphere, 100)
    assert repeats(study.trials) <= 1 and study.best_value < 0.05
    assert study.trials[killed.number].state == optuna.trial.TrialState.RUNNING


@pytest.mark.parametrize("first_trials", [0, 30])
@pytest.mark.parametrize(("fun", "fixed", "lowest"), [(sphere, {"y": 3}, 4), (bowl, {"a": 5}, 9)])
def test_partly_fixed_parameters(first_trials, fun, fixed, lowest):
    study = new_study()
    study.optimize(fun, first_trials)
    study.sampler = optuna.samplers.PartialFixedSampler(fixed, study.sampler)
    study.optimize(fun, 80)
    later = study.trials[first_trials:]
    assert repeats(later) <= 1 and min(trial.value for trial in later) < lowest + 0.05


@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="it came with Optuna 5")
@pytest.mark.parametrize(("radius", "sign"), [(3.0, 1), (0.5, -1)])
def test_trials_rank_by_their_violation(radius, sign):
    def fun(trial):
        point = np.array([trial.suggest_float(name, -5, 5) for name in "xy"])
        trial.set_constraint("disc", point @ point - radius**2)
        return sign * np.sum((point - 4) ** 2)

    study = new_study(direction="minimize" if sign > 0 else "maximize")
    study.optimize(fun, 150)
    feasible = [trial for trial in study.trials if trial.constraints["disc"] <= 0]
    by_chance = 150 * np.pi * radius**2 / 100
    assert len(feasible) > by_chance + 10
    assert min(sign * trial.value for trial in feasible) < (32**0.5 - radius / 4) ** 2


@pytest.mark.parametrize(
    ("high", "options"), [(2**62, {}), (2**60, {"log": True}), (1 + 3 * 2**55, {"step": 3})]
)
def test_integers_beyond_the_digits_of_a_float(high, options):
    def fun(trial):
        seed = trial.suggest_int("seed", 1, high, **options)
        assert 1 <= seed <= high and (seed - 1) % options.get("step", 1) == 0
        return abs(seed / high - 0.3)

    study = new_study()
    study.optimize(fun, 120)
    assert study.best_value < 0.05 and repeats(study.trials) == 0


def test_a_study_that_another_sampler_began():
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(sphere, 100)
    study.sampler = new_sampler()
    study.optimize(sphere, 120)
    assert study.best_value < 0.05


def test_the_first_trials_are_a_latin_hypercube():
    study = new_study()
    study.optimize(sphere, 16)
    for name in "xyz":
        strata = sorted(int((trial.params[name] + 5) / 10 * 16) for trial in study.trials)
        assert strata == list(range(16))


def test_many_branches_repeat_nothing():
    def fun(trial):
        return sum(
            abs(trial.suggest_int(f"size{i}", 0, 5) - 3)
            if trial.suggest_categorical(f"use{i}", [False, True])
            else 1
            for i in range(7)
        )

    study = new_study()
    study.optimize(fun, 400)
    assert repeats(study.trials) == 0
