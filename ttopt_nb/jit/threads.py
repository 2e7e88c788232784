"""What every `prange` loop shares: a queue for its threads, and a lock around the loop."""

import contextlib
import os
import sys
import threading
from typing import Any

import numba
from numba import types
from numba.extending import intrinsic

# Numba's workqueue layer aborts the process if two threads open parallel regions at once.
PARALLEL_REGION = threading.Lock()
_forked_from_openmp = False


def _after_fork() -> None:
    global _forked_from_openmp
    with contextlib.suppress(ValueError):  # no layer has started
        _forked_from_openmp = numba.threading_layer() == "omp" or PARALLEL_REGION.locked()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_after_fork)


def usable_threads() -> int:
    """GNU OpenMP kills a forked child that opens a parallel region."""
    return 1 if _forked_from_openmp else int(numba.get_num_threads())


@intrinsic
def take_ticket(typing_context: Any, counter: Any) -> Any:
    """Return `counter[0]` and add one to it, atomically."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        cell = context.make_array(counter)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", cell, context.get_constant(types.int64, 1), "monotonic")

    return types.int64(counter), generate
