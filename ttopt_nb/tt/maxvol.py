"""QR, SVD, maxvol and rect_maxvol (appendix A.1 of the paper).

The kernels work in place on the transpose: `columns[j, i]` is row i, column j of a tall matrix,
of which the first `height` rows and `width` columns count. Inner loops then run along memory.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import blas, lapack

from ttopt_nb.jit import inner, kernel, rare_routine, routine, vector_inner
from ttopt_nb.support.arrays import Floats, Ints
from ttopt_nb.support.checks import whole_number

_LAPACK_WIDTH = 32  # for fewer columns, a LAPACK call costs more than it saves
_SWAPS_PER_COLUMN = 100  # each swap gains volume, so only rounding could reach this
_JACOBI_SWEEPS, _ORTHOGONAL = 30, 1e-28  # the latter is a squared cosine


@vector_inner
def _dot(columns: Floats, first: int, second: int, height: int) -> float:
    total = 0.0
    for i in range(height):
        total += columns[first, i] * columns[second, i]
    return total


@vector_inner
def subtract_column(columns: Floats, target: int, factor: float, source: int, height: int) -> None:
    for i in range(height):
        columns[target, i] -= factor * columns[source, i]


@inner
def divide_column(columns: Floats, j: int, divisor: float, height: int) -> None:
    for i in range(height):
        columns[j, i] /= divisor


@inner
def _largest(columns: Floats, j: int, height: int) -> float:
    # Magnitudes order as their bits do, and LLVM vectorizes a maximum of integers only.
    largest: Any = 0
    for i in range(height):
        largest = max(largest, np.float64(abs(columns[j, i])).view(np.int64))
    return np.int64(largest).view(np.float64)


@inner
def _row_with(columns: Floats, j: int, magnitude: float) -> int:
    i = 0
    while abs(columns[j, i]) != magnitude:
        i += 1
    return i


@inner
def _make_unit(columns: Floats, j: int, row: int, height: int) -> None:
    for i in range(height):
        columns[j, i] = 1.0 if i == row else 0.0


@inner
def orthonormalize(columns: Floats, height: int, width: int) -> None:
    """Replace a matrix by the Q of its QR decomposition, completed where its rank falls short."""
    spare_row = 0
    for j in range(width):
        losses = 0
        while True:
            largest = _largest(columns, j, height)
            if largest == 0.0 or losses == 3:
                _make_unit(columns, j, spare_row, height)
                spare_row = (spare_row + 1) % height
                losses = 0
            else:
                divide_column(columns, j, largest, height)
            for earlier in range(j):
                subtract_column(columns, j, _dot(columns, j, earlier, height), earlier, height)
            norm = math.sqrt(_dot(columns, j, j, height))
            # Gram-Schmidt is accurate only where it cancels little; otherwise go again.
            if norm > 0.1:
                divide_column(columns, j, norm, height)
                break
            losses += 1


@inner
def _rotate(columns: Floats, first: int, second: int, height: int) -> bool:
    """Make two columns orthogonal, the longer one first. False if they were so already."""
    a, b = _dot(columns, first, first, height), _dot(columns, second, second, height)
    between = _dot(columns, first, second, height)
    if a >= b and between * between <= _ORTHOGONAL * a * b:
        return False
    angle = math.atan2(2 * between, a - b) / 2
    cosine, sine = math.cos(angle), math.sin(angle)
    for i in range(height):
        x, y = columns[first, i], columns[second, i]
        columns[first, i], columns[second, i] = cosine * x + sine * y, cosine * y - sine * x
    return True


@rare_routine
def rotate_to_singular_vectors(columns: Floats, height: int, width: int) -> None:
    """Replace a matrix by U S of its SVD, largest first, with one-sided Jacobi rotations."""
    for _ in range(_JACOBI_SWEEPS):
        rotated = False
        for first in range(width):
            for second in range(first + 1, width):
                rotated |= _rotate(columns, first, second, height)
        if not rotated:
            break


@inner
def _pivot(columns: Floats, row: int, j: int, height: int, width: int) -> None:
    """Step 5: column operations that turn `row` into the j-th unit vector."""
    divide_column(columns, j, columns[j, row], height)
    for other in range(width):
        if other != j:
            subtract_column(columns, other, columns[other, row], j, height)


@inner
def eliminate(columns: Floats, height: int, width: int, rows: Ints) -> None:
    """Steps 1 to 3: put LU's pivots in `rows[:width]` and replace A by B, with A = B A[rows]."""
    for j in range(width):
        largest = _largest(columns, j, height)
        if largest > 0.0:
            divide_column(columns, j, largest, height)
    for j in range(width):
        largest = _largest(columns, j, height)
        if largest > 0.0:
            rows[j] = _row_with(columns, j, largest)
        else:
            rows[j] = 0
            while position_in(rows, j, rows[j]) >= 0:
                rows[j] += 1
            _make_unit(columns, j, rows[j], height)
        _pivot(columns, rows[j], j, height, width)


@inner
def swap_rows(columns: Floats, height: int, width: int, tolerance: float, rows: Ints) -> None:
    """Steps 4 to 7: exchange selected rows until no entry of B exceeds `tolerance`."""
    for _ in range(_SWAPS_PER_COLUMN * width):
        worst, peak = -1, tolerance
        for j in range(width):
            largest = _largest(columns, j, height)
            if largest > peak:
                worst, peak = j, largest
        if worst < 0:
            break
        rows[worst] = _row_with(columns, worst, peak)
        _pivot(columns, rows[worst], worst, height, width)


