"""The packaging files agree, and the manual's examples and policies run."""

import ast
import csv
import graphlib
import importlib
import inspect
import itertools
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from ttopt_nb import Integer, Optimizer, minimize, minimize_many
from ttopt_nb.rl import load_policy
from ttopt_nb.rl.rollouts.plain import unseen_returns

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
README = (ROOT / "README.md").read_text()
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


LINUX = {"sys_platform": "linux", "platform_machine": "x86_64", "python_version": "3.11"}
INTEL_MAC = LINUX | {"sys_platform": "darwin"}


def on(platform, lines):
    """The versions that these requirements allow there, by package."""
    allowed = {}
    for requirement in map(Requirement, lines):
        if requirement.marker is None or requirement.marker.evaluate(platform):
            name = canonicalize_name(requirement.name)
            allowed[name] = requirement.specifier & allowed.get(name, "")
    return allowed


def test_environment_pins_every_requirement_within_its_range():
    conda = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert conda[:2] == [f"python={PROJECT['requires-python'].removeprefix('>=')}", "pip"]
    *pinned, itself = conda[2]["pip"]
    required = itertools.chain(PROJECT["dependencies"], *PROJECT["optional-dependencies"].values())
    required = list(required)
    assert (itself, set(on(LINUX, pinned))) == ("-e .", set(on(LINUX, required)))
    for platform in (LINUX, INTEL_MAC):
        for name, (pin,) in on(platform, pinned).items():
            assert pin.version in on(platform, required)[name], name


def test_an_intel_mac_gets_the_last_versions_that_have_wheels():
    allowed = on(INTEL_MAC, PROJECT["dependencies"])
    assert list(allowed["numba"].filter(["0.62.1", "0.63.0"])) == ["0.62.1"]
    assert list(allowed["mujoco"].filter(["4.1.0", "4.2.0"])) == ["4.1.0"]


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), (file, anchor)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```py" in page.read_text()], ids=lambda page: page.name
)
@pytest.mark.slow
def test_examples_run(page, run_examples):
    text = page.read_text()
    assert run_examples(text) == text.lower().count("```py")


def test_the_readmes_row_of_machines_is_solved_and_needs_the_rank():
    names = {}
    exec(re.search(r"```python\n(.*?)```", README, re.DOTALL)[1], names)
    cheapest = np.zeros(4)  # up to each machine, by its setting
    for pair in names["costs"]:
        cheapest = (cheapest[:, None] + pair).min(axis=0)
    assert f"# {cheapest.min():.3f}, the exact minimum" in README

    def solved(**options):
        bounds = [Integer(0, 3)] * 40
        results = minimize_many(names["total"], bounds, range(6), budget=20_000, **options)
        return sum(result.fun < cheapest.min() + 1e-9 for result in results)

    assert solved() >= 4 and solved(rank=1) <= 2


def cells(experiment, title):
    """The rows of one of an experiment's tables, without their bold."""
    text = (ROOT / "docs/results" / experiment / "table.md").read_text().replace("**", "")
    table = text.split(f"## {title}")[1].split("\n\n")[1]
    header, _, *lines = ([*map(str.strip, row.split("|")[1:-1])] for row in table.splitlines())
    return [dict(zip(header, line, strict=True)) for line in lines]


def test_the_readme_has_the_main_jobs_returns():
    lines = [list(row.values()) for row in cells("rl_n3_default", "Best training episode")]
    for row in cells("rl_n3_default", "The final policy"):
        method, *returns = row.values()
        if method in ("ttopt-paper", "train"):
            lines.append([f"{method}, on unseen starts", *returns])
    assert len(lines) == 7
    for line in lines:
        assert f"| {' | '.join(line)} |" in README


@pytest.mark.parametrize("levels", [3, 256])
def test_the_claims_have_the_main_tables_returns(levels):
    page = (ROOT / "docs/results.md").read_text()
    claims = re.findall(rf"^\| \[?{levels} levels\S*: (\w+) \| (.*) \|$", page, re.M)
    assert len(claims) == 4
    rows = {row.pop("method"): row for row in cells(f"rl_n{levels}", "Best training episode")}
    for task, figures in claims:
        (env,) = (env for env in rows["train"] if env.startswith(task))
        means = {name: float(row[env].split()[0]) for name, row in rows.items() if row[env]}
        best = max(means[name] for name in means if re.match("ttopt|adaptive|train", name))
        paper = rows["ttopt-paper"][env].split("(")[1].split()[0]
        assert figures == f"{paper} | {means['ttopt-paper']:.0f} | {best:.0f}"


