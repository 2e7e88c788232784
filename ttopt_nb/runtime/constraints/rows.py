"""Reading `constraints=`: from SciPy's kinds of constraint to the rows of a `FeasibleSet`."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from ttopt_nb.core.grid import points_at_shares
from ttopt_nb.runtime.constraints.feasible_set import FeasibleSet, FunctionRows, LinearRows
from ttopt_nb.runtime.constraints.interior import interior_point
from ttopt_nb.runtime.constraints.repair import Repair
from ttopt_nb.space import Space
from ttopt_nb.support.arrays import Floats
from ttopt_nb.support.checks import as_array, real_values


def _as_object(title: str, given: Any, space: Space) -> Any:
    if isinstance(given, Bounds):
        identity = sparse.eye_array(space.outer)
        return LinearConstraint(identity, given.lb, given.ub, given.keep_feasible)
    if not isinstance(given, dict):
        return given
    kind, fun, args = str(given.get("type")).lower(), given.get("fun"), given.get("args", ())
    if kind not in ("eq", "ineq") or not callable(fun):
        raise ValueError(f'{title} needs a "type", "eq" or "ineq", and a "fun"; got {given!r}')
    return NonlinearConstraint(lambda x: fun(x, *args), 0, 0 if kind == "eq" else np.inf)


def _matrix_of(title: str, constraint: LinearConstraint, space: Space) -> Any:
    matrix: Any = sparse.csc_array(constraint.A, dtype=np.float64, copy=True)
    if matrix.shape[1] != space.outer or not np.isfinite(matrix.data).all():
        raise ValueError(
            f"{title} needs a finite matrix with {space.outer} columns, one for each "
            f"variable; its shape is {matrix.shape}"
        )
    matrix.eliminate_zeros()
    matrix.resize(matrix.shape[0], len(space.readings))
    for variable in space.labels:
        if matrix.indptr[variable] < matrix.indptr[variable + 1]:
            raise ValueError(f"{title} weighs {space.title(variable)}, which holds no numbers")
    return matrix


def _ends_of(title: str, constraint: Any, rows: int) -> Floats:
    try:
        ends = np.array(
            [np.broadcast_to(end, rows) for end in (constraint.lb, constraint.ub)], float
        )
    except (TypeError, ValueError):
        raise ValueError(f"{title} needs an lb and a ub for each of its {rows} values") from None
    if not ((ends[0] <= ends[1]) & (ends[0] < np.inf) & (ends[1] > -np.inf)).all():
        raise ValueError(f"{title} can never hold: its lb is {ends[0]} and its ub {ends[1]}")
    return ends


def _samples(space: Space, guard: FeasibleSet | None) -> Floats:
    """A few points at which to learn how many values the functions have, and of what size."""
    shares = np.tile([[0.5], [0.3], [0.8]], len(space.readings))
    shares[1:, ::2] = 1 - shares[1:, ::2]
    samples = space.canonical(points_at_shares(space.grid, shares))
    if guard is None:
        return samples
    samples, _ = Repair(guard, space, np.random.default_rng(0)).all_of(samples)
    inside = samples[guard.hold_at(samples)]
    if len(inside):
        return inside
    interior, _ = interior_point(guard, space)
    if interior is None or not guard.holds(interior):
        raise ValueError("no point within the bounds meets the constraints with keep_feasible=True")
    return interior[None]


def _function_rows(title: str, constraint: Any, samples: Floats, space: Space) -> FunctionRows:
    returned = [constraint.fun(space.decode(point)) for point in samples]
    try:
        count = as_array(returned[0]).size
    except (TypeError, ValueError, AttributeError, RuntimeError):
        count = 1  # `real_values` says what is wrong with it
    values = abs(np.array([real_values(each, count, title) for each in returned]))
    sizes = np.where(np.isfinite(values), values, 0).max(axis=0)
    return FunctionRows(constraint.fun, title, _ends_of(title, constraint, count), sizes)


def read_constraints(given: Any, space: Space) -> FeasibleSet | None:
    several = isinstance(given, Iterable) and not isinstance(given, dict)
    listed = list(given) if several else [] if given is None else [given]
    linear, kept, nonlinear = [], [], {}
    for index, entry in enumerate(listed):
        title = f"constraints[{index}]"
        constraint = _as_object(title, entry, space)
        if isinstance(constraint, LinearConstraint):
            matrix = _matrix_of(title, constraint, space)
            ends = _ends_of(title, constraint, matrix.shape[0])
            linear.append(LinearRows(matrix, ends))
            # As in SciPy, `keep_feasible` has no effect on an equality.
            rows = np.flatnonzero(constraint.keep_feasible & (ends[0] < ends[1]))
            if len(rows):
                kept.append(LinearRows(matrix[rows], ends[:, rows]))
        elif isinstance(constraint, NonlinearConstraint) and callable(constraint.fun):
            nonlinear[title] = constraint
        else:
            raise ValueError(
                f"{title} must be SciPy's LinearConstraint, Bounds, dict, or "
                f"NonlinearConstraint of a function; got {constraint!r}"
            )
    if not listed:
        return None
    guard = FeasibleSet(kept, [], space) if kept and nonlinear else None
    samples = _samples(space, guard)
    functions = [_function_rows(title, each, samples, space) for title, each in nonlinear.items()]
    return FeasibleSet(linear, functions, space, guard)
