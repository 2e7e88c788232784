"""The best point so far, as positions. Through it, each part of the search hears of the others."""

import math
from typing import NamedTuple

import numpy as np

from ttopt_nb.core.grid import copy_into
from ttopt_nb.jit import inner, record
from ttopt_nb.support.arrays import Floats, Records


class Incumbent(NamedTuple):
    status: Records
    positions: Floats


def new_incumbent(dimension: int) -> Incumbent:
    status = record(score=float, gains=int)
    status["score"] = math.inf
    return Incumbent(status, np.zeros(dimension))


@inner
def challenge(incumbent: Incumbent, positions: Floats, score: float) -> None:
    status = incumbent.status[0]
    if score < status.score:
        status.score, status.gains = score, status.gains + 1
        copy_into(positions, incumbent.positions)
