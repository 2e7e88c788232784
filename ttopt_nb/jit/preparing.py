"""Compiling the kernels and parts that a run needs, on two cores if there are two."""

import contextlib
import importlib
import pickle
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import numba

from ttopt_nb.jit.cache import is_cached
from ttopt_nb.jit.notice import announce

_HELPER = (
    "import pickle, sys; sys.path[:], requests = pickle.load(sys.stdin.buffer)\n"
    "from ttopt_nb.jit.preparing import fill_the_cache; fill_the_cache(requests)"
)


def _dispatcher_of(function: Any) -> Any:
    return getattr(function, "dispatcher", function)


def fill_the_cache(requests: bytes) -> None:
    for module, name, kinds in pickle.loads(requests):
        _dispatcher_of(getattr(importlib.import_module(module), name)).compile(kinds)


@contextlib.contextmanager
def _compiled_meanwhile(missing: list[tuple[Any, Any]]) -> Iterator[None]:
    """Another process fills the disk cache. Whatever it fails to do is then done here."""
    helper = None
    if missing and numba.config.NUMBA_DEFAULT_NUM_THREADS > 1 and not hasattr(sys, "frozen"):
        announce()
        requests = pickle.dumps(
            [(each.__module__, each.__name__, kinds) for each, kinds in missing]
        )
        streams: Any = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "bufsize": 0}
        with contextlib.suppress(OSError):
            command = [sys.executable, "-c", _HELPER]
            helper = subprocess.Popen(command, stdin=subprocess.PIPE, **streams)
            with helper.stdin or contextlib.nullcontext() as pipe:
                pickle.dump((sys.path, requests), pipe)  # type: ignore[arg-type]
    try:
        yield
        if helper is not None:
            helper.wait()
    finally:
        if helper is not None:
            helper.kill()
            helper.wait()


def prepare(*calls: tuple[Any, ...]) -> None:
    """Each call is a kernel or a part, then arguments like those that it will get.

    A part must be prepared before a kernel comes to call it. Give the slowest to compile first.
    """
    todo = [
        (dispatcher, tuple(map(numba.typeof, arguments)))
        for function, *arguments in calls
        if getattr(dispatcher := _dispatcher_of(function), "signatures", None) == []
    ]
    missing = [request for request in todo if is_cached(*request) is False]
    with _compiled_meanwhile(missing[1::2]):
        for dispatcher, kinds in missing[::2]:
            dispatcher.compile(kinds)
    for dispatcher, kinds in todo:
        dispatcher.compile(kinds)
    for function, *_ in calls:
        getattr(function, "link", lambda: None)()
