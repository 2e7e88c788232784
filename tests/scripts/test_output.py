"""The tables and files of a script's folder."""

import csv
import shutil
import subprocess

import pytest

from ttopt_nb.scripts import markdown, panels, product, spread
from ttopt_nb.scripts.tables import bold_if

TEXTS = [
    "=1+1",
    "@SUM(A1)",
    "a|b",
    "two\nlines",
    "x" * 300,
    "é" * 300,
    "../up",
    r"50% & $\_{^",
    "λ",
]


@pytest.mark.parametrize(
    ("values", "text"),
    [
        ([0.12, 0.31], "0.21 ± 0.13"),
        ([0, 100], "50 ± 71"),
        ([3000, 3400, 2600], "3000 ± 400"),
        ([1e-8, 3e-8], "2.0e-08 ± 1.4e-08"),
        ([1000, 1000], "1000 ± 0"),
        ([0.01234], "0.0123"),
        ([], ""),
    ],
)
def test_spread_has_significant_digits_and_the_samples_deviation(values, text):
    assert spread([{"value": value} for value in values], "value") == text


@pytest.fixture
def odd_settings(study, tmp_path):
    script = study()
    rows = script.run(lambda label: {"value": -1.5}, product(label=TEXTS))
    lines = [[row["label"], bold_if(True, "-1.5 ± 2†")] for row in rows]
    script.finish(markdown("Labels_1", ["label", "value"], lines * 5, "A `note`; --full."))
    return tmp_path


def test_a_setting_stays_text(odd_settings):
    with open(odd_settings / "runs.csv", encoding="utf-8", newline="") as table:
        rows = list(csv.DictReader(table))
    assert [row["label"] for row in rows] == ["'=1+1", "'@SUM(A1)", *TEXTS[2:]]
    assert {row["value"] for row in rows} == {"-1.5"}
    text = (odd_settings / "table.md").read_text(encoding="utf-8")
    lines = [line for line in text.splitlines() if line.startswith("|")]
    assert [line.replace(r"\|", "").count("|") for line in lines] == [3] * (2 + 5 * len(TEXTS))
    assert len(list(odd_settings.glob("records/*.json"))) == len(TEXTS)


def test_the_latex_is_in_booktabs_and_compiles(odd_settings):
    source = (odd_settings / "table.tex").read_text(encoding="utf-8")
    assert "\\toprule\nlabel & value \\\\\n\\midrule\n=1+1 & \\textbf{$-$1.5 $\\pm$ 2" in source
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is missing")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "table.tex"]
    done = subprocess.run(command, cwd=odd_settings, capture_output=True, errors="replace")
    assert done.returncode == 0, done.stdout


def test_a_pdf_has_truetype_fonts(study, tmp_path):
    study().save_figure("plot", panels(["title"], 1)[0])
    content = (tmp_path / "plot.pdf").read_bytes()
    assert b"/FontFile2" in content and b"/Type3" not in content


@pytest.mark.parametrize("name", ["table.md", "table.tex", "runs.csv"])
def test_a_users_table_stops_the_script_before_it_runs(study, tmp_path, name):
    (tmp_path / name).write_text("my own work")
    with pytest.raises(SystemExit, match=name):
        study()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["my own work"]


def test_a_users_picture_is_kept_and_our_own_files_are_replaced(study, tmp_path):
    (tmp_path / "plot.png").write_text("my own work")
    for text in ("first", "second"):
        script = study()
        script.save_figure("plot", panels([text], 1)[0])
        script.finish(text)
    assert (tmp_path / "plot.earlier.png").read_text() == "my own work"
    assert (tmp_path / "table.md").read_text().endswith("second\n")
    assert len(list(tmp_path.iterdir())) == 6


def test_an_unwritable_folder_is_refused_at_once(study, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(SystemExit, match="cannot write"):
        study(out=tmp_path / "file/out")
