"""A disk cache that follows a kernel's code and all that it imports, but not their comments.

Numba's own watches the kernel's file alone, which leaves callers of an edited function stale.
"""

import contextlib
from pathlib import Path
from typing import Any

from numba.core import caching

from ttopt_nb.jit.code_digest import file_digest

_load_index = caching.IndexDataCacheFile._load_index


class _Index(caching.IndexDataCacheFile):
    def _load_index(self) -> dict[Any, str]:
        # A stale index may name a class that has gone; that is a miss like any other.
        with contextlib.suppress(AttributeError, ImportError):
            return dict(_load_index(self))
        return {}


def attach(dispatcher: Any) -> None:
    function = dispatcher.py_func
    # RuntimeError: there is no writable folder. Each process then compiles for itself.
    with contextlib.suppress(RuntimeError, OSError, AttributeError):
        cache, source = caching.FunctionCache(function), Path(function.__code__.co_filename)
        # Numba's name for the files has the line number, which a new comment would change.
        name = f"{source.stem}.{function.__name__}.{cache._impl.filename_base.split('.')[-1]}"
        cache._cache_file = _Index(cache._cache_path, name, file_digest(source))
        dispatcher._cache = cache


def is_cached(dispatcher: Any, kinds: tuple[Any, ...]) -> bool | None:
    """None if it has no cache."""
    if not isinstance(index := getattr(dispatcher._cache, "_cache_file", None), _Index):
        return None
    return any(key[0] == kinds for key in index._load_index())
