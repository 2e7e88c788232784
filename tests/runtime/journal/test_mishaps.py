"""Journals that meet other problems, editors, spreadsheets and full disks."""

import csv
import errno
import io
import math
import os
import re
import signal
import unicodedata
import warnings

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from ttopt_nb import Choice, Integer, Log, Optimizer, minimize
from ttopt_nb.runtime.journal import storage

PLAIN = [(-1, math.pi / 2), Choice([0, 1 / 3, 1]), (-5, 5)]
NAMED = {
    "rate": Log(1e-3, 1),
    "kind": Choice(["a;b", "007", True, "é, è"]),
    "model": Choice([{"k": Integer(1, 9)}, None]),
}


def plain_loss(x):
    return abs(x[0] - 2) + abs(x[1] - 0.3) + (x[2] - 0.123) ** 2


def named_loss(p):
    return math.log(p["rate"] / 0.03) ** 2 + len(str(p["kind"])) + (p["model"] or {"k": 3})["k"]


PROBLEMS = {"plain": (plain_loss, PLAIN), "named": (named_loss, NAMED)}


class Thing:
    def __init__(self, k):
        self.k = k


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.csv"


def through_cells(change=str, extra=(), **dialect):
    def resave(text):
        out = io.StringIO()
        rows = [[*map(change, row), *extra] for row in csv.reader(text.splitlines())]
        csv.writer(out, **dialect).writerows(rows)
        return out.getvalue().encode()

    return resave


def as_excel(cell):
    number = re.fullmatch(r"\s*-?[\d.]+(e-?\d+)?", cell)
    return f"{float(cell):.15G}" if number else {"True": "TRUE"}.get(cell, cell)


RESAVES = {
    "sep hint": lambda text: ("sep=,\n" + text).encode(),
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text).encode(),
    "csv": through_cells(),
    "quoted": through_cells(quoting=csv.QUOTE_ALL),
    "tabs": through_cells(delimiter="\t"),
    "trailing": through_cells(extra=["", ""]),
    "excel": through_cells(as_excel),
    "german": through_cells(
        lambda cell: re.sub(r"^(\s*-?\d+)\.(\d[-\dE]*)$", r"\1,\2", as_excel(cell)), delimiter=";"
    ),
    "empty rows": lambda text: (text.replace("\n", "\n,,,\n", 5) + ",,,\n").encode(),
    "mac": lambda text: text.replace("\n", "\r").encode(),
    "no last break": lambda text: text.strip().replace("\n", "\r\n").encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("resave", RESAVES)
@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_journal_that_was_saved_again_gives_the_same_run(path, problem, resave):
    (fun, bounds), calls = PROBLEMS[problem], []
    whole = minimize(fun, bounds, budget=90, rng=1)
    minimize(fun, bounds, budget=60, rng=1, journal=path)
    path.write_bytes(RESAVES[resave](path.read_text("utf-8")))
    for checks in (1, 2):
        result = minimize(
            lambda x: calls.append(x) or fun(x), bounds, budget=90, rng=1, journal=path
        )
        assert len(calls) == 30 + checks and result.x.tolist() == whole.x.tolist()
    if problem == "plain":
        assert np.loadtxt(path, delimiter=",").shape == (90, 4)
    else:
        assert pytest.importorskip("pandas").read_csv(path, comment="#").shape == (90, 5)


@pytest.mark.filterwarnings("error")
def test_start_points_with_few_digits_are_no_sign_of_rounding(path):
    starts = [[level / 10, 0.5] for level in range(8)]
    for budget in (8, 12):
        assert minimize(sum, [(0, 1)] * 2, x0=starts, budget=budget, journal=path).nfev == budget


def test_columns_in_another_order_and_case_are_found_by_name(path):
    bounds = {"a": (0, 1), "b": (0, 1), "c": (0, 1)}
    options = {"budget": 9, "rng": 1, "journal": path, "trials": True}
    first = minimize(fun := lambda p: p["a"] / (2 + p["b"]), bounds, **options)
    header, *lines = path.read_text().splitlines()
    rows = [line.upper().split(",") for line in lines]
    path.write_text("\n".join([header, *(",".join(row[1:] + row[:1]) for row in rows), ""]))
    assert minimize(fun, bounds, **options).trials == first.trials


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("labels", [["пврпв", "aaреи", "aиb"], ["bb©©ÃÃÃÃb", "a©"], ["汉", "字"]])  # noqa: RUF001
def test_labels_in_any_script_are_read_back(path, labels, encoding):
    options = {"bounds": [Choice(labels)], "journal": path, "trials": True}
    first = minimize(fun := lambda x: len(x[0]), **options)
    path.write_bytes(path.read_text("utf-8").encode(encoding))
    assert minimize(fun, **options).trials == first.trials


