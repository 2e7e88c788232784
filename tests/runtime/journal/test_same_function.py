"""A journal's values belong to the function as it is now."""

import math
from pathlib import Path
from types import SimpleNamespace

import numba
import numpy as np
import pytest
import scipy.sparse

from ttopt_nb import Choice, Optimizer, maximize, minimize
from ttopt_nb.runtime.journal import file

BOX = [(-5, 5)] * 2


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.csv"


@pytest.fixture
def checks(monkeypatch):
    """The points at which a journal has called its function again."""
    points, call = [], file.outcome_at
    monkeypatch.setattr(file, "outcome_at", lambda x, *more: points.append(x) or call(x, *more))
    return points


def written(body, **names):
    """A function as it stands in a script that has these global names."""
    namespace = {"np": np, "math": math, **names}
    exec(f"def fun(x, *args):\n    return {body}", namespace)
    return namespace["fun"]


def assert_refused(fun, path, checks, solve=minimize, **options):
    before = path.read_bytes()
    with pytest.raises(ValueError, match=r"another function.*untouched.*new file"):
        solve(fun, BOX, journal=path, **options)
    assert path.read_bytes() == before and 1 <= len(checks) <= 2


EDITS = {
    "constant": (written("((x - 1) ** 2).sum()"), written("((x + 2) ** 2).sum()")),
    "offset": (written("x @ x"), written("x @ x + 1e-3")),
    "same minimum": (written("x @ x"), written("x @ x * 2")),
    "global": (written("abs(x - c).sum()", c=1.0), written("abs(x - c).sum()", c=2.0)),
    "helper": (written("g(x)", g=written("x[0]")), written("g(x)", g=written("-x[0]"))),
    "attribute": tuple(written("x[0] * p.k", p=SimpleNamespace(k=k)) for k in (1, 2)),
    "now fails": (written("x @ x"), written("math.nan")),
    "now works": (written("math.nan"), written("x @ x")),
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_function_is_refused(path, checks, edit):
    old, new = EDITS[edit]
    minimize(old, BOX, budget=300, journal=path, rng=0)
    assert_refused(new, path, checks, budget=400)


def test_a_jitted_function_and_a_maximum_are_checked_too(path, checks):
    maximize(numba.njit(lambda x: x[0]), BOX, budget=50, journal=path, rng=0)
    assert_refused(numba.njit(lambda x: x[0] - 1), path, checks, maximize, budget=50)


def test_a_file_that_the_function_reads_may_have_changed(path, checks):
    data = path.with_name("centre.txt")
    fun = written("abs(x - float(data.read_text())).sum()", data=Path(data))
    data.write_text("1")
    minimize(fun, BOX, budget=50, journal=path, rng=0)
    data.write_text("3")
    assert_refused(fun, path, checks, budget=50)


class Target:
    def __init__(self, scale):
        self.scale = scale

    def __matmul__(self, x):
        return self.scale * x


@pytest.mark.parametrize("make", [Target, lambda k: k * scipy.sparse.eye_array(2, format="csr")])
def test_another_object_in_args_is_refused(path, checks, make):
    fun = written("abs(args[0] @ x - 1).sum()")
    for budget in (50, 60):
        assert minimize(fun, BOX, args=make(1), budget=budget, journal=path, rng=0).nfev == budget
    checks.clear()
    assert_refused(fun, path, checks, args=make(3), budget=70)


@pytest.mark.parametrize(
    ("edited", "calls"),
    [
        ("((x - 1) ** 2).sum()  # the same code", {0}),
        ("np.sum(np.square(x - 1))", {1}),
        ("x @ x - 2 * x.sum() + 2", {1, 2}),  # which rounds differently
    ],
)
def test_an_edit_that_changes_no_value_resumes(path, checks, edited, calls):
    minimize(written("((x - 1) ** 2).sum()"), BOX, budget=200, journal=path, rng=0)
    assert minimize(written(edited), BOX, budget=210, journal=path, rng=0).nfev == 210
    assert len(checks) in calls
    checks.clear()
    minimize(written(edited), BOX, budget=220, journal=path, rng=0)
    assert checks == []


def test_rows_that_another_function_has_added_are_checked(path, checks):
    fun = written("x @ x")
    minimize(fun, BOX, budget=20, journal=path, rng=0)
    optimizer = Optimizer(BOX, budget=40, journal=path, rng=0)
    optimizer.tell(-26.0, points=optimizer.ask()[0])
    assert_refused(fun, path, checks, budget=40)


def test_a_journal_without_a_digest_is_checked(root, path, checks):
    path.write_bytes(sample := (root / "tests/samples/journal_v1.csv").read_bytes())
    with pytest.raises(ValueError, match="another function"):
        minimize(sum, [(-1, 2), Choice([0.1, 0.3, 1.0]), (-5, 5)], journal=path)
    assert path.read_bytes() == sample


@pytest.mark.parametrize(
    ("noise", "noisy"),
    [("rng.normal()", False), ("rng.normal()", True), ("3.0 * (rng.random() < 0.3)", True)],
)
def test_a_random_function_is_judged_by_its_spread(tmp_path, checks, noise, noisy):
    for seed in range(8):
        options = {"budget": 100, "noisy": noisy, "journal": tmp_path / str(seed), "rng": seed}
        rng = np.random.default_rng(seed)
        for _ in range(2):
            assert minimize(written(f"x @ x + {noise}", rng=rng), BOX, **options).nfev == 100
        checks.clear()
        moved = written(f"x @ x + 26 + {noise}", rng=rng)
        assert_refused(moved, options.pop("journal"), checks, **options)


def test_the_check_goes_through_the_workers_and_keeps_a_batch_a_batch(path):
    batches = []

    def mapper(call, arguments):
        batches.extend(arguments)
        return map(call, arguments)

    options = {"budget": 20, "journal": path, "batched": True}
    result = minimize(written("x[:, 0]"), BOX, **options)
    minimize(written("x[:, 0] + 0"), BOX, workers=mapper, **options)
    assert [batch.tolist() for batch in batches] == [[result.x.tolist()]]
