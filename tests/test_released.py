"""What people copied from release 0.1 runs unchanged: its scripts and its manual's examples."""

import runpy
import sys
import zipfile
from pathlib import Path

import numba
import pytest

RELEASED = zipfile.Path(Path(__file__).parent / "samples/released_0.1.zip")
POLE = "--env InvertedPendulum-v5 --seeds 1 --jobs 1 --budget "
ACKLEY = "--function Ackley --seeds 1 --jobs 1 --budget 20"
FLAGS = {
    "baselines_tuning": "--on functions --method cmaes --seeds 1 --jobs 1 --budget 30",
    "cross_2d": "",
    "functions_compare": ACKLEY + " --method ttopt ttopt-paper ga",
    "rl_finetune": "--env Hopper-v5 --seeds 1 --jobs 1 --budget 2 --ars-steps 1",
    "rl_heldout": POLE + "2e4 --method ttopt ga",
    "rl_package": "--seeds 1 --jobs 1 --budget 200",
    "speed": "--budget 100 --part search rollouts",
    "suites": "--seeds 1 --jobs 1 --budget 30",
    "functions_partition": "--function Rosenbrock --seeds 1 --jobs 1 --budget 20",
}


@pytest.mark.parametrize(
    "script", [*(RELEASED / "experiments").iterdir()], ids=lambda path: path.stem
)
def test_a_script(script, tmp_path, monkeypatch):
    flags = FLAGS.get(script.stem, POLE + "30" if script.stem.startswith("rl_") else ACKLEY)
    (tmp_path / script.name).write_bytes(script.read_bytes())
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script.name, *flags.split()])
    try:
        runpy.run_path(script.name, run_name="__main__")
    finally:
        numba.set_num_threads(numba.config.NUMBA_NUM_THREADS)
    assert "| ---" in (tmp_path / "results" / script.stem / "table.md").read_text()


@pytest.mark.parametrize(
    "page", [RELEASED / "README.md", *(RELEASED / "docs").iterdir()], ids=lambda path: path.name
)
def test_a_pages_examples(page, run_examples):
    assert run_examples(page.read_text("utf-8")) > 0
