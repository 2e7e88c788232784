"""Check a run's options and allocate everything that it will need."""

from typing import Any

import numpy as np

from ttopt_nb.grid import Grid, point_count
from ttopt_nb.indices import (
    RIGHT,
    digit_counts,
    index_set_bytes,
    new_index_sets,
    quantized_chain,
    window_chain,
)
from ttopt_nb.jit import record
from ttopt_nb.ledger import Ledger
from ttopt_nb.memo import CAPACITY, new_memo
from ttopt_nb.planner import Tuning, new_planner
from ttopt_nb.sweep import Block, Search

MEMORY_LIMIT = 4 * 2**30  # bytes of blocks and index sets; the memo has its own cap
_PAPER_RANK, _PAPER_BASE = 4, 2
_SMALL_BYTES, _LINE_BYTES = 2**14, 128


def _with_own_cache_lines(value: Any) -> Any:
    """Pad small arrays, which NumPy packs tightly: threads slow each other on a shared line."""
    if isinstance(value, tuple):
        return type(value)(*map(_with_own_cache_lines, value))
    if value.nbytes > _SMALL_BYTES:
        return value
    buffer = np.empty(value.nbytes + 2 * _LINE_BYTES, np.uint8)
    padded = np.ndarray(value.shape, value.dtype, buffer, _LINE_BYTES)
    padded[...] = value
    return padded


def new_search(
    grid: Grid,
    ledger: Ledger,
    *,
    adaptive: bool,
    budget: int,
    remembered: int,
    rank: int | None,
    base: int | None,
    extra_rows: int,
    seed: int,
    tuning: Tuning,
) -> Search:
    dimension = len(grid.low)
    if adaptive:
        if rank is not None:
            tuning = tuning._replace(min_rank=rank, max_rank=rank)
        if base is not None:
            tuning = tuning._replace(whole=base, jumps=max(base - 3, 0))
        rank, size = tuning.max_rank, max(tuning.whole, 3)
        size = min(size, int(grid.levels.max())) if grid.levels.all() else size
        modes = dimension
    else:
        rank, base = rank or _PAPER_RANK, min(base or _PAPER_BASE, max(int(grid.levels.max()), 2))
        modes, size = int(digit_counts(grid.levels, base).sum()), base
    most_rows = int(min(rank + extra_rows, point_count(grid)))
    cells = most_rows * size * most_rows
    points = min(cells, budget)
    needed = index_set_bytes(modes, most_rows, dimension) + 8 * (
        5 * cells + (dimension + 2) * points + adaptive * dimension * size
    )
    if needed > MEMORY_LIMIT:
        raise MemoryError(
            f"{dimension} variables at rank {rank} with modes of size {size} need "
            f"{needed / 2**30:.3g} GiB; the limit is {MEMORY_LIMIT // 2**30} GiB. "
            "Lower rank, extra_rows or base."
        )
    chain = window_chain(dimension, size) if adaptive else quantized_chain(grid.levels, size)

    status = record(
        adaptive=bool,
        budget=int,
        rank=int,
        extra_rows=int,
        side=int,  # the index sets that this pass rebuilds
        mode=int,
        unfolded_slot=int,
        cells=int,
        asked=int,
        told=int,
        nit=int,
        stop=int,
    )
    status["adaptive"], status["budget"] = adaptive, budget
    status["rank"], status["extra_rows"] = min(rank, most_rows), min(extra_rows, most_rows)
    status["side"], status["mode"], status["unfolded_slot"] = RIGHT, modes - 1, -1
    block = Block(
        points=np.empty((points, dimension)),
        values=np.empty(points),
        cells=np.empty(points, np.int64),
        entries=np.empty(cells, np.int64),
        scores=np.empty(cells),
        weights=np.empty(cells),
        order=np.empty(cells, np.int64),
        columns=np.empty((most_rows, most_rows * size)),
        rows=np.empty(most_rows, np.int64),
    )
    spare = cells if adaptive else 1  # a whole block enters the memo before its scores do
    search = Search(
        status,
        grid,
        chain,
        new_index_sets(modes, most_rows, dimension),
        block,
        ledger,
        new_memo(max(min(remembered + spare, CAPACITY), spare)),
        new_planner(dimension, tuning),
        np.array([seed], np.uint64),
    )
    return _with_own_cache_lines(search)
