"""What `method="adaptive"` does between passes. docs/method.md gives the reasons.

A *pattern search*, after Hooke and Jeeves, is a series of passes, each over a window around the
last one's best point (the *anchor*), with steps that shrink until nothing is gained. The *leader*
is the best anchor so far. As in iterated local search, a search begins from the leader, either
perturbed and at rank 1, or in place with one *deep* pass at a higher rank. Only comparisons of
scores steer any of this.
"""

import math
from typing import NamedTuple

import numpy as np

from ttopt_nb.adaptive.tuning import Tuning
from ttopt_nb.adaptive.window import (
    anywhere,
    finest_step,
    is_finite,
    is_whole,
    offer,
    offer_every_level,
    offer_steps,
    other_level,
    shuffle_slots,
    snap,
    span,
)
from ttopt_nb.core.grid import Grid, copy_into
from ttopt_nb.jit import inner, record
from ttopt_nb.support.arrays import Floats, Records, Words
from ttopt_nb.support.draws import below, uniform
from ttopt_nb.tt.index_sets import Chain

_SHRINK, _GROW = 0.4, 1.5  # of a variable's step, after it stayed or moved
_FIRST_REACH = 1 / 3  # the first search's first step, as a share of the range
_REACH_OCTAVES = 9  # other pattern searches draw theirs from half the range down
_TRAILING_DETAIL = 2.0**-5  # of the first step: a search that trails the leader ends here
_TRAILING_PASSES, _LEADING_PASSES = 100, 5000
_MOST_PERTURBED, _MOST_REDRAWN = 0.5, 0.04  # shares of the variables
JUMP = 8.0  # steps; a longer move is a jump, which says nothing of where to go next


class Planner(NamedTuple):
    status: Records
    found: Floats  # the positions of the last pass's best point
    reached: Floats  # where each variable's own offers took it
    anchor: Floats
    centre: Floats  # of the next window: the anchor, or a pattern move past it
    scale: Floats
    leader: Floats
    runner_up: Floats  # where the last losing search ended


def new_planner(dimension: int, tuning: Tuning, unrefined: bool) -> Planner:
    """`unrefined`: a first leader is only the best of some scattered points."""
    status = record(
        **Tuning.__annotations__,
        rank=int,
        redraw=float,
        anchor_score=float,
        leader_score=float,
        # This search:
        began_at=int,
        passes=int,
        reach=float,
        is_deep=bool,
        leading=bool,
        extrapolating=bool,
        won=bool,
        adopted=bool,  # the next begins on a leader that no search has refined
        unrefined=bool,
        # The whole run:
        searches=int,
        deep_calls=int,
        deep_wins=int,
        perturbed_calls=int,
        perturbed_wins=int,
    )
    for name, value in tuning._asdict().items():
        status[name] = value
    status["unrefined"] = unrefined
    status["anchor_score"] = status["leader_score"] = math.inf
    return Planner(status, *np.zeros((7, dimension)))


@inner
def review_pass(grid: Grid, planner: Planner, score: float) -> bool:
    """Move the anchor to `found` unless that is worse, and adapt the steps. True: search over."""
    status = planner.status[0]
    gained, kept = score < status.anchor_score, score <= status.anchor_score
    if score < status.leader_score:
        status.leading = status.won = True
        status.leader_score = score
    detail = 0.0 if status.leading else _TRAILING_DETAIL * status.reach
    resolved, extrapolating = True, False
    for variable in range(len(planner.anchor)):
        found, previous = planner.found[variable], planner.anchor[variable]
        centre = planner.anchor[variable] = found if kept else previous
        if status.leading or score == status.leader_score:
            planner.leader[variable] = centre
        if not is_whole(grid, variable, status.whole):
            move = abs(planner.reached[variable] - planner.centre[variable])
            scale = planner.scale[variable]
            width, finest = span(grid, variable), finest_step(grid, variable, centre)
            jumped = move > JUMP * scale
            if gained and move > 0:
                scale = min(_GROW * move, width / 2) if move < 2 * scale else move / 4
            elif gained or not status.extrapolating:
                scale *= _SHRINK
            planner.scale[variable] = max(scale, finest)
            resolved &= scale <= max(finest, detail * width)
            steady = gained and not jumped and status.passes > 0 and found != previous
            if status.pattern_move and steady:
                # Hooke and Jeeves' pattern move, which follows valleys that no axis does.
                centre, extrapolating = snap(grid, variable, found + (found - previous)), True
        planner.centre[variable] = centre
    status.extrapolating, status.anchor_score = extrapolating, min(score, status.anchor_score)
    status.passes += 1
    return (
        (resolved and not gained)
        or (status.is_deep and not status.won)
        or status.passes >= (_LEADING_PASSES if status.leading else _TRAILING_PASSES)
        or status.anchor_score == math.inf
    )


