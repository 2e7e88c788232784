"""From the value of `workers` to the kind of workers that serves it."""

import contextlib
from collections.abc import Callable, Iterator
from multiprocessing.pool import ThreadPool
from typing import Any

from ttopt_nb.runtime.objective import Objective
from ttopt_nb.runtime.processes import can_have_children, pool_of, usable_cores
from ttopt_nb.runtime.workers.base import Workers
from ttopt_nb.runtime.workers.executors import DaskWorkers, ExecutorWorkers, PoolWorkers
from ttopt_nb.runtime.workers.maps import MapWorkers
from ttopt_nb.runtime.workers.task import Task
from ttopt_nb.support.checks import whole_number


def _borrowed(mapper: Callable[..., Any], task: Task) -> Workers:
    """The caller's own workers. `pool.map` stands for the pool, which can do more than map."""
    owner: Any = getattr(mapper, "__self__", None)
    if hasattr(owner, "nthreads"):
        return DaskWorkers(owner.get_executor(pure=False), task, owner)
    if hasattr(getattr(owner, "_client", None), "nthreads"):
        return DaskWorkers(owner, task, owner._client)
    if hasattr(owner, "submit"):
        return ExecutorWorkers(owner, task, getattr(owner, "_max_workers", None), cancels=True)
    if hasattr(owner, "apply_async") and hasattr(owner, "_processes"):
        workers = PoolWorkers(owner, task, owner._processes, cancels=False)
        workers.outlives_ctrl_c = isinstance(owner, ThreadPool)  # a terminal's kills processes
        return workers
    return MapWorkers(mapper, task)


@contextlib.contextmanager
def workers_for(given: Any, objective: Objective) -> Iterator[Workers | None]:
    """None if the calls are to be made here."""
    mapper = getattr(given, "map", given)
    if callable(mapper):
        yield _borrowed(mapper, Task(objective))
        return
    if given is None:
        count = 1
    else:
        count = usable_cores() if given == -1 else whole_number("workers", given)
    if count == 1 or not can_have_children():
        yield None
        return
    with pool_of(count) as pool:
        # loky's thread fails on a cancelled future when its workers are killed.
        workers = ExecutorWorkers(pool, Task(objective), count, cancels=False)
        workers.splits_batches_evenly = True
        workers.outlives_ctrl_c = False  # they are ours to kill
        yield workers
