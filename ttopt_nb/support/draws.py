"""Random draws from one word of state (SplitMix64), so that each run owns its generator."""

import numpy as np

from ttopt_nb.jit import inner
from ttopt_nb.support.arrays import Words

GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inner
def scramble(word: np.uint64) -> np.uint64:
    """A bijection of 64-bit words in which every input bit reaches every output bit."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inner
def uniform(state: Words) -> float:
    """A draw from [0, 1)."""
    state[0] += GOLDEN
    return float(scramble(state[0]) >> np.uint64(11)) * 2.0**-53


@inner
def below(state: Words, count: int) -> int:
    """A draw from 0 .. count - 1."""
    return int(uniform(state) * count)
