"""experiments/tt_cross.py, at a small size."""

import csv

import pytest


@pytest.mark.slow
def test_the_script_measures_every_part(python, root, tmp_path):
    pytest.importorskip("teneva")
    flags = "--function borehole --tensor Qing --kind smooth --budget 6e4 --seeds 1 --jobs 1"
    python(root / "experiments/tt_cross.py", *flags.split())
    folder = tmp_path / "results/tt_cross"
    with open(folder / "runs.csv") as file:
        rows = list(csv.DictReader(file))
    ours = [row for row in rows if row["method"] == "cross"][-1]
    theirs = [row for row in rows if row["method"] == "teneva" and float(row["error"]) < 1e-8]
    assert float(ours["error"]) < 3e-8
    assert int(ours["calls"]) < min(int(row["calls"]) for row in theirs)
    smooth = [row for row in rows if row["kind"] == "smooth"]
    assert len(smooth) == 30
    assert all(float(row["error"]) < 10 * float(row["tolerance"]) for row in smooth)
    assert (folder / "table.md").read_text().count("## ") == 5 and (folder / "errors.png").exists()
