import numpy as np
import pytest
from ttopt_nb.study.training_runs import ars_run, finetune_run

from ttopt_nb.rl import PolicyProblem, ars, load_policy
from ttopt_nb.rl.player import Player


def save_as_published(path, parts):
    packed = np.empty(len(parts), object)
    packed[:] = parts
    np.savez(path, packed)


def test_ars_learns_to_swim():
    problem = Player("Swimmer-v5", policy="unbounded", engine="planar")
    settings = {"step_size": 0.02, "noise": 0.01, "directions": 1, "best": 1, "alive_bonus": 0}
    weights = ars.train_ars(problem, 100_000, np.random.default_rng(0), **settings)
    assert problem.returns(weights[None], range(2)).mean() > 100  # doing nothing scores under 30


@pytest.mark.parametrize("inputs", [(np.ones(3), np.full(3, 2.0)), (1, 2)], ids=["each", "all"])
def test_published_files_are_read(tmp_path, inputs):
    save_as_published(tmp_path / "Task.npz", [np.arange(6.0).reshape(2, 3), *inputs])
    read = [part.tolist() for part in ars.read_published(tmp_path / "Task.npz")]
    assert read == [[[0, 1, 2], [3, 4, 5]], [1, 1, 1], [2, 2, 2]]


def test_a_pickle_of_anything_else_is_refused(tmp_path):
    save_as_published(tmp_path / "Task.npz", [print, np.ones(3), np.ones(3)])
    with pytest.raises(ValueError, match=r"builtins\.print"):
        ars.read_published(tmp_path / "Task.npz")


@pytest.mark.parametrize("search", ["adaptive", "paper-rl"])
@pytest.mark.parametrize("budget", [1, 60])
def test_the_tuned_policy_earns_its_figure_in_gymnasium(tmp_path, budget, search):
    matrix = np.random.default_rng(3).normal(size=(3, 11))
    start = {"matrix": matrix, "mean": np.zeros(11), "deviation": np.ones(11)}
    row = finetune_run("Hopper-v5", "published", 3, budget, 1.0, start, 2, {}, "mujoco", search)
    (tmp_path / "tuned.npz").write_bytes(row["policy"])
    tuned = load_policy(tmp_path / "tuned.npz")
    problem = PolicyProblem("Hopper-v5", policy="unbounded", starts=range(7), engine="gymnasium")
    before, after = problem([matrix.ravel(), tuned.weights])
    assert (row["train_before"], row["train_return"]) == pytest.approx((before, after))
    assert np.abs(tuned.weights - matrix.ravel()).max() <= matrix.std() + 1e-12
    assert after > 1.05 * before or budget == 1
    assert (after != before) or search == "adaptive"  # the published search never keeps the old


def test_a_start_trained_beforehand_is_the_one_that_tuning_would_train():
    task, settings = "Hopper-v5", ars.SETTINGS["Hopper-v5"]
    before, within = (
        finetune_run(task, "own", 3, 4, 1.0, start, 2, {})
        for start in (ars_run(task, "ARS", 3, 3000, **settings), {"steps": 3000, **settings})
    )
    for key in ("train_before", "train_return", "heldout_return"):
        assert before[key] == pytest.approx(within[key], rel=1e-6)
