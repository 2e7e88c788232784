"""Every script, at a tiny size."""

import json
import shutil
import sys

import numpy as np
import pytest

from experiments import baselines_tuning
from experiments.benchmarks.devices import missing_tools
from ttopt_nb import minimize
from ttopt_nb.functions import BENCHMARKS, PAPER_FUNCTIONS
from ttopt_nb.rl import load_policy
from ttopt_nb.scripts.records import read_record

POLE = "--env InvertedPendulum-v5"
ONCE = " --seeds 1 --jobs 1"


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("name", "flags", "count", "figure"),
    [
        ("functions_compare", "--budget 300 --shift --function qing --method GA cg", 2, "errors"),
        ("functions_dimension", "--budget 20 --function Ackley", 4, "dimension"),
        ("functions_quantization", "--budget 200 --function Ackley", 21, "quantization"),
        ("functions_rank", "--budget 200 --function Ackley", 20, "rank"),
        ("functions_budget", "--budget 3e4 --function Ackley", 2, "budget"),
        ("functions_partition", "--budget 200 --function Ackley", 12, "errors"),
        ("rl_rank", f"{POLE} --budget 30", 6, "rank"),
        ("rl_n256", f"{POLE} --budget 70 --starts fixed", 7, "curves"),
        slow("rl_n3", f"{POLE} LunarLanderContinuous-v3 --budget 70", 10, "curves"),
        slow("rl_auto", "--env Hopper-v5 --budget 3e4", 3, "curves"),
        slow("rl_finetune", "--env Hopper-v5 --budget 2 --ars-steps 1", 3, "finetune"),
    ],
)
def test_a_grid_of_runs(script, figures, capsys, name, flags, count, figure):
    folder, rows = script(name, flags + ONCE)
    printed, table = capsys.readouterr().out, (folder / "table.md").read_text()
    assert printed.startswith("Short profile")
    assert table.split("\n\n", 1)[1] in printed
    assert (folder / "table.tex").read_text().count(r"\toprule") == table.count("\n## ")
    records = [json.loads(path.read_text()) for path in folder.glob("records/*")]
    assert len(rows) == len(records) == count
    assert all("numba" in record["packages"] for record in records)
    for row in rows:
        assert row["method"] in table
        if row["method"] == "ARS":
            assert int(row["steps"]) >= int(row["budget"])
        elif "policy" in row:
            task = "" if name == "rl_finetune" else row["env"]  # the old robots have no id
            assert load_policy(folder / row["policy"]).task == task
            assert np.isfinite(float(row["heldout_return"])) and int(row["steps"]) > 0
        else:
            assert f"{float(row['error']):.1e}" in table
            assert row["calls"] == row["budget"]
    figures[figure].draw_without_rendering()
    assert figures[figure].axes[0].has_data()


def test_the_main_job_opens_with_its_time_and_the_papers_table(script, figures, capsys):
    _, rows = script("rl_n3", f"{POLE} --budget 70 --jobs 1")
    opening, first_table = capsys.readouterr().out.split("\n## ")[:2]
    assert "3 seeds" in opening and "Expect about 1 min" in opening
    names = [line.split()[1] for line in first_table.splitlines() if line.startswith("|")]
    assert names[2:] == ["ttopt-paper", "ga", "cmaes", "openes", "train"]
    assert "(1000 ± 0)" in first_table
    assert [row["seed"] for row in rows] == ["0", "1", "2"] * 5


