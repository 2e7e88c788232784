"""`known`: earlier results count, and each at the point that gave it."""

import numpy as np
import pandas
import pytest

from ttopt_nb import Choice, Integer, Log, Uniform, minimize


@pytest.mark.parametrize(
    ("variable", "between"),
    [(Integer(0, 9), 2.5), (Integer(1, 10**6, log=True), 70_000.4), (Choice([1, 2, 8]), 3)],
)
def test_a_value_between_two_levels_is_given_to_neither(variable, between):
    with pytest.warns(RuntimeWarning, match="1 of the 1 known points are left out"):
        result = minimize(
            lambda p: 1 + p["n"], {"n": variable}, known=([{"n": between}], [0.0]), budget=20
        )
    assert result.fun == 1 + result.params["n"]


def test_a_real_variable_keeps_a_point_off_its_levels():
    result = minimize(lambda x: abs(x[0] - 0.3), [(0, 1)], levels=3, known=([[0.3]], [0.0]))
    assert (result.x[0], result.fun) == (0.3, 0)


SPACES = {
    "None and numbers": {"depth": Choice([None, 3, 5]), "rate": Log(1e-3, 1)},
    "truth and texts": {"a": Choice([True, None]), "b": Choice(["007", "x", (1, 2)]), "c": (0, 1)},
    "branches": {
        "model": Choice(
            [
                {"kind": "svc", "C": Log(0.1, 100), "mix": Uniform(0, 1)},
                {"kind": "tree", "depth": Choice([None, Integer(1, 20)])},
                "constant",
            ]
        ),
        "share": (0, 1),
    },
}


def to_nine_digits(value):
    """pandas may misread the last digits of a number."""
    if isinstance(value, dict):
        return {key: to_nine_digits(part) for key, part in value.items()}
    return f"{value:.9g}" if isinstance(value, float) else repr(value)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("source", ["trials", "journal", "trials.csv"])
@pytest.mark.parametrize("name", SPACES)
def test_every_row_of_a_table_counts(tmp_path, name, source):
    space, rng, seen = SPACES[name], np.random.default_rng(0), []

    def fun(p):
        seen.append(p)
        return rng.random()

    result = minimize(fun, space, budget=30, rng=0, trials=True, journal=tmp_path / "journal")
    table = pandas.DataFrame(result.trials)
    if source != "trials":
        table.to_csv(tmp_path / "trials.csv")
        table = pandas.read_csv(tmp_path / source, comment="#")
    for row, point in enumerate(seen):
        values = np.where(np.arange(30) == row, -1.0, 1.0)
        found = minimize(lambda p: 0, space, known=(table, values), budget=1).params
        assert to_nine_digits(found) == to_nine_digits(point)


def test_a_noisy_run_believes_in_the_most_repeated_of_very_many_rows():
    rng = np.random.default_rng(0)
    points = np.vstack([rng.random((100_000, 2)), np.full((50, 2), 0.25)])
    values = np.sum((points - 0.25) ** 2, axis=1) + rng.normal(size=len(points))
    options = {"known": (points, values), "noisy": True, "budget": 20, "trials": True}
    first = minimize(lambda x: rng.normal(), [(0, 1)] * 2, **options).trials[0]
    assert (first["x0"], first["x1"]) == (0.25, 0.25)
