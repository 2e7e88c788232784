"""What `method="adaptive"` does between passes: choose the subgrid that the next one sweeps."""

import math
from typing import NamedTuple

import numpy as np

from ttopt_nb.draws import below, uniform
from ttopt_nb.grid import Grid, value_at
from ttopt_nb.indices import Chain
from ttopt_nb.jit import Floats, Records, Words, inner, record
from ttopt_nb.memo import Memo, find, key_term


class Tuning(NamedTuple):
    min_rank: int = 1
    max_rank: int = 3
    cont_rank: int = 2
    patience: int = 3
    redraw: float = 0.25
    kick: float = 0.25
    fresh: float = 0.25
    shuffle: bool = True
    far: int = 1
    pattern: float = 1.0
    shrink: float = 0.4
    grow: float = 1.5
    rough: float = 2.0**-14
    passes: int = 1
    whole: int = 8
    longest: int = 100
    drift: bool = True
    farp: float = 0.5


class Planner(NamedTuple):
    tuning: Tuning
    status: Records
    anchor: Floats
    scale: Floats
    centre: Floats
    found: Floats
    leader: Floats
    leader_scale: Floats
    cursor: Floats


def new_planner(dimension: int, tuning: Tuning) -> Planner:
    status = record(
        anchor_score=float, leader_score=float, leading=bool, unfinished=bool, leaping=bool,
        stale=int, age=int, descents=int, nfev_at_start=int, rank=int, base_rank=int, passes=int,
    )
    status['leader_score'] = status['anchor_score'] = math.inf
    return Planner(tuning, status, *np.zeros((7, dimension)))


@inner
def _ends(grid: Grid, variable: int) -> tuple[float, float]:
    if grid.levels[variable] == 0:
        return grid.low[variable], grid.high[variable]
    return 0.0, grid.levels[variable] - 1.0


@inner
def _snap(grid: Grid, variable: int, position: float) -> float:
    first, last = _ends(grid, variable)
    if grid.levels[variable] > 0:
        position = np.rint(position)
    return min(max(position, first), last) + 0.0


@inner
def _anywhere(grid: Grid, variable: int, state: Words) -> float:
    first, last = _ends(grid, variable)
    if grid.levels[variable] > 0:
        return float(below(state, grid.levels[variable]))
    return min(first + uniform(state) * (last - first), last)


@inner
def _finest(grid: Grid, variable: int, position: float) -> float:
    if grid.levels[variable] > 0:
        return 1.0
    return max(abs(position) * 2.0**-52, (grid.high[variable] - grid.low[variable]) * 2.0**-60)


@inner
def _offer(chain: Chain, slot: int, position: float) -> None:
    size = chain.size[slot]
    for digit in range(size):
        if chain.window[slot, digit] == position:
            return
    if size < chain.window.shape[1]:
        chain.window[slot, size] = position
        chain.size[slot] += 1


@inner
def lay_out(grid: Grid, planner: Planner, chain: Chain, state: Words) -> None:
    tuning = planner.tuning
    dimension = len(chain.variable)
    if tuning.shuffle:
        for slot in range(dimension - 1, 0, -1):
            other = below(state, slot + 1)
            chain.variable[slot], chain.variable[other] = chain.variable[other], chain.variable[slot]
    for slot in range(dimension):
        variable = chain.variable[slot]
        levels, centre = grid.levels[variable], planner.centre[variable]
        chain.window[slot, 0], chain.size[slot] = centre, 1
        if 0 < levels <= tuning.whole:
            turn = below(state, levels - 1)
            for digit in range(1, levels):
                chain.window[slot, digit] = (centre + 1 + (digit + turn) % (levels - 1)) % levels
            chain.size[slot] = levels
            continue
        first, last = _ends(grid, variable)
        finest = _finest(grid, variable, centre)
        step = max(planner.scale[variable] * (0.75 + 0.5 * uniform(state)), finest)
        if uniform(state) < 0.5:
            step = -step
        _offer(chain, slot, _snap(grid, variable, centre + step))
        _offer(chain, slot, _snap(grid, variable, centre - step))
        for _ in range(tuning.far):
            if uniform(state) < tuning.farp:
                position = _anywhere(grid, variable, state)
            else:
                near = max(abs(step), (last - first) * 2.0**-10)
                jump = near * ((last - first) / near) ** uniform(state)
                position = _snap(grid, variable, centre + (jump if uniform(state) < 0.5 else -jump))
            _offer(chain, slot, position)


