"""What every `prange` loop shares: a queue for its threads, and a lock around the loop."""

import threading
from typing import Any

from numba import types
from numba.extending import intrinsic

# Numba's workqueue layer aborts the process if two threads open parallel regions at once.
PARALLEL_REGION = threading.Lock()


@intrinsic
def take_ticket(typing_context: Any, counter: Any) -> Any:
    """Return `counter[0]` and add one to it, atomically."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        cell = context.make_array(counter)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", cell, context.get_constant(types.int64, 1), "monotonic")

    return types.int64(counter), generate
