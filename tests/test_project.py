"""The packaging files agree, and the manual's examples and policies run."""

import ast
import csv
import re
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from ttopt_nb.rl import load_policy
from ttopt_nb.rl.rollouts.plain import unseen_returns
from ttopt_nb.study.paper import TASKS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_environment_pins_every_requirement_within_its_range():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    conda = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert conda[:2] == [f"python={project['requires-python'].removeprefix('>=')}", "pip"]
    *pinned, itself = conda[2]["pip"]
    pins = {
        canonicalize_name(name): version
        for name, version in (pin.split(";")[0].split("==") for pin in pinned)
    }
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    wanted = {canonicalize_name(r.name): r for group in groups for r in map(Requirement, group)}
    assert (itself, set(pins)) == ("-e .", set(wanted))
    assert all(pins[name] in requirement.specifier for name, requirement in wanted.items())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, run_examples):
    text = page.read_text()
    for link in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    run_examples(text)


@pytest.mark.parametrize("task", TASKS)
def test_a_shown_policy_earns_the_return_of_the_best_validated_run(task):
    folder, shown = ROOT / "docs/results/rl_heldout", ROOT / f"docs/policies/{task}.npz"
    runs = csv.DictReader((folder / "runs.csv").read_text().splitlines())
    ours = [run for run in runs if (run["env"], run["method"]) == (task, "ttopt")]
    best = max(ours, key=lambda run: float(run["train_return"]))
    policy = load_policy(shown)
    assert set(policy.weights) <= {-1, 0, 1}
    returns = unseen_returns(task, policy, 10)
    assert returns.mean() == pytest.approx(float(best["heldout_return"]), rel=0.15)


def test_imports_point_one_way_and_take_nothing_underscored():
    layers = ["support", "tt", "adaptive", "variables", "space", "runtime"]
    for path in (ROOT / "ttopt_nb").rglob("*.py"):
        layer = path.relative_to(ROOT).with_suffix("").parts[1]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("ttopt_nb."):
                assert not any(alias.name.startswith("_") for alias in node.names), path
                if layer in layers:
                    assert node.module.split(".")[1] in layers[: layers.index(layer) + 1], path
