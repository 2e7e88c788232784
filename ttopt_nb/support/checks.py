"""Validation of what callers pass in and of what their objectives return."""

import math
import reprlib
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

from ttopt_nb.support.jit import Floats

ENGINES = ("fastest", "planar", "mujoco", "gymnasium")  # here, so that a parser loads no simulator


def whole_number(name: str, value: Any, minimum: int = 1) -> int:
    """`value` as an int; a float such as 1e5 passes."""
    whole = isinstance(value, Integral) or (
        isinstance(value, Real) and math.isfinite(value) and value == math.floor(value)
    )
    if not whole or isinstance(value, bool) or value < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, got {value!r}")
    return int(value)


def one_of(name: str, value: Any, choices: Iterable[str]) -> str:
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
    return value


def real_values(returned: Any, count: int) -> Floats:
    """What an objective gave for `count` points, as a new (count,) array."""
    try:
        values = np.asarray(returned)
        if values.dtype.kind == "O":  # Fraction, Decimal or a huge int; float() refuses None
            values = np.array([float(value) for value in values.flat]).reshape(values.shape)
    except (TypeError, ValueError):
        values = None
    real = values is not None and values.dtype.kind in "fiub"
    if values is not None and real and values.size == count == max(values.shape, default=1):
        return values.astype(np.float64).reshape(count)
    expected = "one real number" if count == 1 else f"{count} real numbers, one for each point"
    if values is not None and real:
        raise ValueError(f"the objective gave shape {values.shape}; expected {expected}")
    kind = "complex" if values is not None and values.dtype.kind == "c" else type(returned).__name__
    raise TypeError(f"the objective gave {reprlib.repr(returned)} ({kind}); expected {expected}")
