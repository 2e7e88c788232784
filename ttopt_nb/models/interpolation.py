"""A model's values between its levels, from its modes and its cores."""

from collections.abc import Sequence

import numpy as np

from ttopt_nb.models.contraction import contract, packed
from ttopt_nb.models.modes import Chebyshev, Mode
from ttopt_nb.support.arrays import Floats

_BLOCK_NUMBERS = 2**18  # places are taken in blocks, whose arrays hold about so many


def _slices(mode: Mode, core: Floats, places: Floats) -> Floats:
    """(m, r, r'): the core's matrix at each place."""
    firsts, weights = mode.taps(places)
    by_level = core.transpose(1, 0, 2).reshape(mode.size, -1)
    if weights.shape[1] == mode.size:
        mixed = weights @ by_level
    else:
        mixed = weights[:, None] @ by_level[firsts[:, None] + np.arange(weights.shape[1])]
    return np.asarray(mixed.reshape(len(places), len(core), -1))


def _blocks(places: Floats, numbers_each: int) -> list[Floats]:
    rows = max(_BLOCK_NUMBERS // numbers_each, 1)
    return [places[first : first + rows] for first in range(0, len(places), rows)]


def resampled(mode: Mode, core: Floats, places: Floats) -> Floats:
    """(r, m, r'): the core of a tensor that has these places as its levels."""
    blocks = _blocks(places, mode.size if isinstance(mode, Chebyshev) else core[:, 0].size)
    slices = np.concatenate([_slices(mode, core, block) for block in blocks])
    return np.ascontiguousarray(slices.transpose(1, 0, 2))


def _through_polynomials(modes: Sequence[Mode], cores: Sequence[Floats], places: Floats) -> Floats:
    vectors = np.ones((len(places), 1, 1))
    for mode, core, column in zip(modes, cores, places.T, strict=True):
        vectors = vectors @ _slices(mode, core, column)
    return vectors[:, 0, 0]


def _through_taps(modes: Sequence[Mode], cores: Sequence[Floats], places: Floats) -> Floats:
    taps = [mode.taps(column) for mode, column in zip(modes, places.T, strict=True)]
    firsts, weights = zip(*taps, strict=True)
    return contract(packed(cores), np.column_stack(firsts), weights)


def interpolate(modes: Sequence[Mode], cores: Sequence[Floats], places: Floats) -> Floats:
    """(m,) values at (m, d) places."""
    nodes = [mode.size for mode in modes if isinstance(mode, Chebyshev)]
    if nodes:  # every level counts, so matrix products are faster than the kernel
        through, widest = _through_polynomials, max(*nodes, *(core[:, 0].size for core in cores))
    else:
        through, widest = _through_taps, len(modes)
    return np.concatenate([through(modes, cores, block) for block in _blocks(places, widest)])
