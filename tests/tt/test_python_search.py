"""`mapping=`, `select=` and `trace=True`, against the reference and the fast search."""

import numba
import numpy as np
import pytest

from ttopt_nb import Integer, maximize, minimize
from ttopt_nb.tt import reference

TABLE = np.random.default_rng(0).normal(size=(7,) * 6)
BOUNDS, GRIDS = [Integer(0, 6)] * 6, [np.arange(7)] * 6


def entries(points):
    return TABLE[tuple(points.astype(int).T)]


def exponential(y, J_min):
    return np.exp(J_min - y)


def longest_rows(Z, r_max, rightward):
    return np.argsort(-np.linalg.norm(Z, axis=1))[: r_max + rightward]


def recording(blocks):
    return lambda points: blocks.append(points.copy()) or entries(points)


@pytest.mark.parametrize("mapping", [None, exponential])
@pytest.mark.parametrize("select", [None, longest_rows, reference.paper_rl])
def test_own_rules_give_the_references_blocks(mapping, select):
    ours, plain = [], []
    rules = {"g": mapping or reference.arctangent, "select": select or reference.paper}
    _, value = reference.ttopt(recording(plain), GRIDS, 3, k_max=2, rng=5, **rules)
    options = {"method": "paper", "rank": 3, "batched": True, "budget": sum(map(len, plain))}
    result = minimize(recording(ours), BOUNDS, mapping=mapping, select=select, rng=5, **options)
    np.testing.assert_equal(ours, plain)
    assert result.fun == value


@pytest.mark.parametrize("method", ["paper", "paper-rl"])
@pytest.mark.parametrize("more", [{}, {"base": 2}, {"batch_size": 5}, {"budget": 7**6}], ids=str)
def test_a_trace_changes_nothing(method, more):
    options = {"method": method, "batched": True, "budget": 3000, "rng": 1} | more
    traced, plain = [], []
    result = minimize(recording(traced), BOUNDS, trace=True, **options)
    assert "trace" not in minimize(recording(plain), BOUNDS, **options)
    np.testing.assert_array_equal(np.vstack(traced), np.vstack(plain))
    new = np.vstack([block["new"] for block in result.trace])
    np.testing.assert_array_equal(new, np.vstack(plain)[: len(new)])


def test_a_block_of_the_trace_is_the_product_of_its_index_sets():
    def fun(points):
        return np.sin(points @ [1.0, 2.0, 3.0])

    options = {"method": "paper", "batched": True, "budget": 1000, "rng": 0, "trace": True}
    result = maximize(fun, [Integer(0, 15)] * 3, **options)
    places, best = np.kron(np.eye(3), 2.0 ** np.arange(4)).T, -np.inf
    for block in result.trace:
        digits = reference.product(block["left"], np.arange(2)[:, None], block["right"])
        np.testing.assert_array_equal(block["new"], (digits @ places)[: len(block["new"])])
        best = max(best, fun(block["new"]).max())
        assert block["fun"] == best
    path = [(block["sweep"], block["mode"], block["rightward"]) for block in result.trace]
    leftward = [(0, mode, False) for mode in range(11, 0, -1)]
    assert path[:23] == [*leftward, *[(0, mode, True) for mode in range(11)], (1, 11, False)]
    assert sum(len(block["new"]) for block in result.trace) == result.nfev == 1000


def test_own_rules_work_with_a_jitted_objective_that_fails_in_places():
    def strict(y, J_min):
        assert np.isfinite(y).all()
        return exponential(y, J_min)

    fun = numba.njit(lambda x: np.nan if x[0] > 4 else np.abs(x - 2).sum())
    result = minimize(fun, BOUNDS, method="paper", mapping=strict, budget=2000, rng=0)
    assert result.fun == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"mapping": lambda y, J_min: y[1:]}, "mapping gave shape"),
        ({"mapping": lambda y, J_min: y * np.nan}, "mapping gave a weight that is not finite"),
        ({"select": lambda Z, r_max, rightward: [0, 0]}, "select must give distinct rows"),
        ({"select": lambda Z, r_max, rightward: [len(Z)]}, "select must give distinct rows"),
        ({"select": lambda Z, r_max, rightward: []}, "select must give distinct rows"),
        ({"select": lambda Z, r_max, rightward: range(len(Z))}, "raise extra_rows"),
        ({"select": "maxvol"}, "select must be a function"),
        ({"select": longest_rows, "method": "adaptive"}, "select belongs to"),
        ({"trace": True, "method": "adaptive"}, "trace belongs to"),
        ({"trace": True, "noisy": True}, "trace"),
    ],
)
def test_a_rule_that_cannot_work_is_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        minimize(entries, BOUNDS, **{"method": "paper", "batched": True, "budget": 999} | options)
