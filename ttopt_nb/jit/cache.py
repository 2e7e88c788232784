"""A disk cache that follows a kernel's code and all that it imports, but not their comments.

Numba's own watches the kernel's file alone, which leaves callers of an edited function stale.
The cache only saves time: whatever cannot be read or written is compiled again.
"""

import contextlib
from pathlib import Path
from typing import Any

from numba.core import caching

from ttopt_nb.jit.code_digest import file_digest


class _CacheFiles(caching.IndexDataCacheFile):
    def _load_index(self) -> dict[Any, str]:
        try:
            return dict(super()._load_index())
        except Exception:  # a damaged pickle may raise anything; a stale one names lost classes
            return {}

    def load(self, key: Any) -> Any:
        try:
            stamp, stored_key, code = super().load(key)
        except Exception:
            return None
        # Numba writes the index first. After a kill or a full disk, it may name older code.
        return code if (stamp, stored_key) == (self._source_stamp, key) else None

    def save(self, key: Any, code: Any) -> None:
        with contextlib.suppress(OSError):
            super().save(key, (self._source_stamp, key, code))


class _Cache(caching.FunctionCache):
    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):  # Numba first tries the folder with an empty file
            super().save_overload(signature, compiled)


def attach_cache(dispatcher: Any) -> None:
    function = dispatcher.py_func
    source = Path(function.__code__.co_filename)
    try:
        cache, stamp = _Cache(function), file_digest(source)
    except (RuntimeError, OSError):  # no folder is writable, so each process compiles for itself
        return
    # Numba's name for the files has the line number, which a new comment would change.
    python = cache._impl.filename_base.split(".")[-1]
    name = f"{source.stem}.{function.__name__}.{python}"
    cache._cache_file = _CacheFiles(cache._cache_path, name, stamp)
    dispatcher._cache = cache


def is_cached(dispatcher: Any, kinds: tuple[Any, ...]) -> bool | None:
    """Whether the disk has its code for these types of arguments. None if it has no cache."""
    if not isinstance(dispatcher._cache, _Cache):
        return None
    return any(key[0] == kinds for key in dispatcher._cache._cache_file._load_index())
