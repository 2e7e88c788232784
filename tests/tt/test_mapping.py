import numba
import numpy as np
import pytest
from scipy.stats import rankdata

from ttopt_nb.tt.mapping import weigh_by_arctangent, weigh_by_level, weigh_by_rank


@pytest.fixture(params=[numba.njit, lambda function: function], ids=["jit", "python"])
def mode(request):
    return request.param


def test_arctangent(mode):
    scores, weights = np.array([3.0, -1.0, 1e300, np.inf]), np.empty(4)
    mode(lambda s, w: weigh_by_arctangent(s, 4, -1.0, w))(scores, weights)
    np.testing.assert_allclose(weights, np.pi / 2 - np.arctan(scores + 1))


def test_rank(mode):
    weigh = mode(lambda s, order, w: weigh_by_rank(s, len(s), order, w))
    for count in (1, 2, 12, 500):
        scores, weights = (
            np.random.default_rng(count).integers(30, size=count) * 1.0,
            np.empty(count),
        )
        scores[scores == 7] = np.inf
        weigh(scores, np.empty(count, np.int64), weights)
        np.testing.assert_allclose(weights, np.exp(-(rankdata(scores, "min") - 1) / (0.1 * count)))


def test_level(mode):
    scores, weights = np.array([3.0, -1.0, 3.0, np.inf, 0.5]), np.empty(5)
    mode(lambda s, order, w: weigh_by_level(s, 5, order, w))(scores, np.empty(5, np.int64), weights)
    np.testing.assert_allclose(weights, 1 / rankdata(scores, "dense"))
