"""Validation of what callers pass in and of what their objectives return."""

import contextlib
import inspect
import math
import reprlib
import sys
import warnings
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

from ttopt_nb.support.arrays import Floats

# Here, so that a parser loads no simulator.
ENGINES = ("fastest", "planar32", "planar", "mujoco", "gymnasium")
MEMORY_LIMIT = 4 * 2**30  # bytes of blocks, index sets or cores; the memo has its own cap


def whole_number(name: str, value: Any, minimum: int = 1) -> int:
    """`value` as an int; a float such as 1e5 passes, and so does a 0-d array."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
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


def warn(message: str) -> None:
    """From the line at which the caller entered the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in (
        "ttopt_nb",
        "contextlib",
        "",
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)


def require_memory(needed: float, subject: str, advice: str) -> None:
    if needed > MEMORY_LIMIT:
        raise MemoryError(
            f"{subject} would need {needed / 2**30:.3g} GiB; the limit is "
            f"{MEMORY_LIMIT // 2**30} GiB. {advice}"
        )


def _clamped(number: Any) -> float:
    try:
        return float(number)
    except OverflowError:  # a huge int is finite, and keeps its rank
        return sys.float_info.max if number > 0 else -sys.float_info.max


def _without_tensors(returned: Any) -> Any:
    """Python numbers in place of tensors, at any depth of lists."""
    if isinstance(returned, list | tuple):
        return [_without_tensors(part) for part in returned]
    return returned.tolist() if hasattr(returned, "tolist") else returned


def as_array(returned: Any) -> Any:
    """Masked values become NaN, and number types that NumPy does not know become float64."""
    if isinstance(returned, list | tuple) and any(map(np.ma.is_masked, returned)):
        returned = np.ma.stack(returned)
    try:
        values = np.asarray(returned)
    except (TypeError, RuntimeError):  # a tensor is bfloat16, has a gradient or is on a GPU
        values = np.asarray(_without_tensors(returned))
    if values.dtype.kind == "O":  # Fraction, Decimal or a huge int; float() refuses None
        values = np.array([_clamped(value) for value in values.flat]).reshape(values.shape)
    elif values.dtype.kind == "V" and np.can_cast(values.dtype, np.float64):  # bfloat16
        values = values.astype(np.float64)
    return np.where(returned.mask, np.nan, values) if np.ma.is_masked(returned) else values


def real_values(returned: Any, count: int, source: str = "the objective") -> Floats:
    """What an objective gave for `count` points, as a new (count,) array."""
    if type(returned) is np.ndarray and returned.shape == (count,) and returned.dtype.kind == "f":
        return returned.astype(np.float64)
    try:
        values = as_array(returned)
    except (TypeError, ValueError, AttributeError, RuntimeError):
        values = None
    real = values is not None and values.dtype.kind in "fiub"
    if values is not None and real and values.size == count == max(values.shape, default=1):
        return values.astype(np.float64).reshape(count)
    expected = "one real number" if count == 1 else f"{count} real numbers, one for each point"
    if values is not None and real:
        raise ValueError(f"{source} gave shape {values.shape}; expected {expected}")
    kind = "complex" if values is not None and values.dtype.kind == "c" else type(returned).__name__
    raise TypeError(f"{source} gave {reprlib.repr(returned)} ({kind}); expected {expected}")


def finite_number(name: str, value: Any) -> float:
    with contextlib.suppress(TypeError, ValueError):
        if np.ndim(value) == 0 and abs(number := real_values(value, 1)[0]) < sys.float_info.max:
            return float(number)
    raise ValueError(f"{name} must be a finite number, got {reprlib.repr(value)}")