@inner
def _next_unseen(grid: Grid, memo: Memo, cursor: Floats) -> bool:
    while True:
        first = second = np.uint64(0)
        for variable in range(len(cursor)):
            term0, term1 = key_term(variable, value_at(grid, variable, cursor[variable]))
            first, second = first + term0, second + term1
        if find(memo, first, second) < 0:
            return True
        variable = 0
        while cursor[variable] == grid.levels[variable] - 1:
            cursor[variable] = 0.0
            variable += 1
            if variable == len(cursor):
                return False
        cursor[variable] += 1.0


@inner
def _restart(grid: Grid, planner: Planner, memo: Memo, nfev: int, state: Words) -> bool:
    tuning, status = planner.tuning, planner.status[0]
    dimension = len(planner.anchor)
    finite = True
    for variable in range(dimension):
        finite &= grid.levels[variable] > 0
    idle = finite and nfev == status.nfev_at_start and status.descents > 0
    if idle and not _next_unseen(grid, memo, planner.cursor):
        return False
    resume = status.unfinished and (status.descents % 2 == 0)
    fresh = not status.leader_score < math.inf or uniform(state) < tuning.fresh
    certain = below(state, dimension)
    reach = 2.0 ** (-1 - 8 * uniform(state))
    for variable in range(dimension):
        first, last = _ends(grid, variable)
        position, scale = planner.leader[variable], (last - first) * reach
        if idle:
            position = planner.cursor[variable]
        elif resume:
            scale = planner.leader_scale[variable]
        elif fresh:
            position, scale = _anywhere(grid, variable, state), (last - first) / 3
        elif variable == certain or uniform(state) < tuning.kick:
            if 0 < grid.levels[variable] <= tuning.whole:
                position = _anywhere(grid, variable, state)
            else:
                position = _snap(grid, variable, position + scale * (4 * uniform(state) - 2))
        planner.anchor[variable] = planner.centre[variable] = position
        planner.scale[variable] = scale
    status.leading = resume and not idle
    status.anchor_score = status.leader_score if status.leading else math.inf
    status.stale = status.age = 0
    status.leaping = False
    status.base_rank = tuning.min_rank + (status.descents // 2) % tuning.cont_rank
    status.descents += 1
    status.nfev_at_start = nfev
    return True


@inner
def review_pass(
    grid: Grid, planner: Planner, memo: Memo, score: float, nfev: int, state: Words
) -> bool:
    tuning, status = planner.tuning, planner.status[0]
    gained = score < status.anchor_score
    kept = score <= status.anchor_score
    if score < status.leader_score:
        status.leading = True
    resolved, leaping = True, False
    for variable in range(len(planner.anchor)):
        found, anchor = planner.found[variable], planner.anchor[variable]
        centre = found if kept else anchor
        if not 0 < grid.levels[variable] <= tuning.whole:
            first, last = _ends(grid, variable)
            move = abs(found - planner.centre[variable])
            scale = planner.scale[variable]
            if gained and move > 0:
                scale = min(tuning.grow * move, (last - first) / 2) if move < 2 * scale else move / 4
            elif gained or not status.leaping:
                scale *= tuning.shrink
            finest = _finest(grid, variable, centre)
            planner.scale[variable] = max(scale, finest)
            resolved &= scale <= max(finest, 0.0 if status.leading else tuning.rough * (last - first))
            if gained and status.age > 0 and tuning.pattern > 0 and found != anchor:
                centre = _snap(grid, variable, found + tuning.pattern * (found - anchor))
                leaping = True
        planner.centre[variable] = centre
        if kept:
            planner.anchor[variable] = found
        if status.leading:
            planner.leader[variable] = planner.anchor[variable]
            planner.leader_scale[variable] = planner.scale[variable]
    status.leaping = leaping
    status.anchor_score = min(score, status.anchor_score)
    status.age += 1
    status.stale = 0 if gained else status.stale + resolved
    settled = status.stale >= tuning.patience
    if status.leading:
        status.leader_score, status.unfinished = status.anchor_score, not settled
    if settled or status.age >= tuning.longest or not score < math.inf:
        if not _restart(grid, planner, memo, nfev, state):
            return False
    status.rank = min(status.base_rank + status.stale, tuning.max_rank)
    return True


def start_from(grid: Grid, planner: Planner, start: Floats, score: float) -> None:
    status = planner.status[0]
    status.leader_score, status.unfinished = score, True
    planner.leader[:] = start
    planner.leader_scale[:] = np.where(grid.levels == 0, grid.high - grid.low, grid.levels) / 8
