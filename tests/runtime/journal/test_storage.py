"""A journal's file: long lines, modes, links and locks."""

import errno
import stat

import numpy as np
import pytest

from ttopt_nb import Choice, minimize

fcntl = pytest.importorskip("fcntl")
BOX = [(0, 1)] * 2


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.csv"


def first_of(x):
    return len(x[0]) if isinstance(x[0], str) else x[0]


@pytest.mark.parametrize("line_end", [b"\n", b"\r\n"])
@pytest.mark.parametrize(
    "bounds",
    [[Choice(range(20_000))], [(0, 1)] * 9000, [Choice(["a" * 200_000, "b"]), (0, 1)]],
    ids=["choices", "variables", "label"],
)
def test_a_journal_with_long_lines_resumes(path, bounds, line_end):
    minimize(first_of, bounds, budget=2, journal=path, rng=0)
    path.write_bytes(path.read_bytes().replace(b"\n", line_end))
    resumed = minimize(first_of, bounds, budget=3, journal=path, rng=0)
    assert resumed.x.tolist() == minimize(first_of, bounds, budget=3, rng=0).x.tolist()


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_journal_that_is_written_again_keeps_its_mode_and_its_link(path, mode):
    link = path.with_name("link.csv")
    link.symlink_to(path)
    minimize(sum, BOX, budget=10, journal=link, rng=0)
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    path.chmod(mode)
    minimize(sum, BOX, budget=20, journal=link, rng=0)
    assert link.is_symlink() and stat.S_IMODE(path.stat().st_mode) == mode
    assert b"\r" not in path.read_bytes() and len(np.loadtxt(path, delimiter=",")) == 20


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK])
def no_flock(request, monkeypatch):
    def flock(*arguments):
        raise OSError(request.param, "this file system has no locks")

    monkeypatch.setattr(fcntl, "flock", flock)


def test_a_file_system_without_locks_resumes_and_keeps_two_runs_apart(path, no_flock):
    for budget in (10, 20):
        assert minimize(sum, BOX, budget=budget, journal=path).nfev == budget
    with pytest.raises(ValueError, match="in use"):
        minimize(lambda x: minimize(sum, BOX, journal=path).fun, BOX, journal=path)


def test_the_lock_of_a_job_that_was_killed_on_another_node_is_named(path, no_flock):
    minimize(sum, BOX, budget=10, journal=path)
    marker = path.with_name(".run.csv.owner")
    marker.write_text("4242\nanother-node\n")
    with pytest.raises(ValueError, match=f"delete its lock file {marker}"):
        minimize(sum, BOX, budget=20, journal=path)
    marker.unlink()
    assert minimize(sum, BOX, budget=20, journal=path).nfev == 20