def test_the_results_have_autos_returns():
    section = (ROOT / "docs/results.md").read_text().split("### Policies of any shape")[1]
    shown = re.findall(r"^\| \w+-v\d .*$", section, re.MULTILINE)
    measured = [
        f"| {row['task']} | {row['steps']} | {row['unseen']} | {row['ars']} |"
        for row in cells("rl_auto", "Return of the final policy")
    ]
    assert shown and set(shown) <= set(measured)


@pytest.mark.parametrize(
    "objective, title", [("Jitted", "Jitted"), ("Batched NumPy", "The same b")]
)
def test_the_readme_has_the_tables_speeds(objective, title):
    rows, spans = cells("speed", title), []
    for method in ["ttopt-paper", "adaptive", "adaptive, batch_size=256"]:
        ratios = [float(row["package / ours"]) for row in rows if row["method"] == method]
        spans.append(f"{min(ratios):.3g} to {max(ratios):.3g}" if ratios else "")
    assert f"| {objective} | {' | '.join(spans)} |" in README


@pytest.mark.parametrize("shown", sorted(ROOT.glob("docs/policies/*")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_a_shown_policy_earns_the_return_of_the_best_validated_run(shown):
    task = shown.stem
    runs = csv.DictReader((ROOT / "docs/results/rl_auto/runs.csv").read_text().splitlines())
    ours = [run for run in runs if (run["env"], run["method"]) == (task, "auto")]
    best = max(ours, key=lambda run: float(run["train_return"]))
    policy = load_policy(shown)
    assert set(policy.weights) <= {-1, 0, 1}
    returns = unseen_returns(task, policy, 25)
    assert returns.mean() == pytest.approx(float(best["heldout_return"]), rel=0.15)


# Each may import from itself and from those before it. docs/development.md has the same in a table.
LAYERS = [
    "jit",
    "support",
    "core",
    "space",
    "functions",
    "tt",
    "adaptive",
    "runtime",
    "api",
    "ask_tell",
    "models",
    "rl",
    "scripts",
    "compat",
    "integrations",
    "cli",
]


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


MODULES = {module_name(path): path for path in ROOT.glob("ttopt_nb/**/*.py")}


def imports_of(module):
    """(module, name) pairs, wherever they stand: in functions, and for the type checker, too."""
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, module
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield (whole, "") if whole in MODULES else (node.module, alias.name)


def test_imports_point_one_way_and_take_nothing_underscored():
    for module in set(MODULES) - {"ttopt_nb"}:
        allowed = LAYERS[: LAYERS.index(module.split(".")[1]) + 1]
        for source, name in imports_of(module):
            assert not source.startswith("experiments"), module
            if source.startswith("ttopt_nb."):
                assert source.split(".")[1] in allowed, (module, source)
                assert not name.startswith("_"), (module, name)


def test_no_modules_import_each_other():
    graph = {module: {source for source, _ in imports_of(module)} for module in MODULES}
    order = graphlib.TopologicalSorter(graph).static_order()  # it raises on a cycle
    assert set(order) >= set(MODULES)


def test_each_module_opens_with_what_it_does():
    for module, path in MODULES.items():
        assert len((ast.get_docstring(ast.parse(path.read_text())) or "").split()) >= 5, module


def test_only_one_folder_touches_numbas_internals():
    internals = re.compile(r"numba\.core|@intrinsic|\.typingctx|\.targetoptions|\.fndesc")
    touching = [
        path for path in ROOT.glob("ttopt_nb/**/*.py") if internals.search(path.read_text())
    ]
    assert {path.parent.name for path in touching} == {"jit"}


def test_the_manual_names_all_that_is_public():
    manual = "".join(page.read_text() for page in PAGES)
    for module in (
        "ttopt_nb",
        "ttopt_nb.rl",
        "ttopt_nb.scripts",
        "ttopt_nb.compat",
        "ttopt_nb.integrations",
    ):
        for name in importlib.import_module(module).__all__:
            assert re.search(rf"`{name}\b|import .*\b{name}\b", manual), name


def test_the_reference_has_a_row_for_every_option():
    reference = (ROOT / "docs/reference.md").read_text()
    rows = dict(re.findall(r"^\| `(\w+)` \| (•?) ?\|", reference, re.MULTILINE))
    assert {"fun", *rows} == set(inspect.signature(minimize).parameters)
    assert {name for name in rows if rows[name]} == set(inspect.signature(Optimizer).parameters)
