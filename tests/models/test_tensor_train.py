"""`TensorTrain` is held to the full tensor."""

import functools

import numpy as np
import pytest

from ttopt_nb import TensorTrain, maximize
from ttopt_nb.models import tensor_train

SHAPES = [((5,), 1), ((4, 1, 3), 2), ((6, 5, 7, 4, 6, 5), 4), ((2,) * 12, 5)]


def random_cores(sizes, rank, seed=0):
    ranks, rng = [1, *[rank] * (len(sizes) - 1), 1], np.random.default_rng(seed)
    return [rng.normal(size=shape) for shape in zip(ranks, sizes, ranks[1:], strict=False)]


def full(cores):
    return functools.reduce(lambda a, b: np.tensordot(a, b, 1), cores)[0, ..., 0]


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_entries_and_the_sum(shape):
    cores = random_cores(*shape)
    tensor, whole = TensorTrain(cores), full(cores)
    indices = np.argwhere(np.ones_like(whole))
    np.testing.assert_allclose(tensor[indices], whole.ravel(), atol=1e-10)
    assert tensor[[-1] * whole.ndim] == pytest.approx(whole.ravel()[-1])
    assert tensor.sum() == pytest.approx(whole.sum())
    assert (tensor.shape, tensor.ranks[1:-1]) == (whole.shape, (shape[1],) * (whole.ndim - 1))


@pytest.mark.parametrize("tolerance", [0, 1e-6, 0.05, 0.5])
def test_rounding_keeps_its_tolerance_at_no_more_rank_than_needed(tolerance):
    cores = [core * 0.1 ** np.arange(core.shape[2]) for core in random_cores((6, 5, 7, 4, 6), 9)]
    rounded, whole = TensorTrain(cores).round(tolerance), full(cores)
    assert np.linalg.norm(full(rounded.cores) - whole) <= (tolerance + 1e-13) * np.linalg.norm(
        whole
    )
    for cut in range(1, 5):
        values = np.linalg.svd(whole.reshape(np.prod(whole.shape[:cut]), -1), compute_uv=False)
        tails = np.sqrt(np.cumsum(values[::-1] ** 2)) / np.linalg.norm(whole)
        assert rounded.ranks[cut] <= max((tails > tolerance / 2).sum(), 1)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("listed", [2**16, 0])
def test_the_k_best_are_those_of_the_full_tensor(shape, listed, monkeypatch):
    monkeypatch.setattr(tensor_train, "MOST_LISTED", listed)
    for seed in range(5):
        cores = random_cores(*shape, seed)
        tensor, ordered = TensorTrain(cores), np.sort(full(cores), axis=None)
        for found, wanted in (tensor.minima(7), ordered[:7]), (tensor.maxima(7), ordered[::-1][:7]):
            np.testing.assert_allclose(found[1], wanted)
            np.testing.assert_allclose(tensor[found[0]], wanted)
            assert len(np.unique(found[0], axis=0)) == len(wanted)
            assert found.exact == (listed > 0 or len(ordered) < 20)


def test_a_constant_tensor_has_distinct_optima():
    indices, values = TensorTrain([np.ones((1, 2, 1))] * 40).minima(300)
    assert len(np.unique(indices, axis=0)) == 300 and set(values) == {1.0}


def test_nothing_overflows_in_a_thousand_modes():
    factors = np.random.default_rng(0).uniform(0.5, 1.5, (1000, 3))
    factors /= factors.max(axis=1, keepdims=True)
    scales = np.repeat([2.0**300, 2.0**-300], 500)[:, None]
    tensor = TensorTrain((factors * scales)[:, None, :, None])
    for train in (tensor, tensor.round(1e-9)):
        (best,), (value,) = train.maxima()
        assert value == pytest.approx(1) and (best == factors.argmax(axis=1)).all()
        assert (train.minima()[0][0] == factors.argmin(axis=1)).all()
    shares = factors / factors.sum(axis=1, keepdims=True)
    assert TensorTrain((shares * scales)[:, None, :, None]).sum() == pytest.approx(1)


def test_cores_pass_to_and_from_teneva():
    teneva = pytest.importorskip("teneva")
    cores = teneva.rand([6] * 12, 4, seed=0)
    tensor = TensorTrain(cores)
    assert teneva.sum(tensor.round(1e-12).cores) == pytest.approx(teneva.sum(cores))
    _, lowest, _, highest = teneva.optima_tt(cores)
    assert tensor.minima()[1][0] <= lowest * (1 - 1e-9) and tensor.maxima()[1][0] >= highest * (
        1 - 1e-9
    )


@pytest.mark.parametrize(
    ("cores", "error", "words"),
    [
        ([], ValueError, "do not chain"),
        ([np.ones((1, 2, 3)), np.ones((2, 2, 1))], ValueError, r"cores\[1\] has rank 2"),
        ([np.ones((2, 2, 1))], ValueError, "the first must have 1"),
        ([np.ones((1, 2, 2))], ValueError, "ends with rank 1"),
        ([np.ones((2, 2))], ValueError, r"shape \(2, 2\)"),
        ([np.full((1, 2, 1), np.nan)], ValueError, "NaN"),
        ([np.ones((1, 2, 1), complex)], ValueError, "complex"),
        ([np.broadcast_to(1.0, (1, 10**5, 10**6))], MemoryError, "GiB"),
    ],
)
def test_bad_cores_are_named(cores, error, words):
    with pytest.raises(error, match=words):
        TensorTrain(cores)


def test_bad_requests_are_named():
    tensor = TensorTrain(random_cores((9,) * 30, 2))
    for indices in ([9] * 30, [0.5] * 30, [0] * 29, slice(None)):
        with pytest.raises(IndexError):
            tensor[indices]
    with pytest.raises(MemoryError, match="k=1000000000"):
        tensor.minima(10**9)
    tensor.cores[3] = np.ones((5, 9, 2))
    with pytest.raises(ValueError, match="do not chain"):
        tensor[[0] * 30]


def test_magnitudes_find_a_random_tensors_maximum_where_the_arctangent_does_not():
    shares = {"magnitude": [], "arctangent": []}
    for seed in range(20, 28):
        tensor = TensorTrain(random_cores((10,) * 20, 5, seed))
        options = {"integrality": True, "base": 10, "batched": True, "budget": 3e4, "rng": seed}
        for mapping, found in shares.items():
            result = maximize(
                lambda x, own: own[x.astype(int)],
                [(0, 9)] * 20,
                args=(tensor,),
                method="paper",
                mapping=mapping,
                **options,
            )
            found.append(result.fun / tensor.maxima()[1][0])
    assert np.mean(shares["magnitude"]) > max(0.6, 1.3 * np.mean(shares["arctangent"]))
    with pytest.raises(ValueError, match="mapping belongs to"):
        maximize(sum, [(0, 1)], mapping="magnitude")
