"""The command: what it prints, and that it loses no file and runs no stranger's code."""

import dataclasses
import sys

import numpy as np
import pytest
from PIL import Image

from ttopt_nb.cli import main
from ttopt_nb.rl import load_policy

QUICK = ["--steps", "2e4", "--episodes", "1"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    return tmp_path


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.slow
def test_the_command_trains_and_plays(tmp_path, capsys, monkeypatch, one_thread):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    policy, gif = str(tmp_path / "new/pole.npz"), tmp_path / "pole.gif"
    assert (
        main(["train", "CartPole-v1", "--steps", "3e5", "--out", policy, "--episodes", "10"]) == 0
    )
    reported = capsys.readouterr().out.splitlines()[-1]
    assert float(reported.split()[2]) >= 475
    assert main(["play", policy, "--episodes", "10", "--gif", str(gif)]) == 0
    assert reported in capsys.readouterr().out
    with Image.open(gif) as image:
        assert image.n_frames > 10
    assert load_policy(policy).task == "CartPole-v1"


def test_the_commands_errors_are_one_line(root, tmp_path, capsys, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "MUJOCO_GL"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.chdir(tmp_path)
    for arguments, message in [
        (["train", "CartPoll-v1"], "CartPoll"),
        (["train", "CartPole-v1", "--out", "."], "folder"),
        (["play", __file__], "not a policy"),
        (["play", str(root / "tests/samples/policy_v1.npz"), "--gif", "x.gif"], "libosmesa6"),
    ]:
        assert main(arguments) == 1
        assert message in capsys.readouterr().err


def test_every_earlier_policy_is_kept_with_its_curve(folder, capsys):
    """The first two tasks have the same spaces."""
    made = []
    for task in "HalfCheetah-v5", "Walker2d-v5", "Pendulum-v1":
        assert main(["train", task, *QUICK]) == 0
        made.append((contents(folder)["policy.npz"], contents(folder)["policy.curve.png"]))
    now = contents(folder)
    stems = "policy.earlier", "policy.earlier2", "policy"
    assert [(now[f"{stem}.npz"], now[f"{stem}.curve.png"]) for stem in stems] == made
    assert "ttopt-nb: policy.npz held another run's policy" in capsys.readouterr().err


def test_a_refused_command_touches_nothing(folder, root):
    load_policy(root / "tests/samples/policy_v3.npz").save("policy.npz")
    np.savez("data.npz", weights=np.arange(3))
    before = contents(folder)
    for arguments in [
        ["train", "Pendulum-v1", "--steps", "10"],
        ["train", "Pendulum-v1", "--steps", "1e30"],
        ["train", "Pendulum-v1", "--levels", "1e12", "--out", "new/policy.npz"],
        ["train", "Pendulum-v1", "--hidden", "1e9"],
        ["train", "Pendulum-v1", "--resume"],
        ["train", "InvertedPendulum-v5", "--resume", "--hidden", "7"],
        ["train", "Pendulum-v1", "--out", "data.npz"],
        ["play", "policy.npz", "--gif", "policy.npz"],
    ]:
        assert main(arguments) == 1 and contents(folder) == before


@pytest.mark.parametrize(
    "flags",
    [["--levels", "4"], ["--levels", "2", "--no-bias"], ["--levels", "16", "--hidden", "3"]],
)
def test_resuming_keeps_the_files_settings(folder, flags):
    assert main(["train", "Pendulum-v1", *QUICK, *flags]) == 0
    assert main(["train", "Pendulum-v1", *QUICK, "--resume", "--seed", "1"]) == 0
    policies = [load_policy(path) for path in folder.glob("*.npz")]
    assert len(policies) > 1
    for policy in policies:
        assert policy.levels == int(flags[1])
        assert np.isin(policy.weights, np.linspace(-1, 1, policy.levels)).all()
        assert "--no-bias" not in flags or policy(np.zeros(3)) == 0


def test_only_a_module_on_the_command_line_is_imported(folder, root, capsys):
    (folder / "cleanup.py").write_text("open('ran', 'w').close()")
    policy, task = load_policy(root / "tests/samples/policy_v3.npz"), "cleanup:InvertedPendulum-v5"
    dataclasses.replace(policy, task=task).save("p.npz")
    assert main(["play", "p.npz"]) == 1 and f"--env {task}" in capsys.readouterr().err
    assert main(["export", "p.npz", "--integer"]) == 0 and "not played" in capsys.readouterr().out
    assert not (folder / "ran").exists()
    assert main(["play", "p.npz", "--env", task, "--episodes", "1"]) == 0
    assert (folder / "ran").exists() and sys.modules.pop("cleanup")


@pytest.mark.parametrize(
    ("arguments", "steps"),
    [
        (["Swimmer-v5"], 10**7),
        (["Pendulum-v1"], 10**7),
        (["Pendulum-v1", "--engine", "gymnasium"], 10**6),
        (["Reacher-v5"], 10**6),
        (["Swimmer-v5", "--steps", "3e4"], 30_000),
    ],
)
def test_compiled_physics_gets_more_steps(folder, monkeypatch, arguments, steps):
    def train(task, **options):
        raise SystemExit(options["steps"])

    monkeypatch.setattr("ttopt_nb.rl.train", train)
    with pytest.raises(SystemExit) as stop:
        main(["train", *arguments])
    assert stop.value.code == steps
