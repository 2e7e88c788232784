"""Every script, at a tiny size."""

import csv
import json
import runpy
import shutil
import sys

import numba
import numpy as np
import pytest
from ttopt_nb.study.devices import missing_tools
from ttopt_nb.study.logbook import Logbook

from ttopt_nb import minimize
from ttopt_nb.functions import BENCHMARKS
from ttopt_nb.rl import load_policy

RL = "--env InvertedPendulum-v5 LunarLanderContinuous-v3 --budget 70"
SCRIPTS = {  # flags, rows of runs.csv, figure
    "rl_n3": (RL, 14, "curves"),
    "rl_n256": (RL + " --starts fixed", 16, "curves"),
    "rl_protocols": ("--env InvertedPendulum-v5 --budget 70", 14, "protocols"),
    "rl_rank": ("--env InvertedPendulum-v5 --budget 30", 6, "rank"),
    "rl_heldout": ("--env InvertedPendulum-v5 --budget 2e4 --gain 0.3", 8, "unseen"),
    "rl_auto": ("--env Hopper-v5 --budget 3e4", 3, "curves"),
    "rl_finetune": ("--env Hopper-v5 --budget 2 --ars-steps 1", 3, "finetune"),
    "functions_compare": (
        "--budget 300 --shift --function qing --method TTOpt ttopt-grid ga newton",
        4,
        "errors",
    ),
    "functions_dimension": ("--budget 20 --function Ackley", 4, "dimension"),
    "functions_quantization": ("--budget 200 --function Ackley", 21, "quantization"),
    "functions_rank": ("--budget 200 --function Ackley", 20, "rank"),
    "functions_budget": ("--budget 3e4 --function Ackley", 2, "budget"),
    "functions_partition": ("--budget 200 --function Rosenbrock", 12, "errors"),
    "baselines_tuning": ("--budget 300 --on functions --method cmaes", None, None),
}