@inner
def is_idle(grid: Grid, planner: Planner, nfev: int) -> bool:
    """Whether a whole search on a finite grid met no new point."""
    status = planner.status[0]
    return status.searches > 0 and nfev == status.began_at and is_finite(grid)


@inner
def close_search(planner: Planner, nfev: int) -> None:
    """Book the search's cost and success."""
    status = planner.status[0]
    calls, won = nfev - status.began_at + 1, status.won and status.searches > 1
    if status.is_deep:
        status.deep_calls += calls
        status.deep_wins += won
    else:
        status.perturbed_calls += calls
        status.perturbed_wins += won
        if not status.won:
            copy_into(planner.anchor, planner.runner_up)


@inner
def adopt(planner: Planner, positions: Floats, score: float) -> None:
    """Between two pattern searches, take a record that another part has found as the leader."""
    status = planner.status[0]
    status.leader_score, status.adopted = score, True
    copy_into(positions, planner.leader)


@inner
def open_search(
    grid: Grid, planner: Planner, nfev: int, idle: bool, cursor: Floats, state: Words
) -> None:
    """Place the anchor: at the cursor if `idle`, else afresh, on the leader, or near it."""
    status, dimension = planner.status[0], len(planner.anchor)
    afresh = status.leader_score == math.inf  # no point has a finite score yet
    given, status.adopted = status.adopted, False
    if afresh:
        status.searches = 0
    # Each kind of search gets calls in proportion to its wins.
    deep_is_due = status.deep_calls * (1 + status.perturbed_wins) < status.perturbed_calls * (
        1 + status.deep_wins
    )
    status.is_deep = (
        status.deep and (deep_is_due or not status.perturbation) and not (afresh or given or idle)
    )
    wide, status.unrefined = afresh or status.unrefined, False
    status.reach = _FIRST_REACH if wide else 0.5 ** (1 + _REACH_OCTAVES * uniform(state))
    certain = below(state, dimension)
    share = _MOST_PERTURBED * (1 / dimension) ** uniform(state)
    for variable in range(dimension):
        position = planner.leader[variable]
        scale = planner.scale[variable] = status.reach * span(grid, variable)
        if idle:
            position = cursor[variable]
        elif afresh:
            position = planner.runner_up[variable] = anywhere(grid, variable, state)
        elif given:
            planner.runner_up[variable] = position
        elif not status.is_deep and (variable == certain or uniform(state) < share):
            if is_whole(grid, variable, status.whole):
                position = other_level(grid, variable, position, state)
            else:
                position = snap(grid, variable, position + scale * (4 * uniform(state) - 2))
        planner.anchor[variable] = planner.centre[variable] = position
    status.leading = status.is_deep or given
    status.anchor_score = status.leader_score if status.leading else math.inf
    status.began_at, status.passes, status.searches = nfev, 0, status.searches + 1
    status.extrapolating = status.won = False


@inner
def lay_out(grid: Grid, planner: Planner, chain: Chain, state: Words) -> None:
    """Choose the next pass's rank, its order of variables and its window."""
    status, dimension = planner.status[0], len(planner.anchor)
    deep = status.is_deep and status.passes == 0
    status.rank = status.min_rank
    if deep and status.max_rank > status.min_rank:
        status.rank += 1 + below(state, status.max_rank - status.min_rank)
    status.redraw = _MOST_REDRAWN * (1 / (_MOST_REDRAWN * dimension)) ** uniform(state)
    if status.shuffle:
        shuffle_slots(chain, state)
    for slot in range(dimension):
        variable = chain.variable[slot]
        chain.window[slot, 0], chain.size[slot] = planner.centre[variable], 1
        if is_whole(grid, variable, status.whole):
            offer_every_level(chain, slot, grid.levels[variable], state)
        else:
            offer_steps(grid, chain, slot, planner.scale[variable], status.jumps, state)
            if status.is_deep and status.runner_up:
                offer(chain, slot, planner.runner_up[variable])
