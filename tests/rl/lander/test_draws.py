"""The lander's random numbers are NumPy's, bit for bit."""

import numba
import numpy as np
import pytest

from ttopt_nb.rl.lander.draws import seed_stream, uniform


@numba.njit
def draws(seed, count):
    stream = np.zeros(4, np.uint64)
    seed_stream(stream, seed)
    return [uniform(stream, 0.0, 1.0) for _ in range(count)]


@pytest.mark.parametrize("seed", [0, 1, 2**19, 2**32 - 1, 2**32, 3**39, 2**63 - 1])
def test_a_seed_gives_numpys_draws(seed):
    assert draws(seed, 500) == np.random.default_rng(seed).random(500).tolist()