@pytest.fixture
def script(root, tmp_path, monkeypatch):
    def run(name, flags):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *flags.split()])
        runpy.run_path(root / f"experiments/{name}.py", run_name="__main__")
        assert [path.name for path in tmp_path.iterdir()] == ["results"]
        folder = tmp_path / "results" / name
        with open(folder / "runs.csv") as table:
            return folder, list(csv.DictReader(table))

    yield run
    numba.set_num_threads(numba.config.NUMBA_NUM_THREADS)


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_grid_of_runs(script, name, capsys):
    flags, count, figure = SCRIPTS[name]
    folder, rows = script(name, flags + " --seeds 1 --jobs 1")
    printed, table = capsys.readouterr().out, (folder / "table.md").read_text()
    assert printed.startswith("Short profile")
    assert table.split("\n\n", 1)[1] in printed
    records = [json.loads(path.read_text()) for path in folder.glob("records/*")]
    assert len(rows) == len(records) == (count or len(rows)) > 0
    assert all("numba" in record["packages"] for record in records)
    for row in rows:
        assert row["method"] in table
        if row["method"] == "ARS":
            assert int(row["steps"]) >= int(row["budget"])
        elif "policy" in row:
            assert load_policy(folder / row["policy"]).task == row["env"]
            assert {"train_return", "heldout_return", "episodes", "steps", "seconds"} < set(row)
        else:
            assert f"{float(row['error']):.1e}" in table or name == "baselines_tuning"
            assert row["calls"] == row["budget"]
    if figure:
        assert (folder / f"{figure}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / f"{figure}.pdf").read_bytes().startswith(b"%PDF")


def test_the_coarse_start_shares_one_budget_and_ends_on_the_fine_grid(script, monkeypatch):
    played, play = [], Logbook.play

    def watched(self, weights, *rest):
        played.extend(weights)
        return play(self, weights, *rest)

    monkeypatch.setattr(Logbook, "play", watched)
    flags = "--env InvertedPendulum-v5 --method ttopt-coarse --budget 401 --seeds 1 --jobs 1"
    _, (row,) = script("rl_n256", flags)
    assert row["episodes"] == "401"
    levels = (np.array(played[-401:]) + 1) * 255 / 2
    assert levels == pytest.approx(levels.round())
    fine = (levels.round() % 85).any(axis=1)  # the four coarse levels are 0, 85, 170 and 255
    assert not fine[:200].any() and fine[200:].mean() > 0.5


def test_train_and_the_raced_baseline_get_the_baselines_mean_steps(script):
    _, rows = script("rl_n3", "--env Swimmer-v5 --budget 130 --seeds 2 --jobs 2")
    steps = {row["method"]: int(row["steps"]) for row in rows}
    (raced,) = (name for name in steps if name.endswith("-raced"))
    assert {steps[name] for name in ("adaptive", "ttopt-paper", "ga", "cmaes", "openes")} == {
        130_000
    }
    assert 120_000 < steps["train"] <= 130_000 and 120_000 < steps[raced] <= 130_000


def test_tuning_widens_its_grid_until_the_best_setting_is_inside(script):
    folder, _ = script("baselines_tuning", "--budget 600 --on functions --method ga --jobs 1")
    lines = (folder / "table.md").read_text().splitlines()
    best = ["**" in line for line in lines if line.startswith("| functions")]
    assert any(best[1:-1])


def test_a_tables_error_is_that_of_the_same_call_of_minimize(script):
    flags = "--budget 500 --function Rastrigin --method ttopt --seeds 2 --jobs 1"
    rastrigin = BENCHMARKS["Rastrigin"]
    for row in script("functions_compare", flags)[1]:
        options = {"args": rastrigin.shift(10, False), "budget": 500, "rng": int(row["seed"])}
        result = minimize(rastrigin.fun, rastrigin.bounds(10), **options)
        assert float(row["error"]) == result.fun - rastrigin.minimum(10) > 0


def test_both_names_of_the_default_search_give_its_label_and_one_record(script):
    flags = "--budget 50 --function Qing --seeds 1 --jobs 1 --method "
    for names in ("ttopt ttopt-grid", "adaptive adaptive-grid"):
        folder, rows = script("functions_compare", flags + names)
        assert [row["method"] for row in rows] == ["adaptive", "adaptive-grid"]
        records = [json.loads(path.read_text()) for path in folder.glob("records/*")]
        assert [record["settings"]["method"] for record in records] == ["ttopt", "ttopt"]


def test_cross_2d(script):
    folder, rows = script("cross_2d", "--method ttopt-paper")
    assert [int(row["calls"]) for row in rows] == [128, 256, 384, 512]
    assert float(rows[-1]["gap"]) == 0
    assert (folder / "cross.png").exists()


def test_tt_cross(script):
    pytest.importorskip("teneva")
    folder, rows = script("tt_cross", "--function borehole --tensor Qing --budget 2e4")
    for method in ("cross", "teneva"):
        assert min(float(row["error"]) for row in rows if row["method"] == method) < 1e-5
    assert "| Qing   | 0     | 2 " in (folder / "table.md").read_text()


def test_rl_device(script):
    if advice := missing_tools("Cortex-M0"):
        pytest.skip(advice)
    folder, rows = script("rl_device", "--part cost")
    assert len({row["flash"] for row in rows if row["device"] == "Cortex-M0"}) == 3
    assert "| Cortex-M0 " in (folder / "table.md").read_text()


def test_suites(script):
    for peer in ("ioh", "ttopt", "cocoex", "cmaes", "optuna", "sklearn"):
        pytest.importorskip(peer)
    folder, rows = script("suites", "--budget 30 --seeds 1 --jobs 1")
    assert (folder / "table.md").read_text().count("## ") == 14
    assert all(0 <= float(row["share"]) < 0.5 for row in rows if row["share"])
    assert all(float(row["value"]) <= float(row["optimum"]) for row in rows if row["optimum"])
    for problem in ("SVC", "max-cut, 50 bits"):
        values = [row["value"] for row in rows if row["problem"] == problem]
        assert len(values) >= 2 and all(values)


def test_rl_package_gives_train_a_tenth_of_the_steps(script):
    pytest.importorskip("ttopt")
    _, (ours, theirs) = script("rl_package", "--budget 200 --seeds 1 --jobs 1")
    assert int(ours["steps"]) <= 20_000
    assert (theirs["method"], theirs["steps"]) == ("package", "200000")


def test_speed(script):
    pytest.importorskip("teneva"), pytest.importorskip("ttopt")
    _, rows = script("speed", "--budget 100 --part search batches compat seeds maxvol memory")
    shutil.rmtree("results")
    rows += script("speed", "--budget 3 --part rollouts")[1]  # there it counts episodes
    assert {"jitted", "numpy", "rounds", "compat", "maxvol", "rollouts"} <= {
        row["part"] for row in rows
    }
    assert all(float(row["ours"]) > 0 for row in rows if row.get("ours"))


def test_a_missing_peer_is_named_and_the_rest_runs(script, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "nevergrad", None)
    _, rows = script("functions_compare", "--budget 50 --function Qing --method de cg --seeds 1")
    assert [row["method"] for row in rows] == ["cg"]
    assert 'pip install -e ".[peers]"' in capsys.readouterr().out


def test_a_baseline_that_breaks_down_gets_a_marked_cell(script, monkeypatch):
    from ttopt_nb.baselines.catalogue import BASELINES

    monkeypatch.setitem(BASELINES, "cg", lambda objective, rng: 1 / 0)
    folder, _ = script("functions_compare", "--budget 50 --function Qing --method cg bfgs --jobs 1")
    assert "† cg on Qing: ZeroDivisionError" in (folder / "table.md").read_text()


def test_a_wrong_name_lists_the_choices(script, capsys):
    with pytest.raises(SystemExit):
        script("rl_n3", "--method ppo")
    assert "ttopt-paper" in capsys.readouterr().err
