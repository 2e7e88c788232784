"""Finding which variables are coupled, and an order in which those stand side by side.

A variable is coupled if the better of two of its levels differs between two random *contexts*.
Bisecting between the contexts then names one variable that is to blame. Those already linked to
it are held the same in both, so every edge is new, and the edges form a forest.
"""

from typing import NamedTuple

import numpy as np

from ttopt_nb.adaptive.window import anywhere, other_level
from ttopt_nb.core.queue import Queue, request_point
from ttopt_nb.jit import inner, rare_routine, record
from ttopt_nb.support.arrays import Floats, Ints, Records, Words
from ttopt_nb.support.draws import below

SURVEYING, NEAR, DENSE, SCATTERED, LEARNING, LEARNED = range(6)
PROBES = 4
_SURVEY_TRIALS = 12 * PROBES
_TRIALS_PER_VARIABLE = 12
_DENSE_EDGES = 3 * PROBES  # found by the survey
_NEARBY = 1 / 8  # of the chain
_VARIABLE, _LOW, _HIGH, _SIGN = range(4)  # a probe knows that the blame lies in [low, high)


class Linkage(NamedTuple):
    status: Records
    probes: Ints
    contexts: Floats  # (probes, 2, d): the probed variable has one of its two levels in each
    point: Floats
    scores: Floats  # four for each probe
    entries: Ints
    tree: Ints  # by variable: a label that the linked ones share
    edges: Ints  # (d - 1, 2)
    degree: Ints
    effort: Ints  # by variable: the next trial goes to the lowest
    order: Ints


def new_linkage(dimension: int, surveyed: bool) -> Linkage:
    status = record(phase=int, trials=int, edges=int, nearby=int)
    status["phase"] = SURVEYING if surveyed else NEAR
    return Linkage(
        status,
        np.full((PROBES, 4), -1),
        np.empty((PROBES, 2, dimension)),
        np.empty(dimension),
        np.zeros(4 * PROBES),
        np.zeros(4 * PROBES, np.int64),
        np.arange(dimension),
        np.empty((dimension, 2), np.int64),
        *np.zeros((3, dimension), np.int64),
    )


@inner
def _preference(scores: Floats, first: int) -> int:
    return int(scores[first] < scores[first + 1]) - int(scores[first] > scores[first + 1])


@inner
def _link(linkage: Linkage, first: int, second: int) -> None:
    status, tree = linkage.status[0], linkage.tree
    joined = tree[second]
    if joined == tree[first]:  # another probe was quicker
        return
    for variable in range(len(tree)):
        tree[variable] = tree[first] if tree[variable] == joined else tree[variable]
    linkage.edges[status.edges, 0], linkage.edges[status.edges, 1] = first, second
    linkage.degree[first] += 1
    linkage.degree[second] += 1
    status.edges += 1
    status.nearby += abs(first - second) <= _NEARBY * len(tree)


@inner
def _review(linkage: Linkage, number: int) -> None:
    """Narrow a probe's range by its last scores. It is empty when the probe needs a new trial."""
    probe, sign = linkage.probes[number], _preference(linkage.scores, 4 * number)
    if probe[_HIGH] > probe[_LOW]:
        probe[_LOW if sign == probe[_SIGN] else _HIGH] = (probe[_LOW] + probe[_HIGH]) // 2
    elif probe[_HIGH] == 0 and sign != _preference(linkage.scores, 4 * number + 2):
        probe[_HIGH], probe[_SIGN] = len(linkage.tree), sign
    else:
        probe[_LOW] = probe[_HIGH] = -1
    if probe[_HIGH] == probe[_LOW] + 1:
        _link(linkage, probe[_VARIABLE], probe[_LOW])
        probe[_LOW] = probe[_HIGH] = -1


@inner
def _new_trial(queue: Queue, linkage: Linkage, number: int, state: Words) -> None:
    status, probe, dimension = linkage.status[0], linkage.probes[number], len(linkage.tree)
    chosen, contexts = probe[_VARIABLE], linkage.contexts[number]
    if chosen < 0 or status.phase == LEARNING:  # a survey stays with its variables
        chosen = first = below(state, dimension)
        for shift in range(dimension):
            if linkage.effort[(first + shift) % dimension] < linkage.effort[chosen]:
                chosen = (first + shift) % dimension
    linkage.effort[chosen] += 1 + linkage.degree[chosen] ** 2
    for variable in range(dimension):
        contexts[0, variable] = contexts[1, variable] = anywhere(queue.grid, variable, state)
        if linkage.tree[variable] != linkage.tree[chosen]:
            contexts[1, variable] = anywhere(queue.grid, variable, state)
    contexts[1, chosen] = other_level(queue.grid, chosen, contexts[0, chosen], state)
    probe[_VARIABLE], probe[_LOW], probe[_HIGH] = chosen, 0, 0
    status.trials += 1


@inner
def _request_pair(queue: Queue, linkage: Linkage, number: int, cut: int, cell: int) -> None:
    """Both levels, with the second context before `cut` and the first from there on."""
    contexts, point, probed = linkage.contexts[number], linkage.point, linkage.probes[number, 0]
    for variable in range(len(point)):
        point[variable] = contexts[int(variable < cut), variable]
    for level in range(2):
        point[probed] = contexts[level, probed]
        request_point(queue, point, linkage.scores, linkage.entries, cell + level)


@inner
def _walk_the_forest(linkage: Linkage) -> None:
    """Depth first from a leaf, which lays out a path as itself and keeps every tree together."""
    order, seen, stack, placed = linkage.order, linkage.effort, linkage.tree, 0
    for variable in range(len(seen)):
        seen[variable] = 0
    for leaf in range(len(order)):
        stack[0], height = leaf, int(linkage.degree[leaf] <= 1 and not seen[leaf])
        while height > 0:
            height -= 1
            variable = order[placed] = stack[height]
            seen[variable], placed = 1, placed + 1
            for edge in range(linkage.status[0].edges):
                for end in range(2):
                    if (
                        linkage.edges[edge, end] == variable
                        and not seen[linkage.edges[edge, 1 - end]]
                    ):
                        stack[height], height = linkage.edges[edge, 1 - end], height + 1


@inner
def _conclude(linkage: Linkage) -> None:
    status = linkage.status[0]
    if status.phase == LEARNING:
        _walk_the_forest(linkage)
        status.phase = LEARNED
    elif 2 * status.nearby >= status.edges:
        status.phase = NEAR
    else:
        status.phase = DENSE if status.edges >= _DENSE_EDGES else SCATTERED


@rare_routine
def investigate(queue: Queue, linkage: Linkage, state: Words) -> None:
    """One step of every probe, while surveying or learning. The last step changes the phase."""
    status, dimension, busy = linkage.status[0], len(linkage.tree), False
    trials, edges = _SURVEY_TRIALS, _DENSE_EDGES
    if status.phase == LEARNING:
        trials, edges = _SURVEY_TRIALS + _TRIALS_PER_VARIABLE * dimension, dimension - 1
    for number in range(PROBES):
        probe = linkage.probes[number]
        _review(linkage, number)
        if probe[_HIGH] < 0 and status.trials < trials and status.edges < edges:
            _new_trial(queue, linkage, number, state)
        if probe[_HIGH] >= 0:
            busy = True
            for pair in range(1 if probe[_HIGH] > 0 else 2):
                cut = (probe[_LOW] + probe[_HIGH]) // 2 + pair * dimension
                _request_pair(queue, linkage, number, cut, 4 * number + 2 * pair)
    if not busy:
        _conclude(linkage)
