import signal

import numpy as np
import pytest

from ttopt_nb import Choice, Integer, Log, Optimizer, maximize, minimize

BOX = [(-1, 2), Choice([0.1, 0.3, 1.0]), (-5, 5)]


def bowl(x):
    return np.nan if x[0] > 1.8 else float(np.abs(x - 0.3).sum())


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.csv"


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
@pytest.mark.parametrize(
    "extra", [{}, {"method": "paper"}, {"polish": True, "x0": [0, 1, 0]}], ids=str
)
def test_a_broken_run_resumes_to_the_unbroken_result(path, spy, error, extra):
    options = {"budget": 400, "rng": 0, **extra}
    unbroken, before, after = spy(bowl), spy(bowl), spy(bowl)
    expected = minimize(unbroken, BOX, **options)

    def breaking(x):
        if len(before.points) == 203:
            raise error
        return before(x)

    with pytest.raises(error):
        minimize(breaking, BOX, journal=path, **options)
    result = minimize(after, BOX, journal=path, **options)
    check, *new = after.points  # `after` is another object, so one call shows it to be the same
    assert check in before.points and before.points + new == unbroken.points
    assert (result.fun, result.nfev, result.nit) == (expected.fun, 400, expected.nit)
    np.testing.assert_array_equal(
        np.loadtxt(path, delimiter=","), [(*x, bowl(np.array(x))) for x in unbroken.points]
    )


KILLED = """
import os, ttopt_nb
calls = []
def fun(x):
    calls.append(x)
    if len(calls) == int(os.environ["KILL_AT"]):
        os.kill(os.getpid(), 9)
    return abs(x - 0.3).sum()
result = ttopt_nb.minimize(fun, [(-1, 2)] * 3, budget=300, rng=5, journal="run.csv")
print(len(calls), repr(result.fun))
"""


@pytest.mark.slow
def test_sigkill(python):
    python("-c", KILLED, status=-signal.SIGKILL, KILL_AT="102")
    expected = minimize(lambda x: abs(x - 0.3).sum(), [(-1, 2)] * 3, budget=300, rng=5)
    assert python("-c", KILLED, KILL_AT="0").stdout == f"{199 + 1} {expected.fun!r}\n"


@pytest.mark.parametrize(
    ("first", "second"),
    [({}, {}), ({"rng": 1}, {"rng": 2}), ({"polish": True}, {"polish": True})],
    ids=str,
)
def test_a_larger_budget_continues(path, spy, first, second):
    fun = spy(bowl)
    short = minimize(fun, BOX, budget=150, journal=path, **first)
    for _ in range(2):
        long = minimize(fun, BOX, budget=400, journal=path, **second)
    assert long.nfev == len(set(fun.points)) == 400 == len(fun.points) - 2  # two were checks
    assert long.fun == np.nanmin([bowl(np.array(x)) for x in fun.points]) <= short.fun


@pytest.mark.parametrize(("solve", "budget"), [(minimize, 20), (maximize, 199)])
def test_a_smaller_budget_gives_the_best_in_the_file(path, solve, budget):
    first = solve(bowl, BOX, budget=200, journal=path, rng=0)
    whole = path.read_bytes()
    result = solve(bowl, BOX, budget=budget, journal=path)
    assert (result.fun, result.nfev, path.read_bytes()) == (first.fun, 200, whole)


@pytest.mark.parametrize("lost", [1, 5, 30])
@pytest.mark.filterwarnings("ignore:.*no last line break")
def test_a_torn_row_is_evaluated_again_and_its_bytes_stay(path, lost):
    minimize(bowl, BOX, budget=50, journal=path, rng=0)
    whole = path.read_text()
    path.write_text(whole[:-lost])
    minimize(bowl, BOX, budget=50, journal=path, rng=0)
    *rows, last = whole.splitlines()
    remark = "# cut short: " + (last + "\n")[:-lost]
    assert path.read_text().splitlines() == [*rows, remark, last]


def test_a_last_remark_without_its_line_break_stays(path):
    minimize(bowl, BOX, budget=10, journal=path, rng=0)
    path.write_text(text := path.read_text() + "# rerun on Monday")
    minimize(bowl, BOX, budget=20, journal=path, rng=0)
    assert path.read_text().startswith(text + "\n")
    assert len(np.loadtxt(path, delimiter=",")) == 20


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: b"my thesis", "not a journal"),
        (lambda text: text.split(b"\n", 1)[1], "lost its first line.*known="),
        (lambda text: text[:40] + b"\n", "damaged first line"),
        (lambda text: text.replace(b'"version": 1', b'"version": 3'), "format 3"),
        (lambda text: text.replace(b"}\n", b"}\n1,2\n"), "line 2"),
        (lambda text: text + b"9,1,0,0\n", "line 12"),
        (lambda text: text + b"#N/A,1,0,0\n", "line 12"),
        (lambda text: text + b"0,1,0,\n", "line 12"),
        (lambda text: text + b'0,1,0,"1,234"\n', "line 12.*thousands"),
        (lambda text: text + b"0,0.6,0,1\n", r"line 12.*outside bounds\[1\]"),
    ],
)
def test_other_files_are_refused_untouched(path, damage, message):
    minimize(bowl, BOX, budget=10, journal=path)
    path.write_bytes(content := damage(path.read_bytes()))
    with pytest.raises(ValueError, match=message):
        minimize(pytest.fail, BOX, journal=path)
    assert path.read_bytes() == content


