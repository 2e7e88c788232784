"""What people copied from a release runs unchanged: its scripts and its manual's examples."""

import csv
import runpy
import sys
import zipfile
from fnmatch import fnmatch
from pathlib import Path

import numba
import pytest

from ttopt_nb.rl import load_policy

RELEASES = [zipfile.Path(path) for path in sorted(Path(__file__).parent.glob("samples/*.zip"))]
POLE = "--env InvertedPendulum-v5 --seeds 1 --jobs 1 --budget "
ACKLEY = "--function Ackley --seeds 1 --jobs 1 --budget 20"
FLAGS = {
    "baselines_tuning": "--on functions --method cmaes --seeds 1 --jobs 1 --budget 30",
    "cross_2d": "",
    "functions_compare": ACKLEY + " --method ttopt ttopt-paper ga",
    "rl_finetune": "--env Hopper-v5 --seeds 1 --jobs 1 --budget 2 --ars-steps 1",
    "rl_auto": "--env InvertedPendulum-v5 --seeds 1 --jobs 1 --budget 2e4",
    "rl_heldout": POLE + "2e4 --method ttopt ga",
    "rl_package": "--seeds 1 --jobs 1 --budget 200",
    "speed": "--budget 3 --part search rollouts",
    "suites": "--seeds 1 --jobs 1 --budget 30",
    "functions_partition": "--function Rosenbrock --seeds 1 --jobs 1 --budget 20",
}


def files_of(*patterns):
    """A file that two releases share is tried once."""
    found = [
        release / name
        for release in RELEASES
        for name in release.root.namelist()
        if any(fnmatch(name, pattern) for pattern in patterns)
    ]
    return list({path.read_bytes(): path for path in found}.values())


def name_of(path):
    return f"{Path(path.root.filename).stem[-7:]}-{path.stem}"


def test_both_releases_are_there():
    assert [len([*(release / "experiments").iterdir()]) for release in RELEASES] == [16, 18]


@pytest.mark.parametrize("script", files_of("experiments/*.py"), ids=name_of)
def test_a_script(script, tmp_path, monkeypatch):
    flags = FLAGS.get(script.stem, POLE + "30" if script.stem.startswith("rl_") else ACKLEY)
    (tmp_path / script.name).write_bytes(script.read_bytes())
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script.name, *flags.split()])
    try:
        runpy.run_path(script.name, run_name="__main__")
    finally:
        numba.set_num_threads(numba.config.NUMBA_NUM_THREADS)
    out = tmp_path / "results" / script.stem
    table, rows = (out / "table.md").read_text(), [*csv.DictReader((out / "runs.csv").open())]
    assert rows and "†" not in table and "failure" not in rows[0]
    for row in rows:
        assert row.get("method", "") in table or script.stem == "suites"
        assert not row.get("calls") or int(row["calls"]) <= int(row.get("budget", 512))
        assert not row.get("policy") or load_policy(out / row["policy"]).task == row["env"]


@pytest.mark.parametrize("page", files_of("README.md", "docs/*.md"), ids=name_of)
def test_a_pages_examples(page, run_examples):
    text = page.read_text("utf-8")
    assert run_examples(text) == text.count("```python") > 0
