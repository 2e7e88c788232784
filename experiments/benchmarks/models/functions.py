"""The functions that are modelled. All but the jitted one map (n, d) points to (n,) values."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.legendre import leggauss
from scipy import stats

from ttopt_nb.support.arrays import Floats


class Function(NamedTuple):
    fun: Callable[[Floats], Floats]
    dimension: int
    low: float = 0.0
    high: float = 1.0


# Beside teneva

_BOREHOLE_LOW = np.array([0.05, 100, 63_070, 990, 63.1, 700, 1120, 9855])
_BOREHOLE_HIGH = np.array([0.15, 50_000, 115_600, 1110, 116, 820, 1680, 12_045])


def _flow(*inputs: Floats) -> Floats:
    """Of water through a borehole, a usual test of models."""
    hole, reach, upper, head, lower, foot, length, conductivity = inputs
    spread = np.log(reach / hole)
    losses = 1 + 2 * length * upper / (spread * hole**2 * conductivity) + upper / lower
    return 2 * np.pi * upper * (head - foot) / (spread * losses)


def _borehole(x: Floats) -> Floats:
    return _flow(*(_BOREHOLE_LOW + x * (_BOREHOLE_HIGH - _BOREHOLE_LOW)).T)


def _rational(x: Floats) -> Floats:
    return 1 / (1 + (x * x) @ (np.arange(1, x.shape[1] + 1) / x.shape[1]))


def _ackley(x: Floats) -> Floats:
    envelope = np.exp(-0.2 * np.sqrt(np.square(x).mean(axis=1)))
    return 20 - 20 * envelope + np.e - np.exp(np.cos(2 * np.pi * x).mean(axis=1))


def _rosenbrock(x: Floats) -> Floats:
    return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2).sum(axis=1)


def _schaffer(x: Floats) -> Floats:
    squares = x[:, 1:] ** 2 + x[:, :-1] ** 2
    return (0.5 + (np.sin(np.sqrt(squares)) ** 2 - 0.5) / (1 + 0.001 * squares) ** 2).sum(axis=1)


ON_GRIDS = {
    "rational": Function(_rational, 20),
    "borehole": Function(_borehole, 8),
    "Rosenbrock": Function(_rosenbrock, 30, -5, 10),
    "Ackley": Function(_ackley, 10, -20, 30),
    "distant pairs": Function(lambda x: np.sin(x[:, :3] * x[:, -3:]).sum(axis=1), 10),
    "Schaffer": Function(_schaffer, 6, -70, 100),
    "kink": Function(lambda x: abs(x.sum(axis=1) - 2), 6),
}


# With known Sobol indices


class Uncertain(NamedTuple):
    fun: Callable[[Floats], Floats]
    inputs: list[Any]
    indices: Callable[[], Floats]  # (2, d): first-order and total


def _borehole_indices() -> Floats:
    """By Gauss quadrature on a full grid."""
    (scores, normal), (shares, even) = hermegauss(12), leggauss(5)
    lows, widths = _BOREHOLE_LOW[2:, None], (_BOREHOLE_HIGH - _BOREHOLE_LOW)[2:, None]
    axes = [0.1 + 0.0161812 * scores, np.exp(7.71 + 1.0056 * scores)]
    axes.extend(lows + widths * (shares + 1) / 2)
    weights, every = [normal / normal.sum()] * 2 + [even / 2] * 6, set(range(8))

    def averaged(table: Floats, variables: set[int]) -> Floats:
        for axis in variables:
            table = np.expand_dims(np.tensordot(table, weights[axis], (axis, 0)), axis)
        return table

    values = _flow(*np.ix_(*axes))
    values -= averaged(values, every)

    def explained_by(variables: set[int]) -> float:
        return float(averaged(averaged(values, every - variables) ** 2, variables).item())

    variance = explained_by(every)
    first = [explained_by({k}) / variance for k in range(8)]
    total = [1 - explained_by(every - {k}) / variance for k in range(8)]
    return np.array([first, total])


def _ishigami(x: Floats) -> Floats:
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def _ishigami_indices() -> Floats:
    one, two, both = (1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 8 * np.pi**8 / 22_500
    return np.array([[one, two, 0], [one + both, two, both]]) / (one + two + both)


_DAMPINGS = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])


def _sobols_g(x: Floats) -> Floats:
    return ((abs(4 * x - 2) + _DAMPINGS) / (1 + _DAMPINGS)).prod(axis=1)


def _sobols_g_indices() -> Floats:
    own = 1 / (3 * (1 + _DAMPINGS) ** 2)
    return np.array([own, own * (1 + own).prod() / (1 + own)]) / ((1 + own).prod() - 1)


def _threshold_indices() -> Floats:
    """Of whether the sum of three normal inputs is positive, from Sheppard's formula."""
    one, two = np.arcsin([1 / 3, 2 / 3]) * 2 / np.pi
    return np.array([[one] * 3, [1 - two] * 3])


UNCERTAIN = {
    "borehole": Uncertain(
        lambda x: _flow(*x.T),
        [
            stats.norm(0.1, 0.0161812),
            stats.lognorm(1.0056, scale=np.exp(7.71)),
            *map(stats.uniform, _BOREHOLE_LOW[2:], (_BOREHOLE_HIGH - _BOREHOLE_LOW)[2:]),
        ],
        _borehole_indices,
    ),
    "Ishigami": Uncertain(_ishigami, [stats.uniform(-np.pi, 2 * np.pi)] * 3, _ishigami_indices),
    "Sobol's g, with kinks": Uncertain(_sobols_g, [stats.uniform()] * 8, _sobols_g_indices),
    "a threshold": Uncertain(
        lambda x: 1.0 * (x.sum(axis=1) > 0), [stats.norm()] * 3, _threshold_indices
    ),
}