def test_another_problem_is_refused_untouched(path):
    minimize(lambda x, a: a, BOX, args=(1.0,), budget=10, journal=path)
    whole = path.read_bytes()
    for solve, changes, name in [
        (maximize, {}, "goal"),
        (minimize, {"bounds": BOX[:2]}, "bounds"),
        (minimize, {"bounds": [BOX[0], Choice([0.1, 0.5, 1]), BOX[2]]}, "choices"),
        (minimize, {"levels": 5}, "levels"),
        (minimize, {"args": (2.0,)}, "args"),
    ]:
        with pytest.raises(ValueError, match=f"another problem.*{name}"):
            solve(pytest.fail, **{"bounds": BOX, "args": (1.0,), "journal": path} | changes)
    assert path.read_bytes() == whole


def test_two_runs_cannot_share_a_journal(path):
    with pytest.raises(ValueError, match="in use"):
        minimize(lambda x: minimize(bowl, BOX, journal=path).fun, BOX, journal=path)


@pytest.mark.parametrize(
    "resave", [bytes, lambda text: b"\xef\xbb\xbf" + text.replace(b"\n", b"\r\n")]
)
def test_format_1_opens_whole(root, path, spy, resave):
    sample = root / "tests/samples/journal_v1.csv"
    path.write_bytes(resave(sample.read_bytes()))
    stored, fun = np.loadtxt(sample, delimiter=","), spy(bowl)
    assert minimize(fun, BOX, budget=len(stored), journal=path).fun == np.nanmin(stored[:, -1])
    minimize(fun, BOX, budget=len(stored) + 5, journal=path)
    assert len(set(fun.points) - set(map(tuple, stored[:, :-1]))) == 5


LABELS = ["plain", 'a, "b"', "=1+1", "#5", "two\nlines", "1", 1, None]
NAMED = {
    "rate": Log(1e-4, 1),
    "units, all": Integer(1, 64),
    "#kind": Choice(LABELS),
    "value": (0, 1),
}


def named_loss(p):
    return np.nan if p["#kind"] is None else p["rate"] + p["units, all"] + LABELS.index(p["#kind"])


def test_a_named_journal_opens_in_pandas_and_its_labels_stay_text(path):
    seen = []
    minimize(lambda p: seen.append(p) or named_loss(p), NAMED, budget=60, journal=path, rng=0)
    table = pytest.importorskip("pandas").read_csv(path, comment="#", keep_default_na=False)
    assert list(table) == [*NAMED, "value_"]
    assert table["units, all"].tolist() == [p["units, all"] for p in seen]
    texts = ["plain", 'a, "b"', "'=1+1", "#5", "two\\nlines", "1", "1_", "None"]
    assert table["#kind"].tolist() == [texts[LABELS.index(p["#kind"])] for p in seen]
    for changes, name in [
        ({"#kind": Choice(LABELS[::-1])}, "labels"),
        ({"rate": (1e-4, 1)}, "log"),
    ]:
        with pytest.raises(ValueError, match=f"another problem.*{name}"):
            minimize(pytest.fail, NAMED | changes, journal=path)


@pytest.mark.parametrize(
    "resave", [bytes, lambda text: b"\xef\xbb\xbf" + text.replace(b"\n", b"\r\n")]
)
def test_format_2_opens_whole(root, path, resave):
    path.write_bytes(resave((root / "tests/samples/journal_v2.csv").read_bytes()))
    result = minimize(named_loss, NAMED, budget=20, journal=path)
    values = [float(line.rsplit(",")[-1]) for line in path.read_text().splitlines()[2:]]
    assert (result.nfev, result.fun) == (20, np.nanmin(values))
    assert named_loss(result.params) == result.fun


def test_the_remarks_of_ask_and_tell_open_whole(root, path):
    path.write_bytes((root / "tests/samples/journal_v2_asked.csv").read_bytes())
    optimizer = Optimizer({"n": Integer(1, 6), "kind": Choice(["a", "b"])}, journal=path)
    assert optimizer.result.nfev == 4
    optimizer.tell(-1.0, points={"n": 4, "kind": "a"})
    assert (optimizer.result.nfev, optimizer.result.params) == (5, {"n": 4, "kind": "a"})
