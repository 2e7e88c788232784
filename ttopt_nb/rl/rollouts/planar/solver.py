"""The constraint solver: the acceleration that minimizes MuJoCo's convex cost.

    (a - a0)' M (a - a0) / 2 + sum over rows of D min(J a - aref, 0)^2 / 2,    where M a0 = force.

Once it is known which rows push, that is one linear system. Newton's method solves it for a guess
of those rows, takes the rows that then push as its next guess, and is exact when the guess repeats.
"""

import itertools
from collections.abc import Iterable
from typing import Any

from ttopt_nb.rl.rollouts.planar.constraints import Constraint
from ttopt_nb.rl.rollouts.planar.dynamics import Pose, Vector, leaves_first, motion, of_joint, plus
from ttopt_nb.rl.rollouts.planar.elimination import solve
from ttopt_nb.rl.rollouts.planar.lanes import (
    Cell,
    Lanes,
    cell,
    differ,
    dot,
    is_single,
    keep,
    read,
    repeat,
    slot,
    when,
    where,
)
from ttopt_nb.rl.rollouts.planar.model import Model
from ttopt_nb.rl.rollouts.planar.quadratic import Quadratic, Values, value_of

# Newton's method can cycle. After this many turns only the first wrong row changes in a turn,
# which is Murty's rule and always ends.
BOLD_TURNS = 8
# Rounding can flip a row that carries no force for ever, and does so sooner in single precision.
_MOST_TURNS, _MOST_TURNS_IN_SINGLE = 200, 24
_NO_JOINT = -2  # in the names of a constraint's own variables


class _Guess:
    """Which of a constraint's rows push. All work is skipped while no lane has the constraint."""

    def __init__(self, constraint: Constraint, acceleration: Values) -> None:
        self._constraint = constraint
        self.variables = sorted({variable for axis in constraint.axes for variable in axis})
        with when(constraint.present):
            self._weights = [slot(weight) for weight in self._weights_at(acceleration)]

    def _shortfalls(self, acceleration: Values) -> Vector:
        """By how much each row's acceleration is below its reference."""
        _, rows, axes, references, _ = self._constraint
        along_axes = plus(references, [value_of(axis, acceleration) for axis in axes], -1.0)
        return [dot(row.direction, along_axes) for row in rows]

    def _weights_at(self, acceleration: Values) -> list[Lanes]:
        """Each row's weight where it pushes, and else 0."""
        weight = read(self._constraint.weight)
        return [where(short > 0.0, weight, 0.0) for short in self._shortfalls(acceleration)]

    def revise(self, acceleration: Values, changed: Cell, bold: bool) -> None:
        """Take the rows that push at this acceleration. Unless `bold`, a lane changes one row."""
        with when(self._constraint.present):
            for weight, wanted in zip(self._weights, self._weights_at(acceleration), strict=True):
                old = read(weight)
                new = wanted if bold else where(changed > 0.0, old, wanted)
                changed.set(where(differ(new, old), 1.0, changed))
                weight.set(new)

    def _own_cost(self) -> Quadratic:
        """J' D J and J' D aref: first along the constraint's axes, then in what moves these."""
        _, rows, axes, references, _ = self._constraint
        references, weights = [*map(read, references)], [*map(read, self._weights)]
        cost, own = Quadratic(), [(_NO_JOINT, number) for number in range(len(axes))]
        for i, k in itertools.combinations_with_replacement(range(len(axes)), 2):
            shares = [row.copies * row.direction[i] * row.direction[k] for row in rows]
            last = shares[-1]  # taking it out makes factors of 1, which cost nothing
            cost.add(own[i], own[k], last * dot([share / last for share in shares], weights))
        cost.pull(own, [dot([cost.entry(one, other) for other in own], references) for one in own])
        for variable, axis in zip(own, axes, strict=True):
            cost.substitute(variable, {other: read(part) for other, part in axis.items()})
        return cost

    def add_to(self, cost: Quadratic) -> None:
        pairs = itertools.combinations_with_replacement(self.variables, 2)
        entries = {pair: cell(cost.entry(*pair)) for pair in pairs}
        forces = {variable: cell(cost.vector[variable]) for variable in self.variables}
        with when(self._constraint.present):
            own = self._own_cost()
            for pair, entry in entries.items():
                entry.set(entry + own.entry(*pair))
            for variable, force in forces.items():
                force.set(force + own.vector[variable])
        for pair, entry in entries.items():
            cost.set_entry(*pair, read(entry))
        cost.vector.update({variable: read(force) for variable, force in forces.items()})

    def add_work(self, acceleration: Values, movement: Values, total: Cell) -> None:
        """Add the work that the constraint's force does along a movement."""
        present, rows, axes, _, _ = self._constraint
        with when(present):
            moved = [value_of(axis, movement) for axis in axes]
            shortfalls = self._shortfalls(acceleration)
            for row, weight, short in zip(rows, self._weights, shortfalls, strict=True):
                total.set(total + row.copies * weight * short * dot(row.direction, moved))


def accelerate(
    model: Model,
    pose: Pose,
    smooth: Quadratic,
    constraints: Iterable[Constraint],
    qacc: list[Cell],
    first_joint_force: Cell | None,
) -> None:
    """Replace the last `qacc` by the new one. Fill in the constraints' force on the first joint."""
    if model.floor_pairs:  # the contacts need the registers
        smooth = smooth.mapped(keep)
    last = motion(model, pose, qacc)
    guesses = [_Guess(constraint, last) for constraint in constraints]
    order = leaves_first(model)

    def add_constraints(cost: Quadratic, joint: int) -> None:
        for guess in guesses:
            if joint == min((j for j, _ in guess.variables), key=order.index):
                guess.add_to(cost)

    def newton_step(turn: Lanes) -> Any:
        solution = solve(model, pose, smooth, add_constraints)
        for j, stored in enumerate(qacc):
            stored.set(solution[of_joint(j)])
        changed = cell(0.0)
        for bold, now in [(True, turn < BOLD_TURNS), (False, turn > BOLD_TURNS - 1)]:
            with when(now.anywhere()):
                for guess in guesses:
                    guess.revise(solution, changed, bold)
        return (changed > 0.0).anywhere()

    repeat(_MOST_TURNS_IN_SINGLE if is_single() else _MOST_TURNS, newton_step)
    if first_joint_force:
        acceleration = motion(model, pose, qacc)
        first_alone = motion(model, pose, [float(j == 0) for j in range(len(qacc))])
        first_joint_force.set(0.0)
        for guess in guesses:
            guess.add_work(acceleration, first_alone, first_joint_force)
