"""Runs in other processes and on a cluster, and scripts that are cut short."""

import contextlib
import csv
import os
import re
import signal
import socket
import subprocess
import sys
import time

import numba
import psutil
import pytest

from ttopt_nb.scripts.execution import Call, execute, thread_shares

# All seeds but the first wait for the file "go".
SCRIPT = """
import os, pathlib, time
from ttopt_nb.scripts import Study, product, script_parser

def job(seed):
    pathlib.Path(f"began_{seed}_{os.getpid()}").touch()
    while seed and not pathlib.Path("go").exists():
        time.sleep(0.01)
    return {"value": seed**2}

if __name__ == "__main__":
    study = Study(script_parser(__file__, "").parse_args(), "")
    study.run(job, product(seed=range(4)))
    study.finish()
"""
PATIENCE = 120  # seconds


@pytest.mark.parametrize(
    ("calls", "processes", "cores", "shares"),
    [(3, 3, 8, [3, 3, 2]), (2, 2, 8, [4, 4]), (4, 3, 8, [2] * 4), (5, 2, 2, [1] * 5)],
)
def test_runs_share_the_cores_without_oversubscribing(calls, processes, cores, shares):
    assert thread_shares(calls, processes, cores) == shares


@pytest.mark.slow
def test_spare_cores_reach_the_runs_as_threads(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "8")
    call = Call(lambda: {"threads": numba.get_num_threads()}, {})
    outcomes = execute([call, call], 5, 5, None)
    assert {index: outcome.results[0]["threads"] for index, outcome in outcomes} == {0: 3, 1: 2}


@pytest.fixture
def start(tmp_path):
    """Starts a command beside the script. What still runs at the end is killed."""
    (tmp_path / "script.py").write_text(SCRIPT)
    children = []

    def started(*command, **options):
        children.append(subprocess.Popen(command, cwd=tmp_path, start_new_session=True, **options))
        return children[-1]

    yield started
    for child in children:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL)
        child.wait()


def wait_for(pattern, folder, child):
    deadline = time.monotonic() + PATIENCE
    while not (found := list(folder.glob(pattern))):
        assert child.poll() is None and time.monotonic() < deadline
        time.sleep(0.01)
    return found[0]


def values_in(folder):
    with open(folder / "results/script/runs.csv") as table:
        return [int(row["value"]) for row in csv.DictReader(table)]


@pytest.mark.slow
@pytest.mark.parametrize(("kill", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_killed_script_resumes(start, tmp_path, kill, status):
    child = start(sys.executable, "script.py", "--jobs", "2")
    wait_for("results/script/records/*.json", tmp_path, child)
    child.send_signal(kill)
    assert child.wait(PATIENCE) == status
    (tmp_path / "go").touch()
    assert start(sys.executable, "script.py", "--jobs", "1").wait(PATIENCE) == 0
    assert values_in(tmp_path) == [0, 1, 4, 9]
    assert len(list(tmp_path.glob("began_0_*"))) == 1


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the loopback interface is called lo on Linux")
def test_the_manuals_cluster_needs_its_key_and_survives_a_lost_worker(start, root, tmp_path):
    distributed = pytest.importorskip("distributed")
    manual = (root / "docs/experiments.md").read_text().split("## On a cluster")[1]
    keys, commands = re.findall(r"```sh\n(.*?)```", manual, re.DOTALL)
    port = free_port()
    here = {"ib0": "lo", "LOGIN_NODE": "127.0.0.1", "8786": str(port), "srun --ntasks 64 ": ""}
    here |= {" &": "", "experiments/rl_n3.py": "script.py"}
    for theirs, ours in here.items():
        commands = commands.replace(theirs, ours)
    no_profiler, listen, scheduler, worker, script = commands.splitlines()
    make_key, exports = keys.split("\n", 1)
    assert start("bash", "-c", make_key).wait() == 0
    assert (tmp_path / "dask.key").stat().st_mode & 0o077 == 0

    def shell(line, **options):
        path = f"PATH={os.path.dirname(sys.executable)}:$PATH"
        lines = [path, exports, no_profiler, listen, f"exec {line}"]
        return start("bash", "-c", "\n".join(lines), **options)

    servers = [shell(scheduler)]
    child = shell(script, stderr=subprocess.PIPE, text=True)
    assert any("has no workers yet" in line for line in child.stderr)
    servers.append(shell(worker))
    busy = wait_for("began_[123]_*", tmp_path, child)

    processes = [psutil.Process(server.pid) for server in servers]
    processes += processes[1].children(recursive=True)
    sockets = [each for process in processes for each in process.net_connections()]
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
    assert start("bash", "-c", make_key.replace("dask.", "other.")).wait() == 0
    files = {"ca_file": "dask.crt", "client_cert": "other.crt", "client_key": "other.key"}
    other_key = distributed.Security(**{f"tls_{k}": str(tmp_path / v) for k, v in files.items()})
    with pytest.raises(OSError):
        distributed.Client(f"tls://127.0.0.1:{port}", security=other_key, timeout=0.5)

    os.kill(int(busy.name.split("_")[-1]), signal.SIGKILL)  # Dask starts another in its place
    (tmp_path / "go").touch()
    child.communicate(timeout=PATIENCE)
    assert child.returncode == 0 and values_in(tmp_path) == [0, 1, 4, 9]
