"""Worker processes that take lambdas, need no `__main__` guard and never outlive their parent."""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Iterator
from typing import Any


def _follow(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def usable_cores() -> int:
    """The cores that this process may use: a scheduler or a container may grant only some."""
    import loky

    return int(loky.cpu_count())


def new_pool(workers: int) -> Any:
    """An executor whose workers keep their numerical libraries to one thread each."""
    import loky

    names = ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"]
    limits = dict.fromkeys(names, "1")
    return loky.ProcessPoolExecutor(
        workers, initializer=_follow, initargs=(os.getpid(),), env=limits
    )


@contextlib.contextmanager
def pool_of(workers: int) -> Iterator[Any]:
    """A pool for one `with` block. Leaving it abandons whatever still runs."""
    pool = new_pool(workers)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)