# To see whether a success can be trusted. No setting of `cross` was chosen on these.


def _ramp(x: Floats) -> Floats:
    """A sum with unequal weights, from 0 to 1."""
    weights = 1 / np.sqrt(np.arange(3, x.shape[1] + 3))
    return x @ (weights / weights.sum())


def _distance(x: Floats, centre: float) -> Floats:
    return np.asarray(np.linalg.norm(x - centre, axis=1))


def _lens(x: Floats) -> Floats:
    """The focal length of a thick lens."""
    index, front, back, thickness = 1.4 + 0.4 * x[:, 0], 1 + x[:, 1], 1 + x[:, 2], 0.2 * x[:, 3]
    power = 1 / front + 1 / back - (index - 1) * thickness / (index * front * back)
    return 1 / ((index - 1) * power)


def _ladder(x: Floats) -> Floats:
    """The resistance of a ladder of resistors, in turn in series and in parallel."""
    total = np.ones(len(x))
    for series, parallel in zip(1 + x.T[::2], 1 + x.T[1::2], strict=True):
        total = series + total * parallel / (total + parallel)
    return total


def _makespan(x: Floats) -> Floats:
    """When three jobs have passed two machines, from their six durations."""
    first, second = np.zeros((2, len(x)))
    for on_first, on_second in zip(x.T[::2], x.T[1::2], strict=True):
        first = first + on_first
        second = np.maximum(first, second) + on_second
    return np.asarray(second)


def _noise(x: Floats) -> Floats:
    """Normal draws, which the points seed so that the table can be made again."""
    return np.random.default_rng(abs(hash(tuple(x[:4].ravel())))).normal(size=len(x))


BY_KIND = {
    "smooth": {
        "lens": Function(_lens, 4),
        "ladder": Function(_ladder, 8),
        "logarithm of a ramp": Function(lambda x: np.log(2 + _ramp(x)), 14),
        "ring": Function(lambda x: np.exp((x * np.roll(x, 1, axis=1)).mean(axis=1)), 5),
        "angle": Function(lambda x: np.arctan2(1 + x[:, 0] * x[:, 2], 0.5 + x[:, 1]), 3),
    },
    "oscillating": {
        "two waves": Function(lambda x: np.sin(55 * _ramp(x)) + np.cos(31 * x[:, 1]), 5),
        "rings": Function(lambda x: np.cos(40 * _distance(x, 0.35) ** 2), 3),
        "modulation": Function(lambda x: np.sin(80 * x[:, 0] + 3 * np.sin(9 * x[:, 1])), 2),
        "faint hum": Function(lambda x: np.exp(_ramp(x)) + 3e-5 * np.cos(450 * x[:, 2]), 5),
    },
    "steep": {
        "Arrhenius": Function(lambda x: np.exp(-(8 + 4 * x[:, 1]) / (0.3 + x[:, 0])) * x[:, 2], 3),
        "Lorentzian": Function(lambda x: 1 / (0.01 + _distance(x, 0.66) ** 2), 4),
        "near blow-up": Function(lambda x: 1 / (1.02 - _ramp(x)), 5),
        "saturation": Function(lambda x: x[:, 0] / (0.003 + 0.02 * x[:, 1] + x[:, 0]), 4),
        "shock": Function(lambda x: np.arctan(30 * (x[:, 0] - 0.3 - 0.4 * x[:, 1] * x[:, 2])), 3),
    },
    "kinked": {
        "tilted tip": Function(lambda x: np.sqrt(_distance(x, 0.36)) + 3 * _ramp(x), 4),
        "potential": Function(lambda x: 1 / (0.05 + _distance(x, 0.59)), 5),
        "makespan": Function(_makespan, 6),
        "largest deviation": Function(lambda x: abs(x - 0.41).max(axis=1), 5),
        "option": Function(lambda x: np.maximum(np.exp(_ramp(x)) - 1.7, 0), 4),
    },
    "stepped": {
        "tariff": Function(lambda x: (np.ceil(3.7 * x) * (1 + x[:, :1])).sum(axis=1), 5),
        "inside a ball": Function(lambda x: (_distance(x, 0.48) < 0.45).astype(float), 4),
        "winner": Function(lambda x: 1.0 * x.argmax(axis=1), 6),
        "relay": Function(lambda x: np.sign(x[:, 1] - 0.33) * np.cos(x[:, 0] + x[:, 3]), 4),
    },
    "rare events": {
        "drought": Function(lambda x: np.maximum(0.35 - np.sqrt(x).mean(axis=1), 0), 5),
        "all fail": Function(lambda x: _ramp(x) + 4 * (x < 0.27).all(axis=1), 5),
        "spike": Function(lambda x: x[:, 1] + 2 * np.exp(-((_distance(x, 0.23) / 0.08) ** 2)), 3),
        "near miss": Function(lambda x: 1.0 * (np.ptp(x, axis=1) < 0.12), 4),
    },
    "noisy": {
        "relative": Function(lambda x: _lens(x) * (1 + 0.01 * _noise(x)), 4),
        "in a corner": Function(lambda x: _ramp(x) + 1e-3 * (x[:, 0] > 0.9) * _noise(x), 4),
        "single precision": Function(lambda x: np.float32(_ladder(x)).astype(float), 6),
    },
}


@numba.njit
def jitted_rational(x: Floats) -> float:
    total = 0.0
    for k in range(len(x)):
        total += (k + 1) * x[k] * x[k]
    return 1 / (1 + total / len(x))
