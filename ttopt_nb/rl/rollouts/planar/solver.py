"""The constraint solver: the acceleration that minimizes MuJoCo's convex cost.

    (a - a0)' M (a - a0) / 2 + sum over rows of D min(J a - aref, 0)^2 / 2,    where M a0 = force.

Once it is known which rows push, that is one linear system. Newton's method solves it for a guess
of those rows, takes the rows that then push as its next guess, and is exact when the guess repeats.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from ttopt_nb.rl.rollouts.planar.constraints import JOINT_SPACE, Constraint, Row
from ttopt_nb.rl.rollouts.planar.dynamics import (
    Pose,
    Symmetric,
    Vector,
    joint_forces,
    joint_inertia,
    plus,
    solve,
    symmetric,
    twists,
)
from ttopt_nb.rl.rollouts.planar.lanes import (
    Cell,
    Lanes,
    cell,
    dot,
    is_single,
    is_zero,
    repeat,
    when,
    where,
)
from ttopt_nb.rl.rollouts.planar.model import Model

# Newton's method can cycle. After this many turns only the first wrong row changes in a turn,
# which is Murty's rule and always ends.
BOLD_TURNS = 8
# Rounding can flip a row that carries no force for ever, and does so sooner in single precision.
_MOST_TURNS, _MOST_TURNS_IN_SINGLE = 200, 24


def _entries(row: Row) -> list[int]:
    return [i for i, part in enumerate(row.direction) if not is_zero(part)]


class _ActiveSet:
    """The guess: each row's weight where it is taken to push, else 0."""

    def __init__(self, model: Model, pose: Pose, constraints: list[Constraint], start: Vector):
        self._model, self._pose, self._constraints = model, pose, constraints
        self._weights = {key: cell(weight) for key, weight in self._pushing(start)}

    def _rows(self) -> Iterator[tuple[tuple[int, int], int, Row]]:
        """What the caller does with a row is skipped while no lane has its constraint."""
        for number, (present, space, rows) in enumerate(self._constraints):
            with when(present):
                for index, row in enumerate(rows):
                    yield (number, index), space, row

    def _pushing(self, acceleration: Vector) -> Iterator[tuple[tuple[int, int], Lanes]]:
        seen = twists(self._model, self._pose, acceleration) | {JOINT_SPACE: acceleration}
        for key, space, row in self._rows():
            yield key, where(dot(row.direction, seen[space]) < row.reference, row.weight, 0.0)

    def revise(self, acceleration: Vector, turn: Lanes) -> Any:
        """Take the rows that push at this acceleration. The condition holds if any changed."""
        change, allowed = cell(0.0), where(turn < BOLD_TURNS, float("inf"), 0.0)
        for key, weight in self._pushing(acceleration):
            old = self._weights[key]
            new = where(change > allowed, old, weight)
            change.set(change + abs(new - old))
            old.set(new)
        return (change > 0.0).anywhere()

    def system(self, inertia: Symmetric, force: Vector) -> tuple[Symmetric, Vector]:
        """M + J' D J and force + J' D aref. A link's rows are summed before they meet its J."""
        matrices: dict[int, Symmetric] = defaultdict(symmetric, {JOINT_SPACE: inertia.copy()})
        vectors: dict[int, list[Any]] = defaultdict(lambda: [0.0] * 3, {JOINT_SPACE: list(force)})
        for _, space, rows in self._constraints:
            for used in map(_entries, rows):
                for i in used:
                    vectors[space][i] = cell(vectors[space][i])
                    for j in used[: used.index(i) + 1]:
                        matrices[space][i, j] = cell(matrices[space][i, j])
        for key, space, row in self._rows():
            matrix, vector, used = matrices[space], vectors[space], _entries(row)
            for i in used:
                weighted = self._weights[key] * row.direction[i]
                vector[i].set(vector[i] + weighted * row.reference)
                for j in used[: used.index(i) + 1]:
                    matrix[i, j].set(matrix[i, j] + weighted * row.direction[j])
        total = matrices.pop(JOINT_SPACE)
        for entry, value in joint_inertia(self._model, self._pose, matrices).items():
            total[entry] += value
        return total, plus(
            vectors[JOINT_SPACE], joint_forces(self._model, self._pose, dict(vectors))
        )

    def joint_force(self, acceleration: Vector, joint: int) -> Lanes:
        """One entry of J' f."""
        seen = twists(self._model, self._pose, acceleration) | {JOINT_SPACE: acceleration}
        unit = [float(j == joint) for j in range(len(acceleration))]
        moved, total = twists(self._model, self._pose, unit) | {JOINT_SPACE: unit}, cell(0.0)
        for key, space, row in self._rows():
            force = self._weights[key] * (row.reference - dot(row.direction, seen[space]))
            total.set(total + force * dot(row.direction, moved[space]))
        return total


def accelerate(
    model: Model,
    pose: Pose,
    constraints: list[Constraint],
    inertia: Symmetric,
    force: Vector,
    acceleration: list[Cell],
) -> Lanes:
    """Replace the last `acceleration` by the new one; return the first joint's constraint force."""
    active = _ActiveSet(model, pose, constraints, acceleration)

    def newton_step(turn: Lanes) -> Any:
        solution = solve(*active.system(inertia, force))
        for stored, value in zip(acceleration, solution, strict=True):
            stored.set(value)
        return active.revise(solution, turn)

    repeat(_MOST_TURNS_IN_SINGLE if is_single() else _MOST_TURNS, newton_step)
    return active.joint_force(acceleration, 0)
