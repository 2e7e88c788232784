"""Short names for the kinds of array, for type annotations in every layer."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Words = NDArray[np.uint64]
Records = Any  # from `jit.record`: the mutable scalars of a kernel
