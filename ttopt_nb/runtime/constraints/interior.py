"""Whether linear constraints can hold, and a point where they do, by a linear program."""

import math

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from ttopt_nb.core.grid import EVEN, nearest_points
from ttopt_nb.runtime.constraints.feasible_set import FeasibleSet
from ttopt_nb.space import Space
from ttopt_nb.support.arrays import Floats

_INFEASIBLE, _MOST_NODES = 2, 1000


def interior_point(
    constraints: FeasibleSet, space: Space, seconds: float = math.inf
) -> tuple[Floats | None, bool]:
    """A point as far inside the linear rows as can be, if one is found; and whether none exists.

    Variables on an even grid keep to it. Those on other grids are rounded afterwards.
    """
    grid, count = space.grid, constraints.linear.shape[0]
    stepped = (grid.kind == EVEN) & (grid.levels > 1) & (grid.levels < 2**24)
    stepped[space.continuous] = False
    # The solver's tolerances are absolute, so its variables and rows are scaled to about 1.
    scale = np.where(stepped, grid.step, space.highest - space.lowest)
    matrix = constraints.linear @ sparse.diags_array(scale)
    norms = np.sqrt(matrix.multiply(matrix).sum(axis=1))
    norms[norms == 0] = constraints.unit[:count][norms == 0]
    matrix, origin = sparse.diags_array(1 / norms) @ matrix, constraints.linear @ space.lowest
    lower, upper = (
        (end[:count] - origin) / norms for end in (constraints.lower, constraints.upper)
    )
    margin = 1.0 * ~constraints.equal[:count, None]  # the last variable: the distance to each side
    solved = milp(
        np.append(np.zeros(len(scale)), -1.0),
        integrality=np.append(stepped, False),
        bounds=Bounds(0, np.append(np.where(stepped, grid.levels - 1, 1), 0.1)),
        constraints=[
            LinearConstraint(sparse.hstack([matrix, -margin]), lower, np.inf),
            LinearConstraint(sparse.hstack([matrix, margin]), -np.inf, upper),
        ],
        options={"node_limit": _MOST_NODES, "mip_rel_gap": 0.5, "time_limit": seconds},
    )
    if solved.x is None:
        return None, solved.status == _INFEASIBLE
    point = (space.lowest + scale * solved.x[:-1]).clip(space.lowest, space.highest)
    snapped = nearest_points(grid, point[None])[0]
    snapped[space.continuous] = point[space.continuous]
    return snapped, False
