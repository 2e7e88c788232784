"""What the manual tells a reader to do with the scripts, with small budgets."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from ttopt_nb.rl import load_policy
from ttopt_nb.scripts import colour, distinct, where

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs/experiments.md").read_text()
MINE = re.search(r"```python\n(.*?)```", MANUAL, re.DOTALL)[1]
POLE = "--env InvertedPendulum-v5 --budget 70 --seeds 1 --jobs 1"


def command_with(words):
    """The script and the flags of the manual's command that has these words."""
    (found,) = re.findall(rf"^python experiments/(\w+)\.py (.*{words})$", MANUAL, re.MULTILINE)
    return found


def records_in(folder):
    return {path.name for path in folder.glob("records/*")}


def test_annealing_joins_table_1_and_an_edit_runs_only_its_row(script, figures, tmp_path):
    name, flags = command_with("--add mine.py:annealing")
    flags += " --function Ackley --method ga --budget 2000 --jobs 1"
    (tmp_path / "mine.py").write_text(MINE)
    folder, rows = script(name, flags)
    assert [row["method"] for row in rows] == ["ga", "ga", "annealing", "annealing"]
    assert all(row["calls"] == "2000" for row in rows)
    assert re.search(r"\| annealing +\| 2 +\| [^(]+\|", (folder / "table.md").read_text())

    before = records_in(folder)
    (tmp_path / "mine.py").write_text(f"{MINE}\n# A remark.\nLEGEND = 'ours'\n")
    assert script(name, flags)[1] == rows
    (tmp_path / "mine.py").write_text(MINE.replace("HOT = 0.1", "HOT = 0.9"))
    _, edited = script(name, flags)
    assert [new.split("_")[0] for new in records_in(folder) - before] == ["annealing"] * 2
    assert edited[:2] == rows[:2] and edited[2]["error"] != rows[2]["error"]


def test_annealing_joins_table_3_with_its_own_colour_and_curve(script, figures, tmp_path):
    name, flags = command_with("mine.py:annealing --env InvertedPendulum-v5")
    (tmp_path / "mine.py").write_text(
        f"{MINE}\n\ndef gaussian(problem, rng):\n    problem([0] * 26)"
    )
    flags += " --add mine.py:gaussian --method ga cmaes --budget 70 --seeds 2 --jobs 1"
    folder, rows = script(name, flags)
    names = ["ga", "cmaes", "annealing", "gaussian"]
    assert [row["method"] for row in rows[::2]] == names
    assert {row["episodes"] for row in rows} == {"70"}
    assert not load_policy(folder / rows[-1]["policy"]).weights.any()  # its own code ran
    curves = {line.get_label(): line.get_color() for line in figures["curves"].axes[0].lines}
    assert [curves[name] for name in names] == [colour(name) for name in names]
    assert len(set(curves.values())) == len(curves)


def test_the_readmes_method_joins_the_main_table(script, figures, tmp_path):
    readme = (ROOT / "README.md").read_text().split("## A method of your own")[1]
    (tmp_path / "mine.py").write_text(re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1])
    name, flags = re.search(r"python experiments/(\w+)\.py (.*)", readme).groups()
    _, rows = script(name, f"{flags} {POLE} --method ga")
    assert [(row["method"], row["episodes"]) for row in rows] == [("ga", "70"), ("mutation", "70")]


@pytest.mark.slow
def test_the_tutorials_variant_gains_digits_on_the_smooth_functions_alone(
    script, figures, tmp_path
):
    tutorial = (ROOT / "docs/tutorial.md").read_text().split("Save this as `variant.py`")[1]
    (tmp_path / "variant.py").write_text(re.search(r"```python\n(.*?)```", tutorial, re.DOTALL)[1])
    name, flags = re.search(r"experiments/(\w+)\.py (.*?)```", tutorial, re.DOTALL).groups()
    _, rows = script(name, flags.replace("\\", "") + " --jobs 1")
    gains = {}
    for function in distinct(rows, "function"):
        published, variant = (
            np.mean([float(row["error"]) for row in where(rows, function=function, method=method)])
            for method in ("ttopt-paper", "places")
        )
        gains[function] = published > 1e4 * variant
    assert gains == {"Brown": True, "Exponential": True, "Rastrigin": False, "Schaffer": False}


