"""The crowd: the best point of each of many niches, and their children.

On a rugged landscape one leader stalls, and a plain population becomes copies of it. Here a point
stays only while no better one is near, so many basins keep improving side by side. Every part of
the search hands its finds to the crowd, which thus also knows the best point so far.
"""

import math
from typing import NamedTuple

import numpy as np

from ttopt_nb.adaptive.queue import Queue, collect, request_point, seek_unseen
from ttopt_nb.adaptive.window import anywhere, is_finite, is_whole, other_level, snap, span
from ttopt_nb.support.draws import below, uniform
from ttopt_nb.support.jit import (
    Floats,
    Ints,
    Records,
    Words,
    inner,
    rare_routine,
    record,
    routine,
)
from ttopt_nb.tt.grid import LABELS, Grid

SIZE, USUAL_BROOD = 64, 16
_NICHE = 0.15  # its radius, as a share of the variables
_FAR = 0.25  # of its range: a variable that differs by this much counts in full
_FOUNDERS = 2 * SIZE  # random children before any has a parent
_CROSSOVER = 0.3
_STEP_OCTAVES = 7
_TRIES = 12  # for a child that is new


class Crowd(NamedTuple):
    status: Records
    members: Floats  # positions
    scores: Floats  # by member
    ranking: Ints  # the first `count` are the members, best first; the rest are free
    children: Floats
    mothers: Ints
    child_scores: Floats
    entries: Ints
    state: Words


def new_crowd(dimension: int, size: int, brood: int, whole: int, seed: int) -> Crowd:
    status = record(whole=int, count=int, born=int, brood=int, records=int)
    status["whole"] = whole
    return Crowd(
        status,
        np.empty((size, dimension)),
        np.full(size, math.inf),
        np.arange(size),
        np.empty((brood, dimension)),
        np.zeros(brood, np.int64),
        np.empty(brood),
        np.empty(brood, np.int64),
        np.array([seed], np.uint64),
    )


@inner
def best_score(crowd: Crowd) -> float:
    return crowd.scores[crowd.ranking[0]]


@inner
def _is_near(grid: Grid, first: Floats, second: Floats) -> bool:
    room = _NICHE * len(first)
    for variable in range(len(first)):
        if first[variable] != second[variable]:
            apart = abs(first[variable] - second[variable]) / (_FAR * span(grid, variable))
            room -= 1.0 if grid.kind[variable] == LABELS else min(apart, 1.0)
            if room < 0:
                return False
    return True


@routine
def admit(grid: Grid, crowd: Crowd, positions: Floats, score: float) -> None:
    """Let a point in unless a better one is near, and drop the worse ones that are."""
    status, ranking, scores = crowd.status[0], crowd.ranking, crowd.scores
    if not score < (scores[ranking[-1]] if status.count == len(ranking) else math.inf):
        return
    place = 0
    while place < status.count and scores[ranking[place]] < score:
        if _is_near(grid, crowd.members[ranking[place]], positions):
            return
        place += 1
    status.records += score < best_score(crowd)
    kept = place
    for rank in range(place, status.count):
        if not _is_near(grid, crowd.members[ranking[rank]], positions):
            ranking[kept], ranking[rank] = ranking[rank], ranking[kept]
            kept += 1
    kept = min(kept, len(ranking) - 1)
    member = ranking[kept]
    for rank in range(kept, place, -1):
        ranking[rank] = ranking[rank - 1]
    ranking[place], scores[member], status.count = member, score, kept + 1
    for variable in range(len(positions)):
        crowd.members[member, variable] = positions[variable]


@inner
def draw_member(crowd: Crowd, state: Words) -> int:
    """The better ones more often: half of the draws fall on the best quarter."""
    return crowd.ranking[int(crowd.status[0].count * uniform(state) ** 2)]


@rare_routine
def _mutate(grid: Grid, crowd: Crowd, child: Floats) -> None:
    state = crowd.state
    variable = below(state, len(child))
    if is_whole(grid, variable, crowd.status[0].whole):
        child[variable] = other_level(grid, variable, child[variable], state)
        return
    step = span(grid, variable) * 0.5 ** (_STEP_OCTAVES * uniform(state))
    step = max(step, 1.0) if grid.levels[variable] > 0 else step
    child[variable] = snap(grid, variable, child[variable] + (2 * below(state, 2) - 1) * step)


@inner
def _conceive(grid: Grid, crowd: Crowd, child: Floats, failures: int) -> None:
    """Each failure to make a new point allows more changes."""
    status, state = crowd.status[0], crowd.state
    if status.born < _FOUNDERS or status.count == 0:
        for variable in range(len(child)):
            child[variable] = anywhere(grid, variable, state)
        return
    crowd.mothers[status.brood] = draw_member(crowd, state)
    mother = crowd.members[crowd.mothers[status.brood]]
    father = crowd.members[draw_member(crowd, state)]
    crossed = uniform(state) < _CROSSOVER
    for variable in range(len(child)):
        child[variable] = (father if crossed and uniform(state) < 0.5 else mother)[variable]
    for _ in range((not crossed) + failures // 3):
        _mutate(grid, crowd, child)
    while uniform(state) < (0.2 if crossed else 0.5):
        _mutate(grid, crowd, child)


@routine
def breed(queue: Queue, crowd: Crowd, count: int) -> None:
    """Request up to `count` more children. On a finite grid, none means that none is left."""
    status, scores, entries = crowd.status[0], crowd.child_scores, crowd.entries
    for _ in range(min(count, len(scores) - status.brood)):
        child, new = crowd.children[status.brood], False
        for failures in range(_TRIES + 1):
            if failures < _TRIES:
                _conceive(queue.grid, crowd, child, failures)
            elif is_finite(queue.grid) and seek_unseen(queue):
                for variable in range(len(child)):
                    child[variable] = queue.cursor[variable]
            new = request_point(queue, child, scores, entries, status.brood)
            if new:
                break
        if not new:
            return
        status.born += 1
        status.brood += 1


@inner
def raise_brood(queue: Queue, crowd: Crowd) -> None:
    """Take in the children, once all have their scores."""
    status = crowd.status[0]
    collect(queue, crowd.child_scores, crowd.entries, status.brood)
    for child in range(status.brood):
        positions, score, mother = (
            crowd.children[child],
            crowd.child_scores[child],
            crowd.mothers[child],
        )
        # Most children stay near a better mother, which spares the search through all members.
        if score <= crowd.scores[mother] or not _is_near(
            queue.grid, crowd.members[mother], positions
        ):
            admit(queue.grid, crowd, positions, score)
    status.brood = 0
