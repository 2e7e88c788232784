"""Climbs: simulated annealing from random points, of which the better half go on for twice as long.

A rugged landscape has many basins, and a search that follows its leader settles on the first.
A climb is cooled several times, each from its best point. Coolings at each *rung* are twice as long
as those below, and one starts whenever two more have ended below it. This is asynchronous
successive halving (Li et al., 2020), which needs no budget.

A move's *loss* is the share of the climb's recent scores that lie between its own and the climb's.
So one temperature suits any objective, and only the order of the values counts.
"""

import math
from typing import NamedTuple

import numpy as np

from ttopt_nb.adaptive.incumbent import Incumbent, challenge
from ttopt_nb.adaptive.window import anywhere, is_finite, is_whole, other_level, snap, span
from ttopt_nb.core.grid import Grid, copy_into
from ttopt_nb.core.queue import Queue, collect, request_point, seek_unseen
from ttopt_nb.jit import inner, part, rare_routine, record, routine
from ttopt_nb.support.arrays import Floats, Ints, Records, Words
from ttopt_nb.support.draws import below, uniform

USUAL_MOVES = 4  # of a round; more are wasted whenever two of them would be taken
_MOVES_PER_LANE = 8  # in a wider round
_HOT, _COLD = 0.07, 0.015  # a cooling's first and last temperature
_SCREENED = 16  # random points, of which a new climb takes the best
_RUNGS, _WAITING = 16, 4  # the best of a rung's ended coolings wait to go on
_RECENT = 64  # scores
_STEP_OCTAVES = 7
_TRIES = 12  # for a move to a new point


class Climbs(NamedTuple):
    status: Records
    lanes: Records  # the climbs that are under way
    current: Floats  # positions, by lane
    best: Floats
    recent: Floats  # scores, by lane
    waiting: Floats  # positions, by rung and place
    waiting_scores: Floats  # NaN where a place is free
    ended: Ints  # by rung: the coolings that no promotion has used up
    moves: Floats  # the positions that await scores
    movers: Ints  # by move: its lane
    scores: Floats
    entries: Ints
    state: Words


def climbs_bytes(dimension: int, width: int) -> int:
    return 8 * dimension * (_RUNGS * _WAITING + 2 * width)