@pytest.mark.parametrize(
    ("edit", "flags", "steps"),
    [
        ("FEW_STEPS = 0", "", 30_000),
        ("FEW_STEPS = 50_000", "", 50_000),
        ("FEW_STEPS = 3_000_000", "", 90_000),
        ("FEW_STEPS = 0", "--full", 90_000),
    ],
)
def test_train_gets_a_third_of_the_baselines_steps_or_all_where_they_are_few(
    script, figures, root, tmp_path, edit, flags, steps
):
    source = (root / "experiments/rl_n3.py").read_text().replace("FEW_STEPS = 3_000_000", edit)
    (tmp_path / "edited.py").write_text(source.replace("STARTS = 20, 100", "STARTS = 1, 1"))
    flags += " --env Swimmer-v5 --budget 90 --method ga train raced"
    _, (baseline, *in_steps) = script("edited.py", flags + ONCE)
    assert int(baseline["steps"]) == 90_000
    assert [row["method"] for row in in_steps] == ["train", "ga-raced"]
    assert all(0.8 * steps < int(row["steps"]) <= int(row["budget"]) == steps for row in in_steps)


def test_the_coarse_start_shares_one_budget_and_ends_on_the_fine_grid(script, figures, played):
    _, (row,) = script("rl_n256", f"{POLE} --method adaptive-coarse --budget 401" + ONCE)
    assert row["episodes"] == "401"
    levels = (np.array([weights for _, weights in played[-401:]]) + 1) * 255 / 2
    fine = (levels.round() % 85).any(axis=1)  # the four coarse levels are 0, 85, 170 and 255
    assert not fine[:200].any() and fine[200:].mean() > 0.5


@pytest.mark.parametrize(
    ("name", "flags"), [("rl_n3", POLE), ("functions_compare", "--function Ackley")]
)
def test_the_authors_package_is_a_row_on_request(script, figures, name, flags):
    pytest.importorskip("ttopt")
    _, (row,) = script(name, f"{flags} --method package --budget 200" + ONCE)
    assert (row["method"], row.get("episodes") or row["calls"]) == ("package", "200")


@pytest.mark.parametrize("first", [0.0003, 30])
def test_tuning_climbs_to_the_best_scale_and_tries_both_its_neighbours(monkeypatch, first):
    def losses(study, flags, table, name, scales):
        return [[abs(np.log(scale["sigma"] / 0.1))] for scale in scales]

    monkeypatch.setattr(baselines_tuning, "losses", losses)
    monkeypatch.setitem(baselines_tuning.FIRST_SCALES["functions"], "ga", {"sigma": first})
    tried = baselines_tuning.tuned(None, None, "functions", "ga")
    best = min(tried, key=lambda pair: pair[1])[0]["sigma"]
    assert 0.1 / 2**0.5 < best < 0.1 * 2**0.5
    assert {best / 2, best * 2} < {scale["sigma"] for scale, _ in tried}


def test_tuning_ranks_its_settings_by_their_runs_on_other_seeds(script):
    folder, rows = script("baselines_tuning", "--budget 600 --on functions --method ga --jobs 1")
    lines = [line.split("|") for line in (folder / "table.md").read_text().splitlines()]
    places = {line[3].strip(): line[5].strip() for line in lines if " functions " in line}
    assert len(rows) == len(places) * len(PAPER_FUNCTIONS) and len(places) >= 3
    assert {(row["seed"], row["shifted"], row["calls"]) for row in rows} == {("100", "True", "600")}
    errors = np.array([[float(row["error"]) for row in rows if row["sigma"] == s] for s in places])
    beaten_by = (errors[:, None] > errors).sum(axis=1)
    tied_with = (errors[:, None] == errors).sum(axis=1) - 1
    expected = (1 + beaten_by + tied_with / 2).mean(axis=1)
    assert [float(place.strip("*")) for place in places.values()] == pytest.approx(expected)
    assert ["**" in place for place in places.values()] == list(expected == expected.min())


@pytest.mark.parametrize(("name", "method"), [("adaptive", "adaptive"), ("ttopt-paper", "paper")])
def test_a_tables_error_is_that_of_the_same_call_of_minimize(script, figures, name, method):
    flags = f"--budget 500 --function Ackley --method {name} --seeds 2 --jobs 1"
    ackley = BENCHMARKS["Ackley"]
    for row in script("functions_compare", flags)[1]:
        options = {"args": ackley.shift(10, False), "budget": 500, "rng": int(row["seed"])}
        result = minimize(ackley.fun, ackley.bounds(10), method=method, **options)
        assert float(row["error"]) == result.fun - ackley.minimum(10) > 0