def test_labels_that_a_spreadsheet_makes_alike_are_refused(path):
    minimize(lambda x: len(x[0]), [Choice(["3.1", "3.10"])], journal=path)
    path.write_bytes(RESAVES["excel"](path.read_text()))
    with pytest.raises(ValueError, match=r"'3.1' may be any of the labels \['3.1', '3.10'\]"):
        minimize(pytest.fail, [Choice(["3.1", "3.10"])], journal=path)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("constraints", [None, LinearConstraint([1, 0, 1], 1, 1)], ids=bool)
def test_sorted_rows_give_the_same_run(path, constraints):
    options = {"rng": 1, "constraints": constraints, "budget": 80}
    whole = minimize(plain_loss, PLAIN, **options)
    minimize(plain_loss, PLAIN, journal=path, callback=lambda run: run.nfev > 50, **options)
    header, *rows = path.read_text().splitlines(keepends=True)
    path.write_text("".join([header, *sorted(rows, key=lambda row: float(row.split(",")[-1]))]))
    result = minimize(plain_loss, PLAIN, journal=path, **options)
    np.testing.assert_array_equal(result.history, whole.history)


@pytest.mark.parametrize("constraints", [None, LinearConstraint([1, 0, 1], 1, 1)], ids=bool)
@pytest.mark.parametrize("change", [2, 6])
def test_rounded_rows_get_a_warning_and_the_budget_holds(path, spy, change, constraints):
    options = {"journal": path, "rng": 1, "constraints": constraints}
    first = minimize(plain_loss, PLAIN, budget=60, **options)
    header, rows = path.read_text().splitlines()[0], np.loadtxt(path, delimiter=",")
    rows = rows.round(change)
    path.write_text(
        "".join(line + "\n" for line in [header, *(",".join(map(str, row)) for row in rows)])
    )
    with pytest.warns(RuntimeWarning, match="rounded"):
        result = minimize(fun := spy(plain_loss), PLAIN, budget=80, **options)
    assert 20 < len(fun.points) <= 23 and result.nfev == 80 and result.fun <= first.fun + 0.01
    assert result.fun == plain_loss(result.x)
    assert result.x[1] in (0, 1 / 3, 1) and result.x[0] <= math.pi / 2


@pytest.mark.parametrize(
    ("first", "second"),
    [([0.2], [0.9]), ("up", "down"), ({"a": (1, np.ones(2))}, {"a": (1, np.zeros(2))}), (None, 0)],
    ids=str,
)
def test_other_args_are_another_problem(path, first, second):
    for _ in range(2):
        minimize(lambda x, *_: x[0], [(0, 1)], args=(first, io.StringIO()), budget=5, journal=path)
    with pytest.raises(ValueError, match="differs in args"):
        minimize(pytest.fail, [(0, 1)], args=(second, io.StringIO()), journal=path)


@pytest.mark.parametrize("make", [Thing, lambda k: lambda: k], ids=["objects", "closures"])
def test_swapped_labels_are_another_problem(path, make):
    for _ in range(2):
        minimize(lambda x: 0, [Choice([make(1), make(100)])], journal=path)
    with pytest.raises(ValueError, match="differs in labels"):
        minimize(pytest.fail, [Choice([make(100), make(1)])], journal=path)


def test_a_swap_of_labels_that_look_alike_is_found_by_a_call(path):
    good, bad = object(), object()
    minimize(fun := lambda x: x[0] is bad, [Choice([good, bad])], journal=path)
    with pytest.raises(ValueError, match="another function"):
        minimize(fun, [Choice([bad, good])], journal=path)
    with pytest.warns(RuntimeWarning, match="cannot tell some labels"):
        Optimizer([Choice([bad, good])], journal=path)


