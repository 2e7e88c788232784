"""Calling a Python objective on a block: point by point, at once, or through workers."""

import contextlib
import functools
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ttopt_nb.jit import Floats
from ttopt_nb.runtime.processes import can_have_children, pool_of, portable_errors, usable_cores
from ttopt_nb.space import Decoder
from ttopt_nb.support.checks import real_values, whole_number

# Yields a block's values in order, as soon as each is known: single floats, or arrays of several.
Evaluate = Callable[[Floats], Iterator[Any]]


def _call(fun: Callable[..., Any], args: tuple[Any, ...], decoder: Any, x: Floats) -> Any:
    """Checked here, so that a reused output buffer is copied before the next call."""
    returned = fun(x.copy() if decoder is None else decoder(x), *args)
    if x.ndim == 2:
        return real_values(returned, len(x))
    return returned if isinstance(returned, float) else real_values(returned, 1)[0]


def _through(
    mapper: Callable[..., Any], call: Any, pieces: int | None, points: Floats
) -> Iterator[Any]:
    items = list(points if pieces is None else np.array_split(points, min(pieces, len(points))))
    count = 0
    for count, values in enumerate(mapper(functools.partial(portable_errors, call), items), 1):
        if count <= len(items):
            yield values
    if count != len(items):
        raise ValueError(f"workers gave {count} results for {len(items)} calls")


def _map_on_dask(client: Any, call: Any, items: list[Floats]) -> Iterator[Any]:
    """A `Client`'s own `map` returns futures, and would answer a repeat from its cache."""
    from distributed import wait

    futures = client.map(call, items, pure=False)
    try:
        wait(futures)
        finished = next((i for i, f in enumerate(futures) if f.status != "finished"), len(items))
        yield from client.gather(futures[:finished])
        yield from (future.result() for future in futures[finished:])
    except BaseException:
        client.cancel(futures)
        raise


def worker_count(workers: Any) -> int:
    """How many calls can run at once; 1 if an executor does not tell."""
    if hasattr(client := getattr(workers, "_client", workers), "nthreads"):  # Dask
        return max(sum(client.nthreads().values()), 1)
    if callable(getattr(workers, "map", workers)):
        owner = getattr(workers, "__self__", workers)
        return int(getattr(owner, "_max_workers", None) or getattr(owner, "_processes", None) or 1)
    if workers is None:
        return 1
    count = usable_cores() if workers == -1 else whole_number("workers", workers)
    return count if can_have_children() else 1


@contextlib.contextmanager
def evaluator(
    fun: Callable[..., Any],
    args: tuple[Any, ...],
    decoder: Decoder | None,
    batched: bool,
    workers: Any,
) -> Iterator[Evaluate]:
    call = functools.partial(_call, fun, args, decoder)
    mapper = getattr(workers, "map", workers)
    if hasattr(client := getattr(mapper, "__self__", None), "gather"):
        mapper = functools.partial(_map_on_dask, client)
    if callable(mapper):  # it may have any number of workers, so each point is a piece
        yield functools.partial(_through, mapper, call, sys.maxsize if batched else None)
        return
    count = worker_count(workers)
    if count > 1:
        with pool_of(count) as pool:
            yield functools.partial(_through, pool.map, call, count if batched else None)
    else:
        yield lambda points: (call(x) for x in ([points] if batched else points))