@inner
def position_in(rows: Ints, count: int, row: int) -> int:
    """Where `row` stands in `rows[:count]`, or -1."""
    for j in range(count):
        if rows[j] == row:
            return j
    return -1


@routine
def add_rows(
    columns: Floats, height: int, width: int, max_rows: int, tolerance: float, rows: Ints
) -> int:
    """Extend a square selection while a row of B is longer than `tolerance`; return the count.

    `columns` needs room for `max_rows` columns.
    """
    while width < min(max_rows, height):
        for i in range(height):
            columns[width, i] = 0.0
        for j in range(width):
            for i in range(height):
                columns[width, i] += columns[j, i] * columns[j, i]
        for j in range(width):
            columns[width, rows[j]] = 0.0
        squared_norm = _largest(columns, width, height)
        if squared_norm <= tolerance * tolerance:
            break
        row = rows[width] = _row_with(columns, width, squared_norm)
        _make_unit(columns, width, -1, height)
        for j in range(width):
            subtract_column(columns, width, -columns[j, row] / (1.0 + squared_norm), j, height)
        for j in range(width):
            subtract_column(columns, j, columns[j, row], width, height)
        width += 1
    return width


@kernel
def _select(
    columns: Floats, width: int, rows: Ints, eliminated: bool, square: float, tolerance: float
) -> int:
    """The number of rows selected; 0 if the matrix is not finite."""
    height = columns.shape[1]
    for j in range(width):
        if not math.isfinite(_largest(columns, j, height)):  # NaN has the largest bits of all
            return 0
    if not eliminated:
        eliminate(columns, height, width, rows)
    swap_rows(columns, height, width, square, rows)
    return add_rows(columns, height, width, len(rows), tolerance, rows)


def _eliminate_with_lapack(columns: Floats, rows: Ints) -> None:
    """`eliminate` for large matrices: from A = P L U, B = P L L[:r]^-1 whatever U's rank."""
    width, height = columns.shape
    largest = np.maximum(columns.max(axis=1), -columns.min(axis=1))
    columns /= np.where(largest > 0, largest, 1.0)[:, None]
    factors, swaps, _ = lapack.dgetrf(columns.T, overwrite_a=True)
    top = factors[:width].copy()
    solved = blas.dtrsm(1.0, top, factors, side=1, lower=True, diag=True, overwrite_b=True)
    solved[:width] = np.eye(width)
    order = np.arange(height)
    for row, other in enumerate(swaps):
        order[row], order[other] = order[other], order[row]
    moved = np.flatnonzero(order != np.arange(height))
    solved[order[moved]] = solved[moved]
    columns[:], rows[:width] = solved.T, order[:width]


def _tall_matrix(a: ArrayLike) -> Floats:
    matrix = np.asarray(a)
    if matrix.dtype.kind not in "fiub":
        raise ValueError(f"a must hold real numbers, got dtype {matrix.dtype}")
    if matrix.ndim != 2 or not matrix.shape[0] >= matrix.shape[1] >= 1:
        raise ValueError(f"a must have shape (n, r) with n >= r >= 1, got {matrix.shape}")
    return matrix


def _solve(a: Floats, max_rows: int, square: float, tolerance: float) -> tuple[Ints, Floats]:
    columns, rows = np.empty((max_rows, len(a))), np.empty(max_rows, np.int64)
    width = a.shape[1]
    columns[:width] = a.T
    large = width >= _LAPACK_WIDTH and bool(np.isfinite(a).all())
    if large:
        _eliminate_with_lapack(columns[:width], rows)
    count = _select(columns, width, rows, large, square, tolerance)
    if count == 0:
        raise ValueError("a must be finite, but holds NaN or inf")
    return rows[:count], columns[:count].T


def maxvol(a: ArrayLike, *, tolerance: float = 1.05) -> tuple[Ints, Floats]:
    """Find r rows of an (n, r) matrix whose volume is locally maximal.

    Returns `rows` (r,) and `coefficients` (n, r), with `a == coefficients @ a[rows]` and no
    coefficient above `tolerance` in magnitude. `a` may have any rank and scale.
    """
    if not tolerance >= 1:
        raise ValueError(f"tolerance must be at least 1, got {tolerance!r}")
    matrix = _tall_matrix(a)
    return _solve(matrix, matrix.shape[1], float(tolerance), 0.0)


def rect_maxvol(
    a: ArrayLike, max_rows: int | None = None, *, tolerance: float = 1.0
) -> tuple[Ints, Floats]:
    """Find k rows of an (n, r) matrix, r <= k <= max_rows, of large rectangular volume.

    Returns `rows` (k,) and `coefficients` (n, k), with `a == coefficients @ a[rows]`. Unless
    `max_rows` ends the search, each row left out has coefficients of norm at most `tolerance`.
    """
    if not tolerance >= 0:
        raise ValueError(f"tolerance must be at least 0, got {tolerance!r}")
    matrix = _tall_matrix(a)
    height, width = matrix.shape
    max_rows = height if max_rows is None else whole_number("max_rows", max_rows, width)
    room = min(2 * width, max_rows, height)
    while True:  # about 2r rows are usual, and room for all n would take n^2 numbers
        rows, coefficients = _solve(matrix, room, 1.05, float(tolerance))
        if len(rows) < room or room == min(max_rows, height):
            break
        room = min(2 * room, max_rows, height)
    coefficients[rows] = np.eye(len(rows))
    return rows, coefficients
