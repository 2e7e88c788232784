"""Cross passes: the published sweep at a real rank, back and forth along one order of variables.

Where neighbours in that order are coupled, maxvol keeps one row for each way in which a prefix can
meet its suffix, and finds what no local move does. Once its passes gain nothing, it restarts.
"""

import math
from typing import NamedTuple

import numpy as np

from ttopt_nb.adaptive.incumbent import Incumbent, challenge
from ttopt_nb.adaptive.linkage import (
    LEARNED,
    LEARNING,
    SCATTERED,
    SURVEYING,
    Linkage,
    investigate,
    new_linkage,
)
from ttopt_nb.adaptive.window import anywhere, is_whole, offer, offer_every_level
from ttopt_nb.core.queue import Queue, collect
from ttopt_nb.jit import inner, part, record
from ttopt_nb.support.arrays import Floats, Ints, Records
from ttopt_nb.tt.seeding import seed_at_random
from ttopt_nb.tt.sweep import Sweep, advance, at_end, best_cell, cell_positions, request_block

_FEWEST_SURVEYED, _MOST_SURVEYED = 20, 5000  # variables; ordering more takes too long
_MOST_IDLE_PASSES = 2  # without a gain


class CrossPasses(NamedTuple):
    status: Records
    sweep: Sweep
    entries: Ints
    linkage: Linkage
    found: Floats


def new_cross(sweep: Sweep, whole: int, learning: bool) -> CrossPasses:
    dimension = len(sweep.grid.low)
    status = record(whole=int, starts=int, idle_passes=int, pass_score=float, reordered=bool)
    status["whole"] = whole
    linkage = new_linkage(dimension, learning and _FEWEST_SURVEYED <= dimension <= _MOST_SURVEYED)
    return CrossPasses(
        status, sweep, np.empty(len(sweep.scores), np.int64), linkage, np.empty(dimension)
    )


@inner
def _restart(cross: CrossPasses, incumbent: Incumbent) -> None:
    """The first start is at random, as the paper's is. Later ones keep the best point."""
    status, sweep, linkage = cross.status[0], cross.sweep, cross.linkage
    grid, chain, state = sweep.grid, sweep.chain, sweep.state
    for slot in range(len(chain.variable)):
        variable = linkage.order[slot] if linkage.status[0].phase == LEARNED else slot
        chain.variable[slot], chain.size[slot] = variable, 1
        whole = is_whole(grid, variable, status.whole)
        kept = incumbent.status[0].gains > 0 and (status.starts > 0 or not whole)
        chain.window[slot, 0] = (
            incumbent.positions[variable] if kept else anywhere(grid, variable, state)
        )
        if whole:
            offer_every_level(chain, slot, grid.levels[variable], state)
        else:
            offer(chain, slot, anywhere(grid, variable, state))
        cross.found[slot] = 0.0
    seed_at_random(sweep, cross.found)
    status.starts, status.idle_passes = status.starts + 1, 0
    status.pass_score = math.inf


@inner
def _review_block(cross: CrossPasses, incumbent: Incumbent) -> bool:
    """Hand in the best point if it is a record. False once a restart is due."""
    status, sweep = cross.status[0], cross.sweep
    best = best_cell(sweep)
    score = sweep.scores[best]
    if score < incumbent.status[0].score:
        cell_positions(sweep, best, cross.found)
        challenge(incumbent, cross.found, score)
    if at_end(sweep):
        status.idle_passes = 0 if score < status.pass_score else status.idle_passes + 1
        status.pass_score = score
    return status.idle_passes < _MOST_IDLE_PASSES


@inner
def collect_cross(queue: Queue, cross: CrossPasses) -> None:
    collect(queue, cross.sweep.scores, cross.entries, cross.sweep.status[0].cells)
    collect(queue, cross.linkage.scores, cross.linkage.entries, len(cross.linkage.scores))


@part
def step_cross(queue: Queue, cross: CrossPasses, incumbent: Incumbent) -> int:
    """Request the next probes or block; returns the cells of the block."""
    status, sweep, known = cross.status[0], cross.sweep, cross.linkage.status[0]
    if known.phase == SCATTERED:
        known.phase = LEARNING
    if known.phase == SURVEYING or known.phase == LEARNING:
        investigate(queue, cross.linkage, sweep.state)
        # Where rounds count for more than calls, the given order gets its chance meanwhile.
        if queue.status[0].batch_size == 0:
            return 0
    reordered = known.phase == LEARNED and not status.reordered
    if status.starts > 0 and _review_block(cross, incumbent) and not reordered:
        advance(sweep, 0.0)
    else:
        status.reordered = known.phase == LEARNED
        _restart(cross, incumbent)
    request_block(queue, sweep, cross.entries)
    return sweep.status[0].cells
