"""A run that is written as a generator, and may drive plain runs of its own."""

import math
from collections.abc import Generator
from typing import Any

import numpy as np

from ttopt_nb.runtime.options import Options
from ttopt_nb.runtime.run import Run
from ttopt_nb.support.arrays import Floats

Program = Generator[Floats, Floats, Any]  # yields points, and is sent their values


class GeneratorRun(Run):
    """`_begin` starts it."""

    nfev = _rounds = 0

    def __init__(self, options: Options, seed: int) -> None:
        self.options, self._rng = options, np.random.default_rng(seed)
        self.pending = np.empty((0, len(options.grid.low)))
        self._told: list[Floats] = []

    def _begin(self, program: Program) -> None:
        self._program = program
        self.pending = next(program, self.pending)

    def _book(self, points: Floats, values: Floats) -> None:
        """Hears of values as they come, even of part of a round."""

    def accept(self, values: Floats) -> None:
        self._book(self.pending[: len(values)], values)
        self.nfev += len(values)
        self._told.append(values.copy())
        self.pending = self.pending[len(values) :]
        if self.done:
            told, self._told, self._rounds = np.concatenate(self._told), [], self._rounds + 1
            try:
                self.pending = self._program.send(told)
            except StopIteration:
                return

    def _scores_of(self, values: Floats) -> Floats:
        return np.where(np.isfinite(values), self.options.sign * values, math.inf)

    def _evaluate(self, points: Floats) -> Program:
        """Returns the points' values, which it asks for in rounds that `batch_size` allows."""
        values, width = np.empty(len(points)), self.options.batch_size or max(len(points), 1)
        for first in range(0, len(points), width):
            values[first : first + width] = yield points[first : first + width]
        return values

    def _next_seed(self) -> int:
        return int(self._rng.integers(2**63))
