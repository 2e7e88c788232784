"""Algorithm A.1 of the paper in plain NumPy, under the paper's names: to read and to change.

It needs nothing else of this package. `python ttopt_nb/tt/reference.py` runs an example.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy import ndarray as Array
from scipy.linalg import lu


def maxvol(A: Array, tolerance: float) -> list[int]:
    """Appendix A.1: as many rows as A has columns, such that no exchange gains `tolerance`."""
    rows = np.argsort(lu(A, p_indices=True)[0])[: A.shape[1]].tolist() if len(A) > 1 else [0]
    while (B := np.abs(A @ np.linalg.inv(A[rows]))).max() > tolerance:
        i, j = np.unravel_index(B.argmax(), B.shape)
        rows[j] = int(i)
    return rows


def rect_maxvol(A: Array, tolerance: float, fewest: int = 0, most: int = 0) -> list[int]:
    """Add `fewest` rows to maxvol's, then up to `most` while a row has a long combination."""
    rows = maxvol(A, tolerance)
    while len(rows) < min(A.shape[1] + most, len(A)):
        norms = np.linalg.norm(A @ np.linalg.pinv(A[rows]), axis=1)
        norms[rows] = -1
        if len(rows) >= A.shape[1] + fewest and norms.max() <= 1:
            break
        rows.append(int(norms.argmax()))
    return rows


def arctangent(y: Array, J_min: float) -> Array:
    """The mapping g of equation 7."""
    return np.pi / 2 - np.arctan(y - J_min)


def paper(Z: Array, r_max: int, rightward: bool, extra_rows: int = 0) -> list[int]:
    """The selection of `method="paper"`. The rows of Z are the candidates."""
    if len(Z) <= min(Z.shape[1], r_max) + extra_rows:
        return list(range(len(Z)))
    m_opt = rect_maxvol(np.linalg.qr(Z)[0][:, :r_max], 1.001, extra_rows, extra_rows)
    best = int(Z.max(axis=1).argmax())
    return m_opt if best in m_opt else [*m_opt[:-1], best]


def paper_rl(Z: Array, r_max: int, rightward: bool, extra_rows: int = 2) -> list[int]:
    """The selection of `method="paper-rl"`: an SVD cuts the rank, from right to left only."""
    cut = not rightward and Z.shape[1] > r_max
    Q = np.linalg.svd(Z, full_matrices=False)[0][:, :r_max] if cut else np.linalg.qr(Z)[0]
    if len(Z) <= Q.shape[1] + min(extra_rows, 1):
        return list(range(len(Z)))
    return rect_maxvol(Q, 1.05, min(extra_rows, 1), extra_rows)


def product(*parts: Array) -> Array:
    """Every way to join one row of each part; the first part changes slowest."""
    picks = np.indices([len(part) for part in parts]).reshape(len(parts), -1)
    return np.hstack([part[pick] for part, pick in zip(parts, picks, strict=True)])


def update_left(X_after: Array, x_i: Array, m_opt: list[int]) -> Array:
    """Algorithm A.2."""
    return product(x_i[:, None], X_after)[m_opt]


def update_right(X_i: Array, x_i: Array, m_opt: list[int]) -> Array:
    """Algorithm A.3."""
    return product(X_i, x_i[:, None])[m_opt]


def uniform_draws(rng: int | None) -> Iterator[float]:
    """The SplitMix64 generator, seeded as `minimize` seeds its own, so that both start alike."""
    state = int(np.random.default_rng(rng).integers(2**63))
    while True:
        state = (state + 0x9E3779B97F4A7C15) % 2**64
        word = (state ^ (state >> 30)) * 0xBF58476D1CE4E5B9 % 2**64
        word = (word ^ (word >> 27)) * 0x94D049BB133111EB % 2**64
        yield ((word ^ (word >> 31)) >> 11) / 2**53


def random_start(x: Sequence[Array], r_max: int, rng: int | None) -> list[Array]:
    """X[i] holds values of the modes before i. A pass to the left refills it with those from i.

    The paper takes maxvol of a Gaussian matrix, which picks distinct rows, all equally likely.
    """
    X, draws = [np.empty((1, 0))], uniform_draws(rng)
    for x_i in x[:-1]:
        height = len(X[-1]) * len(x_i)
        m_opt: list[int] = []
        while len(m_opt) < min(height, r_max):
            row = int(next(draws) * height)
            if row not in m_opt:
                m_opt.append(row)
        X.append(update_right(X[-1], x_i, m_opt))
    return [*X, np.empty((1, 0))]


def ttopt(
    J: Callable[[Array], Array],
    x: Sequence[Array],
    r_max: int = 4,
    k_max: int = 4,
    g: Callable[[Array, float], Array] = arctangent,
    select: Callable[[Array, int, bool], list[int]] = paper,
    X: Sequence[Array] | None = None,
    rng: int | None = None,
) -> tuple[Array, float]:
    """Minimize J, which maps (n, d) points to (n,), over the grids x[0], ..., x[d - 1].

    Each of `k_max` sweeps goes left, then right. The block at a turn is evaluated once.
    """
    d, theta_min, J_min = len(x), np.full(len(x), np.nan), np.inf
    X = list(X or random_start(x, r_max, rng))
    sweep = [(i, False) for i in range(d - 1, 0, -1)] + [(i, True) for i in range(d - 1)]
    for i, rightward in sweep * k_max or [(0, True)]:
        points = product(X[i], x[i][:, None], X[i + 1])  # Algorithm A.4, `eval`
        y = J(points)
        if y.min() < J_min:
            theta_min, J_min = points[y.argmin()], float(y.min())
        z = g(y, J_min)
        if rightward:
            X[i + 1] = update_right(X[i], x[i], select(z.reshape(-1, len(X[i + 1])), r_max, True))
        else:
            X[i] = update_left(X[i + 1], x[i], select(z.reshape(len(X[i]), -1).T, r_max, False))
    return theta_min, J_min


if __name__ == "__main__":
    grids = [np.linspace(-3, 5, 33)] * 10
    print(*ttopt(lambda points: (points**2 - np.cos(9 * points)).sum(axis=1), grids, rng=0))
