"""Worker processes that take lambdas, need no `__main__` guard and never outlive their parent."""

import contextlib
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from typing import Any


def _follow(parent: int, prepare: Callable[[], None] | None) -> None:
    import psutil

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means

    def watch() -> None:
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(parent)  # on Windows, an orphan keeps its parent's number
            while os.getppid() == parent if os.name == "posix" else process.is_running():
                time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    if prepare is not None:
        prepare()


def usable_cores() -> int:
    """The cores that this process may use: a scheduler or a container may grant only some."""
    import loky

    return int(loky.cpu_count())


def can_have_children() -> bool:
    """False in a worker of a `multiprocessing.Pool`."""
    return not multiprocessing.current_process().daemon


def _survives_pickling(error: Exception) -> bool:
    import cloudpickle

    lenient = not {"loky", "distributed"}.isdisjoint(sys.modules)  # they send with cloudpickle
    try:
        return str(pickle.loads((cloudpickle if lenient else pickle).dumps(error))) == str(error)
    except Exception:
        return False


def portable(error: Exception) -> Exception:
    """In a worker: an exception that cannot cross to the parent would break the pool."""
    if multiprocessing.parent_process() is None or _survives_pickling(error):  # or in a thread
        return error
    story = "".join(traceback.format_exception(error))
    return RuntimeError(f"{type(error).__name__}: {error}\n\nIn a worker:\n{story}")


def portable_errors(call: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return call(*arguments)
    except Exception as error:
        if (own := portable(error)) is error:
            raise
        raise own from None


def new_pool(workers: int, prepare: Callable[[], None] | None = None) -> Any:
    """An executor whose workers' numerical libraries take one thread, unless the user set more."""
    import loky

    # OpenBLAS and MKL follow OpenMP's setting where they have none of their own.
    limits = {"OMP_NUM_THREADS": os.environ.get("OMP_NUM_THREADS") or "1"}
    return loky.ProcessPoolExecutor(
        workers, initializer=_follow, initargs=(os.getpid(), prepare), env=limits
    )


@contextlib.contextmanager
def pool_of(workers: int) -> Iterator[Any]:
    """A pool for one `with` block. Leaving it abandons whatever still runs."""
    pool = new_pool(workers)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)
