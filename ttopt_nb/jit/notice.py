"""Around each compilation: one line on stderr for a whole script, and a pause of the collector."""

import atexit
import contextlib
import functools
import gc
import os
import sys
import tempfile
import uuid
import weakref
from pathlib import Path
from typing import Any

from numba.core import event

NOTICE = "ttopt_nb: compiling kernels, which takes some seconds; later runs load them from disk."
_VARIABLE = "TTOPT_NB_NOTICE"
_NAME, _OWNER = os.environ.get(_VARIABLE) or f"ttopt_nb-{uuid.uuid4().hex}", os.getpid()
FOR_WORKERS = {_VARIABLE: _NAME}  # of a script's processes, the first to make this file speaks
_OURS: weakref.WeakSet[Any] = weakref.WeakSet()


@atexit.register
def _remove_the_file() -> None:
    if _VARIABLE not in os.environ and os.getpid() == _OWNER:
        with contextlib.suppress(OSError):
            Path(tempfile.gettempdir(), _NAME).unlink()


@functools.cache
def announce() -> None:
    with contextlib.suppress(OSError):
        Path(tempfile.gettempdir(), _NAME).touch(exist_ok=False)
        print(NOTICE, file=sys.stderr, flush=True)


class _Listener(event.Listener):
    paused_for = None

    def on_start(self, happening: Any) -> None:
        if (dispatcher := happening.data["dispatcher"]) not in _OURS:
            return
        announce()
        if gc.isenabled():  # it would take a fifth of the time
            gc.disable()
            self.paused_for = dispatcher

    def on_end(self, happening: Any) -> None:
        if happening.data["dispatcher"] is self.paused_for:
            gc.enable()
            self.paused_for = None


event.register("numba:compile", _Listener())


def watch(dispatcher: Any) -> Any:
    _OURS.add(dispatcher)
    return dispatcher
