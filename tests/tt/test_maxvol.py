import itertools

import numba
import numpy as np
import pytest
import scipy.linalg

from ttopt_nb import maxvol, rect_maxvol
from ttopt_nb.tt.maxvol import orthonormalize

SHAPES = [(1, 1), (5, 1), (4, 4), (8, 4), (30, 7), (200, 12), (90, 33)]


def twin_maxvol(a, tolerance):
    width = a.shape[1]
    rows = (
        np.argsort(scipy.linalg.lu(a, p_indices=True)[0])[:width] if len(a) > 1 else np.array([0])
    )
    while True:
        b = a @ np.linalg.inv(a[rows])
        i, j = np.unravel_index(np.abs(b).argmax(), b.shape)
        if abs(b[i, j]) <= tolerance:
            return rows, b
        rows[j] = i


def twin_rect_maxvol(a, max_rows, tolerance):
    rows = list(twin_maxvol(a, 1.05)[0])
    while len(rows) < max_rows:
        norms = np.linalg.norm(a @ np.linalg.pinv(a[rows]), axis=1)
        norms[rows] = 0
        if norms.max() <= tolerance:
            break
        rows.append(norms.argmax())
    return rows


def awkward_matrices():
    rng = np.random.default_rng(0)
    for height, width in SHAPES:
        a = rng.normal(size=(height, width))
        yield a
        yield np.zeros_like(a)
        yield np.full_like(a, 3.7)
        yield np.outer(a[:, 0], a[0])
        yield a[rng.integers(min(2, height), size=height)]
        yield np.sign(a) * (a > 0.5)
        yield a * np.logspace(-300, 300, width)
        yield a * np.logspace(-150, 150, height)[:, None]
        yield a * 1e-310
        yield 1 + 1e-15 * a


def assert_spans(a, rows, coefficients):
    scaled = a / np.where(np.abs(a).max(axis=0) > 0, np.abs(a).max(axis=0), 1)
    np.testing.assert_allclose(coefficients @ scaled[rows], scaled, atol=1e-11)
    assert len(set(rows)) == len(rows)


@pytest.mark.parametrize("shape", SHAPES)
def test_both_agree_with_numpy(shape):
    for seed in range(10):
        a = np.random.default_rng(seed).normal(size=shape)
        rows, coefficients = maxvol(a, tolerance=1.001)
        expected_rows, expected = twin_maxvol(a, 1.001)
        assert rows.tolist() == expected_rows.tolist()
        np.testing.assert_allclose(coefficients, expected, atol=1e-10)
        most = min(shape[0], shape[1] + 3)
        assert rect_maxvol(a, most, tolerance=0.5)[0].tolist() == twin_rect_maxvol(a, most, 0.5)


def test_maxvol_spans_and_is_bounded_on_any_matrix():
    for a in awkward_matrices():
        rows, coefficients = maxvol(a)
        assert_spans(a, rows, coefficients)
        assert np.abs(coefficients).max() <= 1.05


@pytest.mark.parametrize("tolerance", [0.3, 1.0])
def test_rect_maxvol_spans_and_bounds_the_row_norms(tolerance):
    for a in awkward_matrices():
        rows, coefficients = rect_maxvol(a, tolerance=tolerance)
        assert_spans(a, rows, coefficients)
        left_out = np.delete(coefficients, rows, axis=0)
        assert (np.linalg.norm(left_out, axis=1) <= tolerance + 1e-12).all()


def test_no_single_swap_gains_volume():
    a = np.random.default_rng(1).normal(size=(9, 3))
    rows, _ = maxvol(a, tolerance=1.0)
    for other in itertools.combinations(range(9), 3):
        if len(set(other) & set(rows)) == 2:
            assert abs(np.linalg.det(a[list(other)])) <= abs(np.linalg.det(a[rows]))


jitted_qr = numba.njit(lambda columns, height, width: orthonormalize(columns, height, width))


@pytest.mark.parametrize("qr", [jitted_qr, orthonormalize], ids=["jit", "python"])
def test_qr(qr):
    for a in awkward_matrices():
        q = a.T.copy()
        qr(q, *a.shape)
        np.testing.assert_allclose(q @ q.T, np.eye(len(q)), atol=1e-12)
        scaled = a / np.maximum(np.abs(a).max(axis=0), 5e-324)
        np.testing.assert_allclose(q.T @ np.triu(q @ scaled), scaled, atol=1e-11)
    a = np.random.default_rng(2).normal(size=(8, 4))
    q = a.T.copy()
    qr(q, 8, 4)
    np.testing.assert_allclose(np.abs(q.T), np.abs(np.linalg.qr(a)[0]), atol=1e-12)


def test_the_input_is_left_alone():
    a = np.asfortranarray(np.random.default_rng(3).normal(size=(6, 2)))
    before = a.copy()
    maxvol(a), rect_maxvol(a)
    assert (a == before).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: maxvol(np.ones((2, 3))), "shape"),
        (lambda: maxvol(np.ones(3)), "shape"),
        (lambda: maxvol([[1.0], [np.nan]]), "finite"),
        (lambda: maxvol([[1j]]), "real"),
        (lambda: maxvol(np.eye(2), tolerance=0.9), "tolerance"),
        (lambda: rect_maxvol(np.eye(3), max_rows=2), "max_rows"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