def test_in_a_copy_of_a_script_a_new_row_runs_alone_and_a_legend_runs_nothing(
    script, figures, tmp_path
):
    source = (ROOT / "experiments/rl_n3.py").read_text()
    flags = f"{POLE} --method ttopt-paper ga"

    def run(text, more=""):
        (tmp_path / "copy_of_it.py").write_text(text)
        return records_in(script("copy_of_it.py", flags + more)[0])

    first = run(source)
    assert run(source.replace("str(protocol)", "'Another legend'")) == first
    assert "Another legend" in (tmp_path / "results/copy_of_it/table.md").read_text()
    longer = source.replace("METHODS: Methods = {", MINE + "METHODS = {'mine': annealing,")
    (new,) = run(longer, " mine") - first
    assert "_mine_" in new


@pytest.mark.parametrize(
    ("name", "flags", "levels"),
    [
        (*command_with("--levels 5"), 5),
        ("rl_n256", "--env CartPole-v1 --hidden 3 --method ttopt-paper ga cmaes openes", 256),
    ],
)
@pytest.mark.slow
def test_every_row_plays_another_task_on_the_given_levels(
    script, figures, played, name, flags, levels
):
    folder, rows = script(name, flags + " --budget 70 --seeds 1 --jobs 1")
    assert {"ttopt-paper", "ga", "cmaes", "openes"} <= {row["method"] for row in rows}
    assert {row["env"] for row in rows} == {flags.split()[1]}
    assert {row["hidden"] for row in rows} == {"3" if "--hidden" in flags else "8"}
    places = (np.array([weights for _, weights in played]) + 1) / 2 * (levels - 1)
    np.testing.assert_allclose(places, places.round(), atol=1e-9)
    assert len(set(places.round().ravel())) >= min(levels, 100)
    assert {load_policy(folder / row["policy"]).levels for row in rows} == {levels}
    assert "paper's in brackets" not in (folder / "table.md").read_text()


@pytest.mark.slow
def test_an_added_method_may_import_an_optimizer_from_beside_itself(python, tmp_path):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab/mine.py").write_text(
        "from rule import SHARE\n"
        "def fixed(problem, rng):\n    problem(SHARE * problem.bounds[:, 1])\n"
    )
    flags = "--add lab/mine.py:fixed --function Rastrigin --method ga --budget 9 --jobs"
    for jobs, share, error in [(2, "0", "0.0e+00"), (1, "1 / 5.12", "1.0e+01")]:
        (tmp_path / "lab/rule.py").write_text(f"SHARE = {share}")
        printed = python(ROOT / "experiments/functions_compare.py", *flags.split(), jobs).stdout
        assert re.search(rf"\| fixed +\| 2 +\| \**{re.escape(error)}", printed)
    assert "Other code made 2 of these records" in printed


@pytest.mark.slow
def test_a_cluster_gives_the_same_rows_the_added_one_too(script, figures, tmp_path):
    distributed = pytest.importorskip("distributed")
    (tmp_path / "mine.py").write_text(MINE)
    flags = f"{POLE} --seeds 2 --add mine.py:annealing --method ttopt-paper ga train"
    folder, here = script("rl_n3", flags)
    shutil.rmtree(folder)
    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        _, there = script("rl_n3", f"{flags} --scheduler {cluster.scheduler_address}")
    assert len(here) == 8
    assert [row | {"seconds": 0} for row in there] == [row | {"seconds": 0} for row in here]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--method ppo", "choose from ttopt-paper"),
        ("--add mine.py", "FILE.py:NAME"),
        ("--add other.py:annealing", "there is no file"),
        ("--add mine.py:HOT", r"no function HOT\(problem, rng\)"),
        ("--add mine.py:ga", "a row 'ga' already"),
        ("--env Hoper-v5", "Hoper"),
        ("--levels 1", "not between 2 and"),
        ("--hidden 1e9", "not between 1 and"),
    ],
)
def test_a_wrong_flag_is_explained_before_anything_is_written(
    script, tmp_path, capsys, flags, message
):
    (tmp_path / "mine.py").write_text(MINE)
    with pytest.raises(SystemExit) as stop:
        script("rl_n3", flags)
    assert re.search(message, capsys.readouterr().err + str(stop.value))
    assert not (tmp_path / "results").exists()
