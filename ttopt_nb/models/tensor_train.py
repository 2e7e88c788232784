"""`TensorTrain`: equation 1 of the paper, as an object."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ttopt_nb.models.contraction import contract, normalized, packed, weighted_sum
from ttopt_nb.models.optima import BLOCK_PREFIXES, MOST_SUFFIXES, lowest_by_beam, lowest_of_all
from ttopt_nb.support.arrays import Floats
from ttopt_nb.support.checks import finite_number, require_memory, whole_number

MOST_LISTED = 2**16
_WIDEST_BEAM, _BEAM_PER_RANK = 100, 3  # by default; the latter times the square of the rank


class Optima(tuple[Any, Floats]):
    """A pair. `exact` is True if every entry was compared, and False for a beam's best."""

    exact = False


def _checked(mode: int, given: Any, before: int) -> Floats:
    core = np.asarray(given)
    if core.dtype.kind not in "fiub" or core.ndim != 3 or core.size == 0:
        raise ValueError(
            f"cores[{mode}] must be real numbers of shape (r, n, r'), "
            f"got {core.dtype} of shape {core.shape}"
        )
    if len(core) != before:
        neighbour = f"cores[{mode - 1}] ends with {before}" if mode else "the first must have 1"
        raise ValueError(f"the cores do not chain: cores[{mode}] has rank {len(core)}; {neighbour}")
    require_memory(8 * core.size, f"cores[{mode}], of shape {core.shape},", "Lower the ranks.")
    if not np.isfinite(core).all():
        raise ValueError(f"cores[{mode}] holds NaN or inf")
    return np.array(core, np.float64, order="C")


class TensorTrain:
    """A tensor whose entry (i, j, ...) is `cores[0][:, i] @ cores[1][:, j] @ ...`.

    `cores` is a list of (r, n, r') arrays, as teneva keeps them. They are copied.
    """

    def __init__(self, cores: Iterable[ArrayLike]) -> None:
        self.cores: list[Floats] = []
        for mode, core in enumerate(cores):
            self.cores.append(_checked(mode, core, self.cores[-1].shape[2] if mode else 1))
        if not self.cores or self.cores[-1].shape[2] != 1:
            raise ValueError(
                "the cores do not chain: there must be a last one that ends with rank 1"
            )

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(core.shape[1] for core in self.cores)

    @property
    def ranks(self) -> tuple[int, ...]:
        """d + 1 of them, with 1 at each end."""
        return (*map(len, self.cores), 1)

    def __repr__(self) -> str:
        return f"<TensorTrain of {len(self.cores)} modes, with ranks up to {max(self.ranks)}>"

    def __getitem__(self, indices: Any) -> Any:
        """(m,) entries for (m, d) integers, or one for (d,). Negative ones count from the end."""
        given, sizes = np.asarray(indices), np.array(self.shape)
        if (
            given.dtype.kind not in "iu"
            or given.ndim not in (1, 2)
            or given.shape[-1] != len(sizes)
        ):
            raise IndexError(
                f"indices must be integers of shape ({len(sizes)},) or (m, {len(sizes)}), "
                f"got {given.dtype} of shape {given.shape}"
            )
        rows = given.reshape(-1, len(sizes))
        if (outside := (rows < -sizes) | (rows >= sizes)).any():
            row, mode = np.argwhere(outside)[0]
            raise IndexError(
                f"index {rows[row, mode]} is outside mode {mode}, of size {sizes[mode]}"
            )
        values = contract(packed(self.cores), rows.astype(np.int64) % sizes)
        return values if given.ndim == 2 else float(values[0])

    __iter__ = None  # or Python would iterate by `__getitem__`

    def sum(self) -> float:
        return weighted_sum(self.cores, [np.ones(size) for size in self.shape])

    def round(self, tolerance: float) -> "TensorTrain":
        """A train of lower ranks, within `tolerance` times this one's Frobenius norm."""
        if finite_number("tolerance", tolerance) < 0:
            raise ValueError(f"tolerance must be at least 0, got {tolerance!r}")
        cores, exponent, carried = list(self.cores), 0, np.ones((1, 1))
        for mode in reversed(range(len(cores))):  # make all but the first orthogonal
            core, shift = normalized(cores[mode])
            q, r = np.linalg.qr((core @ carried).reshape(len(core), -1).T)
            cores[mode], (carried, more) = q.T.reshape(len(r), core.shape[1], -1), normalized(r.T)
            exponent += shift + more
        allowed = max(tolerance, 1e-15) ** 2 / max(len(cores) - 1, 1)
        for mode, core in enumerate(cores):
            core = cores[mode] = np.tensordot(carried, core, 1)
            if mode < len(cores) - 1:
                u, s, v = np.linalg.svd(core.reshape(-1, core.shape[2]), full_matrices=False)
                tails = np.cumsum(s[::-1] ** 2)
                rank = max(int((tails > allowed * tails[-1]).sum()), 1)
                cores[mode], carried = (
                    u[:, :rank].reshape(len(core), -1, rank),
                    s[:rank, None] * v[:rank],
                )
        shifts = np.diff(np.arange(len(cores) + 1) * exponent // len(cores))
        return TensorTrain(map(np.ldexp, cores, shifts))

    def minima(self, k: int = 1, *, beam: int | None = None) -> Optima:
        """The (k, d) indices and the (k,) values of the k lowest entries, lowest first.

        Up to 65,536 entries, all are compared. Beyond that these are the best that a beam of
        about `beam` prefixes meets, up to 100 by default; the result's `exact` says which.
        """
        return self._optima(1.0, k, beam)

    def maxima(self, k: int = 1, *, beam: int | None = None) -> Optima:
        """As `minima`, for the highest entries."""
        return self._optima(-1.0, k, beam)

    def _optima(self, sign: float, k: int, beam: int | None) -> Optima:
        own, size = self.cores, math.prod(self.shape)
        count, usual = min(whole_number("k", k), size), _BEAM_PER_RANK * max(self.ranks) ** 2
        beam = min(usual, _WIDEST_BEAM) if beam is None else whole_number("beam", beam)
        cores, exact = [sign * own[0], *own[1:]], size <= max(MOST_LISTED, count, beam)
        numbers = 3 * count * len(own)
        if exact:
            numbers += 3 * size * max(self.ranks)
        else:
            prefixes = count + 2 * beam
            blocks = math.ceil(prefixes / max(BLOCK_PREFIXES // max(self.shape), 1))
            rows = max(BLOCK_PREFIXES, *self.shape, blocks * prefixes)
            numbers += rows * (3 * max(self.ranks) + max(beam, MOST_SUFFIXES))
        require_memory(8 * numbers, f"k={k} with beam={beam}", "Lower them, or round the tensor.")
        train, state = packed(cores), np.zeros(1, np.uint64)
        indices = (
            lowest_of_all(cores, count) if exact else lowest_by_beam(train, count, beam, state)
        )
        indices = np.array(list({row.tobytes(): row for row in indices}.values()))
        scores = contract(train, indices)
        order = np.argsort(scores, kind="stable")[:count]
        found = Optima((indices[order], sign * scores[order] + 0.0))
        found.exact = exact
        return found
