"""Start points from what the package starts with: TT-cores `Y0`, or index sets `J0`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ttopt_nb.support.arrays import Floats, Ints
from ttopt_nb.support.checks import whole_number


def ttopt_init(
    n: Sequence[int],
    rank: int | None = None,
    Y0: list[Floats] | None = None,
    seed: Any = 42,
    with_rank: bool = False,
    *,
    rmax: int | None = None,
) -> Any:
    """Random TT-cores for a tensor of shape `n`, or `Y0`; with their ranks if `with_rank`."""
    most = whole_number("rank", rmax if rank is None else rank)
    ranks = [1]
    for size in n[:-1]:
        ranks.append(min(most, ranks[-1] * int(size)))
    ranks.append(1)
    if Y0 is None:
        rng = np.random.default_rng(seed)
        Y0 = [rng.normal(size=shape) for shape in zip(ranks, map(int, n), ranks[1:], strict=False)]
    return (Y0, ranks) if with_rank else Y0


def large_entries(cores: Sequence[Any], sizes: list[int], count: int) -> Ints:
    """Multi-indices of entries of a tensor train that are large in magnitude, by beam search."""
    if [np.shape(core)[1] if np.ndim(core) == 3 else None for core in cores] != sizes:
        raise ValueError(f"Y0 must be {len(sizes)} TT-cores with mode sizes {sizes}")
    indices, vectors = np.zeros((1, 0), np.int64), np.ones((1, 1))
    for core, size in zip(cores, sizes, strict=True):
        extended = np.tensordot(vectors, core, 1).reshape(len(vectors) * size, -1)
        kept = np.argsort(-np.linalg.norm(extended, axis=1))[:count]
        indices = np.column_stack([indices[kept // size], kept % size])
        vectors = extended[kept] / (np.abs(extended[kept]).max() or 1.0)
    return indices


def completed_rows(sets: Sequence[Any], sizes: list[int], rng: np.random.Generator) -> Ints:
    """The rows of the longest of these left index sets, with random digits after them."""
    given = [np.array(rows, np.int64, ndmin=2) for rows in sets if rows is not None]
    longest = max(given, key=lambda rows: rows.shape[1], default=np.zeros((0, 0), np.int64))
    known = longest.shape[1]
    if known > len(sizes) or ((longest < 0) | (longest >= sizes[:known])).any():
        raise ValueError(f"J0 must hold sets of indices into modes of sizes {sizes}")
    return np.hstack([longest, rng.integers(0, sizes[known:], (len(longest), len(sizes) - known))])
