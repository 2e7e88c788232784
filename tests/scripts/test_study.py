"""Which runs a study does, and what it stores."""

import functools
import os
import shutil

import numpy as np
import pytest

from ttopt_nb.scripts import product
from ttopt_nb.scripts.records import read_record


def square(seed, size):
    print(f"ran {seed} {size}")
    if size < 0:
        raise ArithmeticError("negative size")
    return {"area": size**2, "policy": b"weights"}


def done(capsys):
    return [line[4:] for line in capsys.readouterr().out.splitlines() if line.startswith("ran ")]


def test_only_missing_runs_are_done(study, capsys):
    first = study().run(square, product(seed=[0, 1], size=[2]))
    second = study().run(square, product(seed=[0, 1], size=[2, 3]))
    assert done(capsys) == ["0 2", "1 2", "0 3", "1 3"]
    assert second[::2] == first


@pytest.mark.parametrize(
    ("folder", "damage"),
    [
        ("records", lambda content: content[:-9]),
        ("records", lambda content: content.replace(b'"area":4', b'"area":5')),
        ("policies", bytes.upper),
    ],
)
def test_a_damaged_record_is_named_and_run_again(study, tmp_path, capsys, folder, damage):
    runs = product(seed=[0], size=[2])
    rows = study().run(square, runs)
    (path,) = (tmp_path / folder).iterdir()
    path.write_bytes(damage(path.read_bytes()))
    capsys.readouterr()
    assert study().run(square, runs) == rows
    printed = capsys.readouterr()
    assert "ran 0 2" in printed.out and path.name in printed.err


def test_a_failed_run_is_reported_and_the_others_are_kept(study, tmp_path, capsys):
    failing = study()
    assert [row["area"] for row in failing.run(square, product(seed=[0], size=[-1, 2]))] == [4]
    with pytest.raises(SystemExit, match="1 runs failed"):
        failing.finish("table")
    assert "negative size" in capsys.readouterr().err
    assert len((tmp_path / "runs.csv").read_text().splitlines()) == 2


def test_the_tables_are_written_though_nobody_reads_the_output(study, tmp_path, monkeypatch):
    def closed(text):
        raise BrokenPipeError

    piped = study()
    monkeypatch.setattr("sys.stdout.write", closed)
    with pytest.raises(BrokenPipeError):
        piped.finish("the table")
    monkeypatch.undo()
    assert "the table" in (tmp_path / "table.md").read_text()


def closure(factor):
    def job(seed):
        return {"value": factor * seed}

    return job


def scaled(factor, seed):
    return {"value": factor * seed}


class Scaled:
    def __init__(self, factor):
        self.factor = factor

    def __call__(self, seed):
        return {"value": self.factor * seed}


@pytest.mark.parametrize(
    "jobs",
    [
        [closure(2), closure(3)],
        [lambda seed: {"value": 2 * seed}, lambda seed: {"value": 3 * seed}],
        [functools.partial(scaled, 2), functools.partial(scaled, factor=3)],
        [Scaled(2), Scaled(3)],
        [Scaled(np.array(2)).__call__, Scaled(np.array(3)).__call__],
    ],
    ids=["closures", "lambdas", "partials", "objects", "methods"],
)
def test_two_jobs_of_one_name_have_their_own_records(study, tmp_path, jobs):
    for flags in ([], [], ["--reuse"]):
        script = study(*flags)
        assert [script.run(job, [{"seed": 5}])[0]["value"] for job in jobs] == [10, 15]
    assert len(list(tmp_path.glob("records/*"))) == 2


def test_reuse_does_not_give_a_job_the_record_of_its_namesake(study):
    study().run(closure(2), [{"seed": 5}])
    script = study("--reuse")
    assert [script.run(closure(n), [{"seed": 5}])[0]["value"] for n in (4, 3)] == [10, 15]


def test_numpys_values_are_stored_as_pythons(study, capsys):
    def job(seed, rate):
        print("ran it")
        return {"count": np.int64(3), "good": np.True_, "curve": np.eye(2, dtype=np.float32)}

    (_, row) = study().run(job, product(seed=np.arange(2), rate=np.array([0.5])))
    (_, again) = study().run(job, product(seed=[0, 1], rate=[0.5]))
    expected = {"seed": 1, "rate": 0.5, "count": 3, "good": True, "curve": [[1, 0], [0, 1]]}
    assert row == again == expected
    assert len(done(capsys)) == 2


def test_the_folder_is_listed_once_however_many_records_are_missing(study, monkeypatch):
    study().run(scaled, product(factor=[1], seed=[0]))
    listed, scandir = [], os.scandir
    monkeypatch.setattr(os, "scandir", lambda path: listed.append(path) or scandir(path))
    assert len(study().run(scaled, product(factor=[1], seed=range(30)))) == 30
    assert len(listed) <= 1


@pytest.mark.parametrize(
    ("version", "name"),
    [(1, "ttopt-paper_Ackley_0_0d4388524d5a"), (2, "ttopt_Ackley_0_6a832a528492_1637b849fc06")],
)
def test_reuse_opens_every_format(study, root, tmp_path, version, name):
    sample = root / f"tests/samples/record_v{version}.json"
    record = read_record(sample)
    (tmp_path / "records").mkdir()
    shutil.copy(sample, tmp_path / f"records/{name}.json")

    def job(**settings):
        return {"error": None}

    (row,) = study("--reuse").run(job, [record["settings"]], name="ttopt_runs")
    assert row == record["settings"] | record["result"]
    assert study().run(job, [record["settings"]], name="ttopt_runs")[0]["error"] is None
