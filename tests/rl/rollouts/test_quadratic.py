"""The sparse quadratic, on plain floats, against NumPy's dense algebra."""

import numpy as np
import pytest

from ttopt_nb.rl.rollouts.planar.quadratic import Quadratic


def quadratic_of(matrix, vector):
    cost, names = Quadratic(), [(i, 0) for i in range(len(vector))]
    for i, j in zip(*np.tril_indices(len(vector)), strict=True):
        cost.add(names[i], names[j], matrix[i, j])
    cost.pull(names, vector)
    return cost, names


@pytest.mark.parametrize("seed", range(3))
def test_substituting_and_eliminating_find_the_least_on_a_subspace(seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(6, 6)) * (rng.random((6, 6)) < 0.3)
    matrix, vector = root @ root.T + np.eye(6), rng.normal(size=6)
    basis = np.vstack([np.eye(4), rng.normal(size=(2, 4))])
    cost, names = quadratic_of(matrix, vector)
    for i in (4, 5):
        cost.substitute(names[i], dict(zip(names[:4], basis[i], strict=True)))
    best, found = {names[i]: cost.eliminate(names[i]) for i in rng.permutation(4)}, {}
    for name in reversed(best):
        found[name] = best[name].given(found)
    expected = np.linalg.solve(basis.T @ matrix @ basis, basis.T @ vector)
    np.testing.assert_allclose([found[name] for name in names[:4]], expected, rtol=1e-10)


def test_eliminating_a_leaf_makes_no_new_entry():
    chain = 3 * np.eye(4) + np.eye(4, k=1) + np.eye(4, k=-1)
    cost, names = quadratic_of(chain, np.ones(4))
    assert list(cost.eliminate(names[3]).slopes) == [names[2]]
    assert sum(map(len, cost.matrix.values())) == 7
