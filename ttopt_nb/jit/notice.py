"""Around each compilation: one line on stderr for a whole script, and a pause of the collector."""

import functools
import gc
import multiprocessing
import sys
import weakref
from typing import Any

from numba.core import event

NOTICE = "ttopt_nb: compiling kernels, which takes some seconds; later runs load them from disk."
_OURS: weakref.WeakSet[Any] = weakref.WeakSet()


@functools.cache
def announce() -> None:
    if multiprocessing.parent_process() is None:  # a pool's workers would each say it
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
