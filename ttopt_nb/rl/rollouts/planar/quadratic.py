"""A sparse quadratic function of named variables, and the steps by which it is minimized.

Which entries exist is settled while the kernel compiles, so the kernel computes only those.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from ttopt_nb.rl.rollouts.planar.lanes import Number, dot, is_zero

Variable = tuple[int, int]
Linear = Mapping[Variable, Number]  # a factor for each of some variables
Values = Mapping[Variable, Number]


def value_of(linear: Linear, values: Values, start: Number = 0.0) -> Number:
    return dot(linear.values(), [values[variable] for variable in linear], start)


class Best(NamedTuple):
    """A variable's best value is `constant` plus `slopes` times the variables that remain."""

    constant: Number
    slopes: Linear

    def given(self, values: Values) -> Number:
        return value_of(self.slopes, values, self.constant)


class Quadratic:
    """x' H x / 2 - g' x, where H is symmetric."""

    def __init__(self) -> None:
        self.matrix: dict[Variable, dict[Variable, Number]] = defaultdict(dict)
        self.vector: dict[Variable, Number] = defaultdict(float)

    def mapped(self, change: Callable[[Number], Number]) -> "Quadratic":
        """A copy, with each number put through a function."""
        copy = Quadratic()
        for one, row in self.matrix.items():
            for other, number in row.items():
                if other <= one:
                    copy.set_entry(one, other, change(number))
        copy.vector.update({variable: change(number) for variable, number in self.vector.items()})
        return copy

    def entry(self, one: Variable, other: Variable) -> Number:
        return self.matrix[one].get(other, 0.0)

    def set_entry(self, one: Variable, other: Variable, number: Number) -> None:
        if not is_zero(number):
            self.matrix[one][other] = self.matrix[other][one] = number

    def add(self, one: Variable, other: Variable, number: Number) -> None:
        self.set_entry(one, other, self.entry(one, other) + number)

    def pull(self, variables: Iterable[Variable], forces: Iterable[Number]) -> None:
        """Add to g."""
        for variable, force in zip(variables, forces, strict=True):
            self.vector[variable] += force

    def shear(self, old: Variable, other: Variable, factor: Number) -> None:
        """Put `old + factor * other` in the place of `old`."""
        if is_zero(factor):
            return
        before = self.entry(other, old)
        for third, number in list(self.matrix[old].items()):
            if third != other:
                self.add(other, third, factor * number)
        self.add(other, other, factor * (before + self.entry(other, old)))
        self.vector[other] += factor * self.vector[old]

    def substitute(self, old: Variable, linear: Linear) -> None:
        """Put a combination of other variables in the place of `old`."""
        for other, factor in linear.items():
            self.shear(old, other, factor)
        self._remove(old)

    def eliminate(self, variable: Variable) -> Best:
        """Minimize over one variable, which leaves the Schur complement."""
        inverse, force = 1.0 / self.entry(variable, variable), self.vector[variable]
        row = self._remove(variable)
        slopes = {other: -number * inverse for other, number in row.items()}
        for one, slope in slopes.items():
            self.vector[one] += slope * force
            for other, number in row.items():
                if other <= one:
                    self.add(one, other, slope * number)
        return Best(force * inverse, slopes)

    def _remove(self, variable: Variable) -> Linear:
        """Set it to zero. Gives its row of H, without the diagonal."""
        row = self.matrix.pop(variable, {})
        row.pop(variable, None)
        for other in row:
            del self.matrix[other][variable]
        self.vector.pop(variable, None)
        return row
