"""An edit takes effect, and only an edit."""

import json
import shutil

import pytest

SCRIPT = "experiments/functions_budget.py --budget 1e4 --function Griewank --seeds 1 --jobs 1"
OWN_SCRIPT = """
from ttopt_nb.scripts import Study, script_parser
from objective import value
def job(seed):
    return {"value": value}
print(Study(script_parser(__file__, "").parse_args(), "").run(job, [{"seed": 0}]))
"""


@pytest.mark.slow
def test_a_changed_mapping_changes_a_scripts_table(python, root, tmp_path):
    for folder in ("ttopt_nb", "experiments"):
        shutil.copytree(root / folder, tmp_path / folder, ignore=shutil.ignore_patterns("*.nb?"))
    out, mapping = tmp_path / "results/functions_budget", tmp_path / "ttopt_nb/tt/mapping.py"

    def run(*flags):
        printed = python(
            *SCRIPT.split(), *flags, PYTHONPATH=str(tmp_path), NUMBA_DISABLE_JIT="1"
        ).stdout
        records = {path: path.stat().st_mtime_ns for path in out.glob("records/*")}
        return printed, (out / "table.md").read_text(), records

    _, table, records = run()
    mapping.write_text(mapping.read_text().replace("Equation 7", "Formula 7") + "# a remark\n")
    assert run()[1:] == (table, records)

    mapping.write_text(mapping.read_text().replace("math.pi / 2 - math.atan", "2 + math.sin"))
    printed, *kept = run("--reuse")
    assert kept == [table, records]
    assert f"Taking {len(records)} records that other code made" in printed
    printed, changed, more = run()
    assert f"Other code made {len(records)} of these records" in printed
    assert changed != table
    assert len(more) == 2 * len(records) and records.items() <= more.items()


def test_a_users_own_modules_count(python, tmp_path):
    (tmp_path / "mine.py").write_text(OWN_SCRIPT)
    for value in (1, 22):
        (tmp_path / "objective.py").write_text(f"value = {value}")
        assert f"'value': {value}" in python("mine.py", "--jobs", "1").stdout
    codes = {json.loads(path.read_text())["code"] for path in tmp_path.rglob("*.json")}
    assert len(codes) == 2
