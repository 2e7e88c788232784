"""A checkpoint loses no policy of another run."""

import stat

import numpy as np
import pytest

from ttopt_nb.rl import load_policy
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.training.checkpoint import Checkpoint

pytestmark = pytest.mark.filterwarnings("ignore:.*(another run's|keeps a) policy")
GOOD, POOR, WORSE = [0, 1, 1, 1], [0, 0, 0, 0], [0, -1, 0, -1]


def save(path, weights, checkpoint=None, **options):
    player = Player("InvertedPendulum-v5", policy="linear", engine="fastest", env_options=options)
    checkpoint = checkpoint or Checkpoint(path, player)
    checkpoint.save(player.policy(np.array(weights)), 0.0, last=True)
    return checkpoint


def held(folder):
    return {path.stem: load_policy(path).weights.tolist() for path in folder.glob("*.npz")}


def test_the_better_policy_has_the_name_and_all_others_are_kept(tmp_path):
    for weights in POOR, GOOD, WORSE, POOR:
        save(tmp_path / "p.npz", weights)
    assert held(tmp_path) == {"p": GOOD, "p.earlier": POOR, "p.earlier2": WORSE, "p.last": POOR}


def test_a_run_leaves_no_trail_of_its_own(tmp_path):
    save(path := tmp_path / "p.npz", POOR)
    checkpoint = save(path, WORSE)
    for _ in range(2):
        save(path, GOOD, checkpoint)
    assert held(tmp_path) == {"p": GOOD, "p.earlier": POOR}


def test_other_options_make_another_task(tmp_path):
    save(path := tmp_path / "p.npz", GOOD)
    save(path, POOR, reset_noise_scale=0.02)
    assert held(tmp_path) == {"p": POOR, "p.earlier": GOOD}


def test_a_policy_that_came_meanwhile_is_kept_too(tmp_path):
    first = save(path := tmp_path / "p.npz", WORSE)
    save(path, GOOD)
    save(path, POOR, first)
    assert GOOD in held(tmp_path).values()


def test_the_link_and_the_mode_stay_and_foreign_files_are_passed_over(tmp_path):
    save(real := tmp_path / "store/real.npz", POOR)
    real.chmod(0o600)
    (link := tmp_path / "p.npz").symlink_to(real)
    (tmp_path / "p.last.npz").write_text("notes")
    save(link, GOOD)
    assert save(link, WORSE).written.name == "p.last2.npz"
    assert link.is_symlink() and load_policy(real).weights.tolist() == GOOD
    for path in real, tmp_path / "p.earlier.npz":
        assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert (tmp_path / "p.last.npz").read_text() == "notes"
