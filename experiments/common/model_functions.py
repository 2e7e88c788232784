"""The functions that tt_cross.py models. Each takes (n, d) points and returns (n,) values."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.legendre import leggauss
from scipy import stats

from ttopt_nb.jit import Floats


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
    weights = np.sqrt(np.arange(2, x.shape[1] + 2))
    return x @ (weights / weights.sum())


def _distance(x: Floats, centre: float) -> Floats:
    return np.asarray(np.linalg.norm(x - centre, axis=1))


def _friedman(x: Floats) -> Floats:
    wave = 10 * np.sin(np.pi * x[:, 0] * x[:, 1])
    return wave + 20 * (x[:, 2] - 0.5) ** 2 + 10 * x[:, 3] + 5 * x[:, 4]


def _resonance(x: Floats) -> Floats:
    frequency, damping = 2 * x[:, 0] / (0.8 + 0.4 * x[:, 1]), 0.1 + 0.2 * x[:, 2]
    return 1 / np.hypot(1 - frequency**2, damping * frequency)


def _noise(x: Floats) -> Floats:
    """Normal draws, which the points seed so that the table can be made again."""
    return np.random.default_rng(abs(hash(tuple(x[:4].ravel())))).normal(size=len(x))


BY_KIND = {
    "smooth": {
        "Friedman": Function(_friedman, 7),
        "log-sum-exp": Function(lambda x: np.log(np.exp(x).sum(axis=1)), 8),
        "root of a ramp": Function(lambda x: np.sqrt(1 + _ramp(x)), 12),
        "chain": Function(lambda x: np.exp(-np.square(np.diff(x)).sum(axis=1) / 4), 6),
        "power": Function(lambda x: (1 + x[:, 0]) ** (x[:, 1] + x[:, 2]), 3),
    },
    "oscillating": {
        "plane wave": Function(lambda x: np.cos(1 + 90 * _ramp(x)), 6),
        "damped ring": Function(lambda x: np.exp(-3 * x[:, 1]) * np.sin(60 * x.prod(axis=1)), 2),
        "beats": Function(lambda x: np.sin(70 * x[:, 0]) * np.cos(73 * x[:, 2]) + x[:, 1], 4),
        "faint ripple": Function(lambda x: _ramp(x) ** 2 + 1e-4 * np.sin(300 * x[:, 1]), 4),
    },
    "steep": {
        "resonance": Function(_resonance, 3),
        "product of peaks": Function(lambda x: (1 / (0.003 + (x - 0.61) ** 2)).prod(axis=1), 5),
        "corner peak": Function(lambda x: (1 + 12 * _ramp(x)) ** -6.0, 5),
        "boundary layer": Function(lambda x: np.exp(-200 * x[:, 0] * (1 + x[:, 1])) + x[:, 2], 3),
        "logistic front": Function(lambda x: 1 / (1 + np.exp(40 * (0.4 - _ramp(x)))), 4),
    },
    "kinked": {
        "cone": Function(lambda x: _distance(x, 0.43), 4),
        "cusps": Function(lambda x: np.exp(-2 * abs(x - 0.57).sum(axis=1)), 5),
        "clipped ramp": Function(lambda x: _ramp(x).clip(0.3, 0.8), 4),
        "second largest": Function(lambda x: np.sort(x)[:, -2], 5),
        "weakest link": Function(lambda x: (x[:, :3] + x[:, 3:]).min(axis=1), 6),
    },
    "stepped": {
        "cut exponential": Function(lambda x: np.exp(_ramp(x)) * (x[:, :2] < 0.62).all(axis=1), 4),
        "stairs": Function(lambda x: np.floor(6 * _ramp(x)), 4),
        "vote": Function(lambda x: 1.0 * ((x > 0.45).sum(axis=1) >= 5), 7),
        "switch": Function(lambda x: np.where(x[:, 0] > x[:, 3], x[:, 1], x[:, 2] ** 2), 4),
    },
    "rare events": {
        "overload": Function(lambda x: np.maximum(_ramp(x) - 0.85, 0), 5),
        "failure": Function(lambda x: 1.0 * (x.mean(axis=1) < 0.17), 6),
        "hot spot": Function(lambda x: _ramp(x) + np.exp(-((_distance(x, 0.71) / 0.1) ** 2)), 4),
        "pocket": Function(
            lambda x: x[:, 0] + 3 * (abs(x - [0.2, 0.8, 0.4]) < 0.07).all(axis=1), 3
        ),
    },
    "noisy": {
        "loud": Function(lambda x: np.sin(3 * _ramp(x)) + 0.05 * _noise(x), 3),
        "faint": Function(lambda x: np.exp(_ramp(x)) + 1e-6 * _noise(x), 5),
        "rounded": Function(lambda x: np.round(_friedman(x), 2), 5),
    },
}
