import csv
import runpy
import sys

import numba
import pytest


@pytest.fixture
def script(root, tmp_path, monkeypatch):
    """Runs one of experiments/, or a file, in a scratch folder. Gives its folder and `runs.csv`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(name, flags):
        path = tmp_path / name if name.endswith(".py") else root / f"experiments/{name}.py"
        monkeypatch.setattr(sys, "argv", [name, *flags.split()])
        runpy.run_path(str(path), run_name="__main__")
        folder = tmp_path / "results" / path.stem
        with open(folder / "runs.csv") as table:
            return folder, list(csv.DictReader(table))

    yield run
    numba.set_num_threads(numba.config.NUMBA_NUM_THREADS)


@pytest.fixture
def figures(monkeypatch):
    """The figures by name. They are not written, which would take most of a tiny run's time."""
    kept = {}

    def keep(folder, name, figure):
        kept[name] = figure

    monkeypatch.setattr("ttopt_nb.scripts.output.write_figures", keep)
    return kept


@pytest.fixture
def played(monkeypatch):
    """The start and the weights of each episode of the tables of policies, warm-ups included."""
    from experiments.common.logbook import Logbook

    episodes, enter = [], Logbook.enter

    def watched(self, batch):
        episodes.extend(zip(batch.starts.tolist(), map(tuple, batch.weights), strict=True))
        enter(self, batch)

    monkeypatch.setattr(Logbook, "enter", watched)
    return episodes
