"""Two constrained problems on bits, beside annealing whose moves are made for each of them.

sensors: choose 20 of 200 sensors for the largest log determinant of their information.
fishing: Lotka-Volterra fishing, on or off in 100 steps, where each run lasts at least 5 steps.
"""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from ttopt_nb import Integer, minimize
from ttopt_nb.scripts import Row, distinct, markdown, where
from ttopt_nb.support.arrays import Floats

SENSORS, CHOSEN, UNKNOWNS = 200, 20, 12
STEPS, DWELL, DURATION = 100, 5, 12.0
METHODS = ["adaptive", "annealing"]
_READINGS = np.random.default_rng(0).normal(size=(SENSORS, UNKNOWNS))


def lost_information(chosen: Floats) -> float:
    readings = _READINGS[chosen > 0]
    return -float(np.linalg.slogdet(readings.T @ readings)[1])


@numba.njit
def _rates(prey: float, predators: float, fishing: float) -> tuple[float, float]:
    return prey * (1 - predators - 0.4 * fishing), predators * (prey - 1 - 0.2 * fishing)


@numba.njit
def fishing_cost(control: Floats) -> float:
    """The integral of both stocks' squared distances from 1, by the midpoint rule."""
    substeps = 4
    prey, predators, cost, step = 0.5, 0.7, 0.0, DURATION / (len(control) * substeps)
    for fishing in control:
        for _ in range(substeps):
            prey_rate, predator_rate = _rates(prey, predators, fishing)
            middle = prey + step / 2 * prey_rate, predators + step / 2 * predator_rate
            prey_rate, predator_rate = _rates(middle[0], middle[1], fishing)
            prey, predators = prey + step * prey_rate, predators + step * predator_rate
            cost += step * ((middle[0] - 1) ** 2 + (middle[1] - 1) ** 2)
    return cost


@numba.njit
def missing_dwell(control: Floats) -> float:
    """The steps that all runs together are short of the dwell time."""
    missing, length = 0, 1
    for step in range(1, len(control) + 1):
        if step < len(control) and control[step] == control[step - 1]:
            length += 1
        else:
            missing, length = missing + max(DWELL - length, 0), 1
    return float(missing)


def _some_sensors(rng: np.random.Generator) -> Floats:
    return (rng.permutation(SENSORS) < CHOSEN).astype(np.float64)


def _swap_a_sensor(chosen: Floats, rng: np.random.Generator) -> Floats:
    moved = chosen.copy()
    moved[rng.choice(np.flatnonzero(chosen))] = 0
    moved[rng.choice(np.flatnonzero(chosen == 0))] = 1
    return moved


def _some_control(rng: np.random.Generator) -> Floats:
    return np.repeat(1.0 * rng.integers(2, size=STEPS // DWELL), DWELL)


def _vary_the_control(control: Floats, rng: np.random.Generator) -> Floats:
    """A short stretch is set on or off, or one of any length is delayed or advanced by a step."""
    while True:
        moved, first = control.copy(), int(rng.integers(STEPS))
        if rng.random() < 0.5:
            moved[first : first + rng.integers(1, 2 * DWELL + 1)] = rng.integers(2)
        else:
            steps = np.arange(first, int(rng.integers(first, STEPS)) + 1)
            moved[steps] = control.take(steps + 2 * rng.integers(2) - 1, mode="clip")
        if missing_dwell(moved) == 0 and (moved != control).any():
            return moved


class Problem(NamedTuple):
    fun: Callable[[Floats], float]
    bits: int
    constraint: Any
    budget: int
    # For the peer:
    start: Callable[[np.random.Generator], Floats]
    move: Callable[[Floats, np.random.Generator], Floats]
    temperatures: tuple[float, float]  # the first and the last; chosen on seeds from 100 up


PROBLEMS = {
    "sensors": Problem(
        lost_information,
        SENSORS,
        LinearConstraint(np.ones(SENSORS), CHOSEN, CHOSEN),
        2000,
        _some_sensors,
        _swap_a_sensor,
        (0.05, 0.001),
    ),
    "fishing": Problem(
        fishing_cost,
        STEPS,
        NonlinearConstraint(missing_dwell, -np.inf, 0),
        10_000,
        _some_control,
        _vary_the_control,
        (0.3, 0.01),
    ),
}


def anneal(problem: Problem, budget: int, rng: np.random.Generator) -> float:
    """The lowest value. It knows its budget, and every move is feasible."""
    point = problem.start(rng)
    value = lowest = problem.fun(point)
    for temperature in np.geomspace(*problem.temperatures, budget - 1):
        moved = problem.move(point, rng)
        moved_value = problem.fun(moved)
        if moved_value - value < -temperature * math.log(1 - rng.random()):
            point, value, lowest = moved, moved_value, min(lowest, moved_value)
    return lowest


def grid_run(problem: str, method: str, seed: int, budget: int) -> Row:
    case = PROBLEMS[problem]

    def lowest(calls: int) -> float:
        if method == "annealing":
            return anneal(case, calls, np.random.default_rng(seed))
        bits = [Integer(0, 1)] * case.bits
        return minimize(case.fun, bits, constraints=case.constraint, budget=calls, rng=seed).fun

    lowest(min(budget, 200))  # compiling is not timed
    started = time.process_time()
    value = lowest(budget)
    return {"value": value, "seconds": time.process_time() - started}


def grid_table(rows: list[Row]) -> str:
    lines = []
    for problem in distinct(rows, "problem"):
        for method in distinct(rows, "method"):
            own = where(rows, problem=problem, method=method)
            values = np.array([row["value"] for row in own])
            error = values.std(ddof=1) / math.sqrt(len(own)) if len(own) > 1 else math.nan
            seconds = np.mean([row["seconds"] for row in own])
            figures = [f"{values.mean():.3f} ± {error:.3f}", f"{seconds:.2f}"]
            lines.append([problem, own[0]["budget"], method, *figures])
    note = "Mean ± its standard error. Annealing knows its budget, and has moves for each problem."
    header = ["problem", "calls", "method", "lowest value", "seconds"]
    return markdown("Constraints on a grid", header, lines, note)
