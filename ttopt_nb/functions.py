"""The paper's test functions (table 4, and Rosenbrock from table 7), jitted.

Each takes a point and a shift and is evaluated at `x - shift`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ttopt_nb.jit import kernel
from ttopt_nb.support.arrays import Floats


@kernel
def ackley(x: Floats, shift: Floats) -> float:
    squares = waves = 0.0
    for i in range(len(x)):
        z = x[i] - shift[i]
        squares += z * z
        waves += math.cos(2 * math.pi * z)
    envelope = 20 - 20 * math.exp(-0.2 * math.sqrt(squares / len(x)))
    return envelope + (math.e - math.exp(waves / len(x)))


@kernel
def alpine(x: Floats, shift: Floats) -> float:
    total = 0.0
    for i in range(len(x)):
        z = x[i] - shift[i]
        total += abs(z * math.sin(z) + 0.1 * z)
    return total


@kernel
def brown(x: Floats, shift: Floats) -> float:
    total = 0.0
    for i in range(len(x) - 1):
        a, b = (x[i] - shift[i]) ** 2, (x[i + 1] - shift[i + 1]) ** 2
        total += a ** (b + 1) + b ** (a + 1)
    return total


@kernel
def exponential(x: Floats, shift: Floats) -> float:
    squares = 0.0
    for i in range(len(x)):
        squares += (x[i] - shift[i]) ** 2
    return -math.exp(-0.5 * squares)


@kernel
def griewank(x: Floats, shift: Floats) -> float:
    squares, product = 0.0, 1.0
    for i in range(len(x)):
        z = x[i] - shift[i]
        squares += z * z
        product *= math.cos(z / math.sqrt(i + 1))
    return squares / 4000 - product + 1


@kernel
def michalewicz(x: Floats, shift: Floats) -> float:
    total = 0.0
    for i in range(len(x)):
        z = x[i] - shift[i]
        total -= math.sin(z) * math.sin((i + 1) * z * z / math.pi) ** 20
    return total


@kernel
def qing(x: Floats, shift: Floats) -> float:
    total = 0.0
    for i in range(len(x)):
        total += ((x[i] - shift[i]) ** 2 - (i + 1)) ** 2
    return total


@kernel
def rastrigin(x: Floats, shift: Floats) -> float:
    total = 0.0
    for i in range(len(x)):
        z = x[i] - shift[i]
        total += z * z + (10 - 10 * math.cos(2 * math.pi * z))
    return total


@kernel
def schaffer(x: Floats, shift: Floats) -> float:
    total = 0.0
    for i in range(len(x) - 1):
        squares = (x[i] - shift[i]) ** 2 + (x[i + 1] - shift[i + 1]) ** 2
        total += 0.5 + (math.sin(math.sqrt(squares)) ** 2 - 0.5) / (1 + 0.001 * squares) ** 2
    return total


@kernel
def schwefel(x: Floats, shift: Floats) -> float:
    total = 0.0
    for i in range(len(x)):
        z = x[i] - shift[i]
        total += 418.9829 - z * math.sin(math.sqrt(abs(z)))
    return total


@kernel
def rosenbrock(x: Floats, shift: Floats) -> float:
    total = 0.0
    for i in range(len(x) - 1):
        a, b = x[i] - shift[i], x[i + 1] - shift[i + 1]
        total += 100 * (b - a * a) ** 2 + (1 - a) ** 2
    return total


@dataclass(frozen=True)
class Benchmark:
    fun: Callable[[Floats, Floats], float]
    low: float
    high: float
    # The shifts that keep the minimum inside the box and bring no lower point in.
    shift_range: tuple[float, float]
    minimum: Callable[[int], float] = lambda dimension: 0.0

    def bounds(self, dimension: int) -> list[tuple[float, float]]:
        return [(self.low, self.high)] * dimension

    def shift(self, dimension: int, shifted: bool) -> Floats:
        if not shifted:
            return np.zeros(dimension)
        return np.random.default_rng([0, dimension]).uniform(*self.shift_range, dimension)


# The paper rounds both of these minima, which would put a floor under the error.
_SCHWEFEL_MINIMUM = 418.9829 - 418.9828872724337
_MICHALEWICZ_MINIMA = {2: -1.8013034100985537, 5: -4.687658179088148, 10: -9.66015171564134}

BENCHMARKS = {
    "Ackley": Benchmark(ackley, -32.768, 32.768, (-16, 16)),
    "Alpine": Benchmark(alpine, -10, 10, (-5, 5)),
    "Brown": Benchmark(brown, -1, 4, (-0.5, 2)),
    "Exponential": Benchmark(exponential, -1, 1, (-0.5, 0.5), lambda dimension: -1.0),
    "Griewank": Benchmark(griewank, -600, 600, (-300, 300)),
    "Michalewicz": Benchmark(michalewicz, 0, math.pi, (0, 0.3), _MICHALEWICZ_MINIMA.__getitem__),
    "Qing": Benchmark(qing, 0, 500, (0, 250)),
    "Rastrigin": Benchmark(rastrigin, -5.12, 5.12, (-2.5, 2.5)),
    "Schaffer": Benchmark(schaffer, -100, 100, (-50, 50)),
    "Schwefel": Benchmark(
        schwefel, -500, 500, (-70, 20), lambda dimension: dimension * _SCHWEFEL_MINIMUM
    ),
    "Rosenbrock": Benchmark(rosenbrock, -5, 10, (-3, 4)),
}
PAPER_FUNCTIONS = list(BENCHMARKS)[:10]  # F1 to F10
