"""Where runs execute: in this process, in a pool of local processes, or on a Dask cluster."""

import concurrent.futures
import contextlib
import sys
import traceback
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numba
from threadpoolctl import threadpool_limits

from ttopt_nb.runtime.processes import pool_of
from ttopt_nb.study.records import Row, package_versions


class Outcome(NamedTuple):
    result: Any
    versions: dict[str, str]
    failure: str | None = None


def _attempt(job: Callable[..., Any], arguments: Row, threads: int) -> Outcome:
    numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))
    try:
        with threadpool_limits(1, user_api="blas"):
            return Outcome(job(**arguments), package_versions())
    except Exception:
        return Outcome(None, {}, traceback.format_exc())


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise SystemExit(
            '--scheduler needs Dask: pip install -e ".[cluster]" in the checkout'
        ) from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise SystemExit(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        if not client.nthreads():
            print(f"The scheduler at {address} has no workers yet; waiting.", file=sys.stderr)
        yield client.get_executor(pure=False)


def thread_shares(calls: int, processes: int, cores: int) -> list[int]:
    """Each call's threads, such that the calls that run at once never exceed `cores`."""
    each, left_over = divmod(cores, processes)
    # With more calls than processes, any of them may come to run side by side.
    return [each + (calls == processes and index < left_over) for index in range(calls)]


def execute(
    job: Callable[..., Any], calls: list[Row], processes: int, cores: int, scheduler: str | None
) -> Iterator[tuple[int, Outcome]]:
    """Yield each call's index and outcome as it ends. The processes share `cores` as threads."""
    processes = min(processes, len(calls))
    if processes == 0 or (processes == 1 and scheduler is None):
        for index, arguments in enumerate(calls):
            yield index, _attempt(job, arguments, cores)
        return
    threads = [1] * len(calls) if scheduler else thread_shares(len(calls), processes, cores)
    with _cluster(scheduler) if scheduler else pool_of(processes) as executor:
        futures = {
            executor.submit(_attempt, job, arguments, threads[index]): index
            for index, arguments in enumerate(calls)
        }
        for future in concurrent.futures.as_completed(futures):
            try:
                outcome = future.result()
            except Exception as error:  # the worker died
                outcome = Outcome(None, {}, repr(error))
            yield futures[future], outcome
