"""Our own ways to compile where Numba is as we know it, and otherwise its public ones.

The public ways give the same results. They take longer to compile, and do so in every process.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import register_jitable

_TRIED = (0, 61), (0, 68)


def _inline_publicly(function: Any, fastmath: set[str], attributes: tuple[str, ...]) -> Any:
    return register_jitable(error_model="numpy", fastmath=fastmath or False)(function)


inlined: Callable[..., Any] = _inline_publicly
separate: Callable[..., Any] = lambda function, jit: inlined(function, set(), ())  # noqa: E731
attach_cache: Callable[[Any], None] = lambda dispatcher: None  # noqa: E731
is_cached: Callable[[Any, Any], bool | None] = lambda dispatcher, kinds: None  # noqa: E731

try:
    if _TRIED[0] <= numba.version_info.short <= _TRIED[1]:
        from ttopt_nb.jit import cache, inlining

        inlined, separate = inlining.inlined, inlining.separate
        attach_cache, is_cached = cache.attach, cache.is_cached
except (ImportError, AttributeError):
    pass
