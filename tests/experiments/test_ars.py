import os
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from experiments import rl_finetune
from experiments.common import ars, paper
from experiments.common.robots import old_robot
from ttopt_nb.rl import PolicyProblem, load_policy
from ttopt_nb.rl.player import Player


def save_as_published(path, parts):
    packed = np.empty(len(parts), object)
    packed[:] = parts
    np.savez(path, packed)


@pytest.mark.slow
def test_ars_learns_to_run():
    player = Player("HalfCheetah-v5", policy="unbounded", engine="fastest")
    settings = ars.SETTINGS["HalfCheetah-v5"]
    weights = ars.train_ars(player, 1_500_000, np.random.default_rng(0), **settings)
    assert player.returns(weights[None], range(4)).mean() > 300  # doing nothing scores 0


@pytest.mark.parametrize("inputs", [(np.ones(3), np.full(3, 2.0)), (1, 2)], ids=["each", "all"])
def test_published_files_are_read(tmp_path, inputs):
    save_as_published(tmp_path / "Task.npz", [np.arange(6.0).reshape(2, 3), *inputs])
    read = [part.tolist() for part in ars.read_published(tmp_path / "Task.npz")]
    assert read == [[[0, 1, 2], [3, 4, 5]], [1, 1, 1], [2, 2, 2]]


def test_a_pickle_of_anything_else_is_refused(tmp_path):
    save_as_published(tmp_path / "Task.npz", [print, np.ones(3), np.ones(3)])
    with pytest.raises(ValueError, match=r"builtins\.print"):
        ars.read_published(tmp_path / "Task.npz")


@pytest.mark.parametrize("name", ["adaptive", "published"])
@pytest.mark.parametrize("budget", [1, 60])
@pytest.mark.slow
def test_the_tuned_policy_earns_its_figure_in_gymnasium(tmp_path, budget, name):
    matrix = np.random.default_rng(3).normal(size=(3, 11))
    row = rl_finetune.finetune_run(
        getattr(rl_finetune, name),
        keeps_the_start=name == "adaptive",
        env="Hopper-v5",
        method=name,
        origin="published",
        seed=3,
        budget=budget,
        alpha=1.0,
        start={"matrix": matrix, "mean": np.zeros(11), "deviation": np.ones(11)},
        unseen=2,
        masses="today",
        env_options={},
        engine="mujoco",
    )
    (tmp_path / "tuned.npz").write_bytes(row["policy"])
    tuned = load_policy(tmp_path / "tuned.npz")
    problem = PolicyProblem("Hopper-v5", policy="unbounded", starts=range(7), engine="gymnasium")
    before, after = problem([matrix.ravel(), tuned.weights])
    assert (row["train_before"], row["train_return"]) == pytest.approx((before, after))
    assert np.abs(tuned.weights - matrix.ravel()).max() <= matrix.std() + 1e-12
    assert after > 1.05 * before or budget == 1
    assert (after != before) or name == "adaptive"  # the published search never keeps the old


@pytest.mark.parametrize("task", ["Hopper-v5", "Swimmer-v5"])
def test_an_old_capsule_weighs_as_a_longer_cylinder(task):
    today, old = gymnasium.make(task).unwrapped.model, old_robot(task).unwrapped.model
    for body in range(1, today.nbody):  # each has one capsule, of density 1000
        radius, half_length, _ = today.geom_size[today.body_geomadr[body]]
        volume = np.pi * radius**2 * (2 * half_length + radius)
        assert old.body_mass[body] == pytest.approx(1000 * volume)
        assert old.body_mass[body] < 0.99 * today.body_mass[body]
    assert (old.geom_size == today.geom_size).all() and (old.geom_type == today.geom_type).all()


@pytest.mark.slow
@pytest.mark.skipif("ARS_POLICIES" not in os.environ, reason="ARS_POLICIES names no folder")
@pytest.mark.parametrize("env", paper.TUNED_RETURNS)
def test_a_published_policy_starts_near_the_papers_return(env):
    path = Path(os.environ["ARS_POLICIES"], f"{env.removesuffix('-v5')}.npz")
    matrix, mean, deviation = ars.read_published(path)
    task, options = rl_finetune.OLDER_TASKS.get(env, (env, {}))
    player = rl_finetune.linear_player(task, "old", "fastest", options)
    ars.whiten(player, mean, deviation)
    returns = player.returns(matrix.reshape(1, -1), rl_finetune.FIXED_STARTS)
    assert returns.mean() == pytest.approx(paper.TUNED_RETURNS[env][0], rel=0.07)
