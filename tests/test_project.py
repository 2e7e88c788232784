"""The packaging files agree, and the manual's examples run."""

import re
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_environment_pins_every_requirement_within_its_range():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    conda = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert conda[:2] == [f"python={project['requires-python'].removeprefix('>=')}", "pip"]
    *pinned, itself = conda[2]["pip"]
    pins = {
        canonicalize_name(name): version for name, version in (pin.split("==") for pin in pinned)
    }
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    wanted = {canonicalize_name(r.name): r for group in groups for r in map(Requirement, group)}
    assert (itself, set(pins)) == ("-e .", set(wanted))
    assert all(pins[name] in requirement.specifier for name, requirement in wanted.items())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    text = page.read_text()
    for link in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        if "distributed" in block:
            pytest.importorskip("distributed")
        exec(block, namespace)