def test_an_earlier_releases_repeated_labels_still_resume(path):
    bounds = [Choice([Thing(k) for k in range(4)])]
    minimize(lambda x: x[0].k, bounds, journal=path, rng=0)
    text = re.sub(r', "(arguments": "\w+"|contents": \{.*?\})', "", path.read_text())
    path.write_text(text.replace(">_2", ">__").replace(">_3", ">___"))
    assert minimize(lambda x: x[0].k, bounds, journal=path).params[0].k == 0


def test_the_first_line_is_short_and_has_no_formula(path):
    labels = ["a,=1+1,b", "c;@d", *map(Thing, range(3000))]
    minimize(lambda x: 0, [Choice(labels)], budget=3, journal=path)
    line = path.read_text().splitlines()[0]
    assert len(line) < 100 * len(labels) and not re.search("[,;][=@]", line)


@pytest.mark.parametrize("remark", [b"", b"# mine\n"])
@pytest.mark.parametrize("in_place", [False, True])
def test_an_editor_that_saves_during_the_run_loses_no_row(path, remark, in_place):
    calls, copies = [], []

    def fun(x):
        calls.append(x)
        if len(calls) == 30:
            copies.append(path.read_bytes() + remark)
        if len(calls) in (50, 200):
            (path if in_place else path.with_name("draft")).write_bytes(copies[0])
            in_place or os.replace(path.with_name("draft"), path)
        return plain_loss(x)

    with warnings.catch_warnings(record=True, action="always") as caught:
        minimize(fun, PLAIN, budget=200, journal=path)
    np.testing.assert_array_equal(np.loadtxt(path, delimiter=",")[:, :-1], calls)
    assert bool(caught) == bool(remark) == path.with_name("run.edited.csv").exists()


def test_a_run_goes_on_once_the_disk_has_room_again(path, monkeypatch):
    class Full(io.FileIO):
        def write(self, data):
            super().write(data[:7])
            raise OSError(errno.ENOSPC, "No space left on device")

    path.write_text('# ttopt_nb journal {"version": 1, "se')
    optimizer = Optimizer(PLAIN, budget=40, journal=path)
    with monkeypatch.context() as patch:
        patch.setattr(storage, "open", lambda name, mode, **_: Full(name, mode), raising=False)
        with pytest.raises(OSError, match=r"No space.*run\.csv"):
            optimizer.tell([*map(plain_loss, optimizer.ask())])
    while not optimizer.done:
        optimizer.tell([*map(plain_loss, optimizer.ask())])
    assert np.loadtxt(path, delimiter=",").shape == (40, 4)


KILLED = """
import concurrent.futures, multiprocessing.pool, os, sys, time, ttopt_nb
parent, first = os.getpid(), [0.5, 0.5]
def fun(x):
    if x.tolist() == first and sys.argv[2] == "slow":
        end = time.time() + 60
        while open("run.csv").read().count("\\n") < 20 and time.time() < end:
            time.sleep(0.05)
        os.kill(parent, 9)
    with open(sys.argv[2], "a") as log:
        log.write(f"{x}\\n")
    return x @ x
def dask():
    from distributed import Client
    return Client(processes=False, threads_per_worker=2, n_workers=1,
                  host="127.0.0.1", protocol="tcp", dashboard_address=None)
kinds = {"processes": lambda: 2, "executor": lambda: concurrent.futures.ThreadPoolExecutor(2),
         "pool": lambda: multiprocessing.pool.ThreadPool(2).map, "dask": dask}
starts = [first, *([i / 20, 0.1] for i in range(19))]
ttopt_nb.minimize(fun, [(0, 1)] * 2, x0=starts, budget=20, batch_size=20, journal="run.csv",
                  workers=kinds[sys.argv[1]]() if sys.argv[2] == "slow" else None)
"""


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["processes", "executor", "pool", "dask"])
def test_a_kill_loses_no_call_that_ended_behind_a_slow_one(python, tmp_path, kind):
    if kind == "dask":
        pytest.importorskip("distributed")
    python("-c", KILLED, kind, "slow", status=-signal.SIGKILL)
    python("-c", KILLED, kind, "again")
    assert (tmp_path / "again").read_text() == "[0.  0.1]\n[0.5 0.5]\n"  # the check, and the rest
