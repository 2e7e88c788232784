import csv
import shutil
import signal
import subprocess
import sys
import threading
import time

import numba
import pytest
from ttopt_nb.study.execution import execute, thread_shares
from ttopt_nb.study.flags import script_parser
from ttopt_nb.study.records import read_record
from ttopt_nb.study.study import Study, product

CALLS = []
TINY = ["--env", "InvertedPendulum-v5", "--budget", "1000", "--seeds", "3"]
LOOPBACK = {
    "n_workers": 0,
    "host": "127.0.0.1",
    "scheduler_port": 0,
    "dashboard_address": "127.0.0.1:0",
}


def square(seed, size):
    CALLS.append((seed, size))
    if size < 0:
        raise ArithmeticError("negative size")
    return {"area": size**2, "policy": b"weights"}


@pytest.fixture
def study(tmp_path):
    CALLS.clear()
    yield lambda out=tmp_path: Study(
        script_parser("x", "").parse_args(["--out", str(out), "--jobs", "1"]), "test"
    )
    numba.set_num_threads(numba.config.NUMBA_NUM_THREADS)


def test_only_missing_runs_are_done(study):
    first = study().run(square, product(seed=[0, 1], size=[2]))
    second = study().run(square, product(seed=[0, 1], size=[2, 3]))
    assert CALLS == [(0, 2), (1, 2), (0, 3), (1, 3)]
    assert second[::2] == first


@pytest.mark.parametrize(
    ("folder", "damage"),
    [
        ("records", lambda b: b[:-9]),
        ("records", lambda b: b.replace(b'"area":4', b'"area":5')),
        ("policies", bytes.upper),
    ],
)
def test_a_damaged_record_is_named_and_run_again(study, tmp_path, capsys, folder, damage):
    runs = product(seed=[0], size=[2])
    rows = study().run(square, runs)
    (path,) = (tmp_path / folder).iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert (study().run(square, runs), len(CALLS)) == (rows, 2)
    assert path.name in capsys.readouterr().err


def test_a_failed_run_is_reported_and_the_others_are_kept(study, tmp_path, capsys):
    failing = study()
    assert [row["area"] for row in failing.run(square, product(seed=[0], size=[-1, 2]))] == [4]
    with pytest.raises(SystemExit, match="1 runs failed"):
        failing.finish("table")
    assert "negative size" in capsys.readouterr().err
    assert len((tmp_path / "runs.csv").read_text().splitlines()) == 2


def test_an_unwritable_folder_is_refused_at_once(study, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(SystemExit, match="cannot write"):
        study(tmp_path / "file/out")


@pytest.mark.parametrize(
    ("calls", "processes", "cores", "shares"),
    [(3, 3, 8, [3, 3, 2]), (2, 2, 8, [4, 4]), (4, 3, 8, [2] * 4), (5, 2, 2, [1] * 5)],
)
def test_runs_share_the_cores_without_oversubscribing(calls, processes, cores, shares):
    assert thread_shares(calls, processes, cores) == shares


def test_spare_cores_reach_the_runs_as_threads(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "8")
    outcomes = execute(lambda: numba.get_num_threads(), [{}] * 2, 5, 5, None)
    assert {index: outcome.result for index, outcome in outcomes} == {0: 3, 1: 2}


@pytest.mark.parametrize("version", [1, 2])
def test_every_format_opens(root, version):
    record = read_record(root / f"tests/samples/record_v{version}.json")
    assert (record["settings"]["function"], record["result"]["calls"]) == ("Ackley", 100_000)


@pytest.mark.parametrize(
    "method, choice",
    [("ttopt", "--method ttopt --budget 200"), ("ga", "--method ga --budget 1e4")],
)
def test_reuse_takes_released_records_of_the_same_settings(python, root, tmp_path, method, choice):
    shutil.copytree(root / "tests/samples/released_results", tmp_path / "out")
    (stored,) = (tmp_path / "out/records").glob(f"*_{method}_*")
    flags = f"--env InvertedPendulum-v5 {choice} --seeds 1 --starts fixed --out out --reuse"
    printed = python(root / "experiments/rl_n3.py", *flags.split()).stdout
    (row,) = csv.DictReader((tmp_path / "out/runs.csv").read_text().splitlines())
    same = method == "ttopt"  # the stored GA has another sigma than today's
    assert ("Taking 1 records" in printed) == same
    assert (float(row["seconds"]) == read_record(stored)["result"]["seconds"]) == same


def without_times(folder):
    with open(folder / "runs.csv") as table:
        return [row | {"seconds": None} for row in csv.DictReader(table)]


@pytest.fixture(scope="module")
def command(request):
    return [sys.executable, request.config.rootpath / "experiments/rl_n3.py", *TINY, "--out"]


@pytest.fixture(scope="module")
def unbroken(command, tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    subprocess.run([*command, folder], check=True, timeout=600)
    return without_times(folder)


def wait_for_a_record(folder, child):
    while not list(folder.glob("records/*.json")):
        assert child.poll() is None
        time.sleep(0.01)


@pytest.mark.parametrize(
    ("kill", "status"), [(signal.SIGKILL, -signal.SIGKILL), (signal.SIGINT, 130)]
)
def test_a_killed_script_resumes_to_the_same_table(command, unbroken, tmp_path, kill, status):
    with subprocess.Popen([*command, tmp_path]) as child:
        wait_for_a_record(tmp_path, child)
        child.send_signal(kill)
        assert child.wait(timeout=60) == status
    kept = {path: path.read_bytes() for path in tmp_path.glob("records/*.json")}
    subprocess.run([*command, tmp_path], check=True, timeout=600)
    assert len(kept) < len(unbroken)
    assert all(path.read_bytes() == content for path, content in kept.items())
    assert without_times(tmp_path) == unbroken


def test_a_scheduler_without_workers_is_named_while_the_script_waits(command, tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(**LOOPBACK) as cluster:
        flags = [tmp_path, "--scheduler", cluster.scheduler_address]
        with subprocess.Popen([*command, *flags], stderr=subprocess.PIPE, text=True) as child:
            watchdog = threading.Timer(120, child.kill)
            watchdog.start()
            said = any("has no workers yet" in line for line in child.stderr)
            watchdog.cancel()
            child.kill()
    assert said


def test_a_cluster_that_loses_a_worker_gives_the_same_runs(command, unbroken, tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(**LOOPBACK) as cluster:
        address = cluster.scheduler_address
        worker = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            address,
            "--host",
            "127.0.0.1",
        ]
        worker += ["--nthreads", "1", "--no-nanny", "--dashboard-address", "127.0.0.1:0"]
        children = [subprocess.Popen(worker, cwd=tmp_path) for _ in range(2)]
        try:
            cluster.wait_for_workers(2, timeout=120)
            children.append(subprocess.Popen([*command, tmp_path / "out", "--scheduler", address]))
            wait_for_a_record(tmp_path / "out", children[2])
            children[0].kill()
            assert children[2].wait(timeout=600) == 0
        finally:
            for child in children:
                child.kill()
                child.wait()
    assert without_times(tmp_path / "out") == unbroken
