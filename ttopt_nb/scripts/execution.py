"""Where runs execute: in this process, in a pool of local processes, or on a Dask cluster."""

import concurrent.futures
import contextlib
import sys
import traceback
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import cloudpickle
import numba
from threadpoolctl import threadpool_limits

from ttopt_nb.runtime.processes import pool_of
from ttopt_nb.scripts.records import Row, checked_result, package_versions


class Call(NamedTuple):
    job: Callable[..., Any]
    arguments: Row
    together: bool = False  # it gets `seeds`, and returns a result for each


class Outcome(NamedTuple):
    results: list[Row]
    versions: dict[str, str]
    failure: str | None = None


def _attempt(call: Call | bytes, threads: int) -> Outcome:
    numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))
    try:
        job, arguments, together = cloudpickle.loads(call) if isinstance(call, bytes) else call
        with threadpool_limits(1, user_api="blas"):
            returned = job(**arguments)
        results = [checked_result(result) for result in (returned if together else [returned])]
        if together and len(results) != len(arguments["seeds"]):
            raise ValueError(f"the job gave {len(results)} results for {arguments['seeds']}")
        return Outcome(results, package_versions())
    except Exception:
        return Outcome([], {}, traceback.format_exc())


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
    except (OSError, ValueError, TypeError) as error:  # TypeError: tls:// without certificates
        raise SystemExit(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        if not client.nthreads():
            print(f"The scheduler at {address} has no workers yet; waiting.", file=sys.stderr)
        yield client.get_executor(pure=False)


def thread_shares(calls: int, processes: int, cores: int) -> list[int]:
    """Each call's threads, such that the calls that run at once never exceed `cores`."""
    each, left_over = divmod(cores, processes)
    if calls > processes:  # any of them may come to run side by side
        return [each] * calls
    return [each + 1] * left_over + [each] * (calls - left_over)


def execute(
    calls: list[Call], processes: int, cores: int, scheduler: str | None
) -> Iterator[tuple[int, Outcome]]:
    """Yield each call's index and outcome as it ends. The processes share `cores` as threads."""
    processes = min(processes, len(calls))
    if processes == 0 or (processes == 1 and scheduler is None):
        for index, call in enumerate(calls):
            yield index, _attempt(call, cores)
        return
    threads = [1] * len(calls) if scheduler else thread_shares(len(calls), processes, cores)
    with _cluster(scheduler) if scheduler else pool_of(processes) as executor:
        # We pickle the call, since Dask would send a method from a user's file by its name alone.
        futures = {
            executor.submit(_attempt, cloudpickle.dumps(call), threads[index]): index
            for index, call in enumerate(calls)
        }
        for future in concurrent.futures.as_completed(futures):
            try:
                outcome = future.result()
            except Exception as error:  # the worker died
                outcome = Outcome([], {}, repr(error))
            yield futures[future], outcome