def new_climbs(dimension: int, width: int, whole: int, seed: int) -> Climbs:
    """For rounds of up to `width` moves."""
    status = record(whole=int, first_cooling=int, count=int, made=int, level=float, varied=bool)
    status["whole"], status["level"] = whole, math.nan
    # Many variables take long to settle, and their basins differ little in depth.
    status["first_cooling"] = _SCREENED + min(dimension**2 // 32, 8 * dimension)
    count = max(width // _MOVES_PER_LANE, 1)
    lanes = record(rung=int, moves=int, variable=int, score=float, best_score=float).repeat(count)
    lanes["score"] = lanes["best_score"] = math.inf
    return Climbs(
        status,
        lanes,
        np.zeros((count, dimension)),
        np.zeros((count, dimension)),
        np.empty((count, _RECENT)),
        np.empty((_RUNGS, _WAITING, dimension)),
        np.full((_RUNGS, _WAITING), math.nan),
        np.zeros(_RUNGS, np.int64),
        np.empty((width, dimension)),
        np.empty(width, np.int64),
        np.empty(width),
        np.empty(width, np.int64),
        np.array([seed], np.uint64),
    )


@inner
def _draw_anew(grid: Grid, climbs: Climbs, move: Floats) -> None:
    """While all scores are the same, neighbours often stand alike, as in most feasible designs."""
    status, state = climbs.status[0], climbs.state
    stickiness = 0.0 if status.varied or status.made < _SCREENED else math.sqrt(uniform(state))
    for variable in range(len(move)):
        move[variable] = anywhere(grid, variable, state)
        alike = variable > 0 and grid.levels[variable] == grid.levels[variable - 1]
        if alike and uniform(state) < stickiness:
            move[variable] = snap(grid, variable, move[variable - 1])


@rare_routine
def _change(grid: Grid, climbs: Climbs, move: Floats, variable: int) -> None:
    state = climbs.state
    if is_whole(grid, variable, climbs.status[0].whole):
        move[variable] = other_level(grid, variable, move[variable], state)
        return
    step = span(grid, variable) * 0.5 ** (_STEP_OCTAVES * uniform(state))
    step = max(step, 1.0) if grid.levels[variable] > 0 else step
    move[variable] = snap(grid, variable, move[variable] + (2 * below(state, 2) - 1) * step)


@inner
def _draw_move(grid: Grid, climbs: Climbs, number: int, move: Floats, failures: int) -> None:
    """The variables change in turn. Each failure to make a new point allows more changes."""
    status, lane = climbs.status[0], climbs.lanes[number]
    screening = lane.rung == 0 and lane.moves < _SCREENED
    if screening or not status.varied:
        _draw_anew(grid, climbs, move)
        return
    copy_into(climbs.current[number], move)
    lane.variable = (lane.variable + 1) % len(move)
    _change(grid, climbs, move, lane.variable)
    for _ in range(failures // 3):
        _change(grid, climbs, move, below(climbs.state, len(move)))


@routine
def _judge(climbs: Climbs, number: int, move: Floats, score: float, new: bool) -> None:
    """Metropolis' rule. A point that is not `new` cost no call, and does not count."""
    status, lane, recent = climbs.status[0], climbs.lanes[number], climbs.recent[number]
    taken, known = score <= lane.score, min(lane.moves, _RECENT)
    if not taken and (lane.rung > 0 or lane.moves >= _SCREENED):
        between = uniform(climbs.state)
        for place in range(known):
            between += lane.score < recent[place] <= score
        progress = lane.moves / (status.first_cooling << lane.rung)
        temperature = _HOT * (_COLD / _HOT) ** progress
        taken = uniform(climbs.state) < math.exp(-between / (known + 1) / temperature)
    if new:
        recent[lane.moves % _RECENT] = score
        lane.moves += 1
    if taken:
        lane.score = score
        copy_into(move, climbs.current[number])
    if score <= lane.best_score:
        lane.best_score = score
        copy_into(move, climbs.best[number])


@part
def request_moves(queue: Queue, climbs: Climbs, count: int) -> int:
    """Request up to `count` more moves. On a finite grid, none means that no point is left."""
    status, scores, entries = climbs.status[0], climbs.scores, climbs.entries
    for _ in range(min(count, len(scores) - status.count)):
        move, number, new = climbs.moves[status.count], status.made % len(climbs.lanes), False
        for failures in range(_TRIES + 1):
            if failures < _TRIES:
                _draw_move(queue.grid, climbs, number, move, failures)
            elif is_finite(queue.grid) and seek_unseen(queue):
                copy_into(queue.cursor, move)
            scores[status.count] = math.nan
            new = request_point(queue, move, scores, entries, status.count)
            if new:
                break
            if not math.isnan(scores[status.count]):
                _judge(climbs, number, move, scores[status.count], False)
        if not new:
            break
        climbs.movers[status.count] = number
        status.count, status.made = status.count + 1, status.made + 1
    return status.count


@inner
def _wait(climbs: Climbs, number: int) -> None:
    """A climb whose cooling has ended takes a free place at its rung, or that of a worse one."""
    lane = climbs.lanes[number]
    rung = min(lane.rung, _RUNGS - 1)
    scores, worst = climbs.waiting_scores[rung], 0
    for place in range(_WAITING):
        if math.isnan(scores[place]) or scores[place] > scores[worst]:
            worst = place
    if not scores[worst] < lane.best_score:
        scores[worst] = lane.best_score
        copy_into(climbs.best[number], climbs.waiting[rung, worst])
    climbs.ended[rung] += 1


@rare_routine
def _next_cooling(climbs: Climbs, number: int) -> None:
    """The lane goes to the best climb of the highest rung that is due, or else to a new one."""
    _wait(climbs, number)
    lane = climbs.lanes[number]
    lane.rung, lane.moves, lane.score, lane.best_score = 0, 0, math.inf, math.inf
    for rung in range(_RUNGS - 1, -1, -1):
        scores, best = climbs.waiting_scores[rung], 0
        for place in range(_WAITING):
            if math.isnan(scores[best]) or scores[place] < scores[best]:
                best = place
        if climbs.ended[rung] >= 2:
            climbs.ended[rung] -= 2
            lane.rung, lane.score, lane.best_score = rung + 1, scores[best], scores[best]
            copy_into(climbs.waiting[rung, best], climbs.current[number])
            copy_into(climbs.waiting[rung, best], climbs.best[number])
            scores[best] = math.nan
            return


@part
def collect_moves(queue: Queue, climbs: Climbs, incumbent: Incumbent) -> int:
    """Judge the moves, once all have their scores."""
    status = climbs.status[0]
    collect(queue, climbs.scores, climbs.entries, status.count)
    for row in range(status.count):
        score = climbs.scores[row]
        status.varied |= score != status.level and not math.isnan(status.level)
        status.level = score
        challenge(incumbent, climbs.moves[row], score)
        _judge(climbs, climbs.movers[row], climbs.moves[row], score, True)
    status.count = 0
    for number in range(len(climbs.lanes)):
        if climbs.lanes[number].moves >= status.first_cooling << climbs.lanes[number].rung:
            _next_cooling(climbs, number)
    return status.made