@pytest.mark.parametrize(
    ("stored_as", "choice", "is_taken"),
    [("ttopt", "adaptive --budget 200", True), ("ga", "ga --budget 1e4", False)],  # another sigma
)
def test_reuse_takes_released_records_of_the_same_settings(
    script, figures, root, tmp_path, stored_as, choice, is_taken
):
    shutil.copytree(root / "tests/samples/released_results", tmp_path / "results/rl_n3")
    (stored,) = tmp_path.glob(f"results/rl_n3/records/*_{stored_as}_*")
    _, (row,) = script("rl_n3", f"{POLE} --method {choice} --starts fixed --reuse" + ONCE)
    assert (float(row["seconds"]) == read_record(stored)["result"]["seconds"]) == is_taken


def test_cross_2d(script):
    folder, rows = script("cross_2d", "--method ttopt-paper")
    assert [int(row["calls"]) for row in rows] == [128, 256, 384, 512]
    assert float(rows[-1]["gap"]) == 0
    assert (folder / "cross.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_rl_device(script):
    if advice := missing_tools("Cortex-M0"):
        pytest.skip(advice)
    folder, rows = script("rl_device", "--part cost")
    assert len({row["flash"] for row in rows if row["device"] == "Cortex-M0"}) == 3
    assert "| Cortex-M0 " in (folder / "table.md").read_text()


@pytest.mark.slow
def test_suites(script, figures):
    for peer in ("ioh", "ttopt", "cocoex", "cmaes", "optuna", "sklearn"):
        pytest.importorskip(peer)
    folder, rows = script("suites", "--budget 8" + ONCE)
    assert (folder / "table.md").read_text().count("## ") == 15
    assert all(0 <= float(row["share"]) < 0.5 for row in rows if row["share"])
    assert all(float(row["value"]) <= float(row["optimum"]) for row in rows if row["optimum"])
    for problem in ("SVC", "max-cut, 50 bits"):
        values = [row["value"] for row in rows if row["problem"] == problem]
        assert len(values) >= 2 and all(values)


@pytest.mark.slow
def test_speed(script, figures):
    pytest.importorskip("teneva"), pytest.importorskip("ttopt")
    _, rows = script("speed", "--budget 100 --part search batches compat seeds maxvol memory")
    assert {"jitted", "numpy", "rounds", "compat", "maxvol"} <= {row["part"] for row in rows}
    assert all(float(row["ours"]) > 0 for row in rows if row.get("ours"))


@pytest.mark.parametrize(
    ("name", "flags"), [("rl_n3", POLE), ("rl_rank", POLE), ("functions_rank", "--function Qing")]
)
def test_a_script_whose_every_run_fails_says_why(script, tmp_path, capsys, name, flags):
    (tmp_path / "mine.py").write_text("def broken(problem, rng):\n    raise KeyError('my typo')")
    with pytest.raises(SystemExit, match="runs failed"):
        script(name, f"{flags} --add mine.py:broken --method broken" + ONCE)
    assert "my typo" in capsys.readouterr().err


def test_a_missing_peer_is_named_and_the_rest_runs(script, figures, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "nevergrad", None)
    _, rows = script("functions_compare", "--budget 50 --function Qing --method de cg" + ONCE)
    assert [row["method"] for row in rows] == ["cg"]
    assert 'pip install -e ".[peers]"' in capsys.readouterr().out


def test_a_baseline_that_breaks_down_gets_a_marked_cell(script, figures, monkeypatch):
    monkeypatch.setattr("experiments.common.baselines.gradient.newton", lambda problem, rng: 1 / 0)
    folder, _ = script("functions_compare", "--budget 50 --function Qing --method newton cg" + ONCE)
    assert "† newton on Qing: ZeroDivisionError" in (folder / "table.md").read_text()
