"""From real weights to weights on levels, at no simulator step.

A real matrix becomes one on the levels, or the product of two, whose inner width sets how fine its
entries are. A greedy fit gives the start, and the tensor-train search then lowers the error of the
layer's sums in the states that the policy met.
"""

from typing import Any

import numpy as np

from ttopt_nb.api import minimize
from ttopt_nb.jit import Floats, jit
from ttopt_nb.rl.network import DENSE, FACTORED, with_layers
from ttopt_nb.rl.training.evolution import Candidate

_RIDGE = 0.02  # of each input's mean square: a rounded policy meets states of its own too
_UNITS_TRIED, _CYCLES = 8, 4
_CALLS_PER_WEIGHT, _MOST_CALLS, _BATCH = 20, 15_000, 64


def _nearest(values: Floats, levels: int) -> Floats:
    indices = np.rint((values + 1) / 2 * (levels - 1)).clip(0, levels - 1)
    return np.linspace(-1, 1, levels)[indices.astype(int)]


def _greedy_factors(target: Floats, width: int, levels: int) -> tuple[Floats, Floats]:
    """`left @ right` near `target`: each inner unit in turn fits what the others leave."""
    left, right = np.zeros((len(target), width)), np.zeros((width, target.shape[1]))
    rest = target.copy()
    for step in range(_CYCLES * width):
        unit = step % width
        rest += np.outer(left[:, unit], right[unit])
        row = right[unit] if right[unit].any() else rest[(rest**2).sum(axis=1).argmax()].clip(-1, 1)
        for _ in range(2):
            left[:, unit] = column = _nearest(rest @ row / (row @ row + 1e-9), levels)
            right[unit] = row = _nearest(column @ rest / (column @ column + 1e-9), levels)
        rest -= np.outer(column, row)
    return left, right


@jit(fastmath=True)
def _errors(trials: Floats, width: int, target: Floats, root: Floats, weight: Floats) -> Floats:
    """A row of `trials` has the right factor, then the left one if `width` > 0."""
    (m, n), errors = target.shape, np.zeros(len(trials))
    miss, mixed = np.empty(n), np.empty(n)
    for index in range(len(trials)):
        trial = trials[index]
        for i in range(m):
            for j in range(n):
                miss[j], mixed[j] = target[i, j], 0.0
                if width == 0:
                    miss[j] -= trial[i * n + j]
            for unit in range(width):
                factor = trial[width * n + i * width + unit]
                if factor != 0:
                    row = trial[unit * n : (unit + 1) * n]
                    for j in range(n):
                        miss[j] -= factor * row[j]
            for k in range(n):
                for j in range(n):
                    mixed[j] += miss[k] * root[k, j]
            for j in range(n):
                errors[index] += weight[i] * mixed[j] * mixed[j]
    return errors


def _fit(
    target: Floats, inputs: Floats, weight: Floats, width: int, levels: int, repair: bool
) -> tuple[Floats, Floats, float]:
    """Weights, the matrix that they make, and the scale at which that is near `target`."""
    moments = inputs.T @ inputs / len(inputs)
    moments += np.diag(_RIDGE * moments.diagonal() + 1e-9 * moments.diagonal().max())
    root: Any = np.linalg.cholesky(moments)
    size = max(float(np.sqrt(np.mean(target**2))), 1e-300)
    fits = []
    for reach in np.geomspace(0.25, max(width / min(target.shape) ** 0.5, 1.5), _UNITS_TRIED):
        scaled: Any = target * (reach / size)
        parts = (
            _greedy_factors(scaled, width, levels)[::-1] if width else [_nearest(scaled, levels)]
        )
        trial = np.concatenate([part.ravel() for part in parts])
        fits.append((_errors(trial[None], width, scaled, root, weight)[0] / reach**2, reach, trial))
    _, reach, trial = min(fits, key=lambda fit: fit[0])
    if repair:
        trial = minimize(
            _errors,
            [(-1, 1)] * len(trial),
            args=(width, target * (reach / size), root, weight),
            levels=levels,
            x0=trial,
            budget=min(_CALLS_PER_WEIGHT * len(trial), _MOST_CALLS),
            batched=True,
            batch_size=_BATCH,
            callback=lambda result: False,  # which spares each process a compiled loop of its own
            rng=0,
        ).x
        trial = _nearest(trial, levels)
    right = trial[: (width or len(target)) * target.shape[1]].reshape(-1, target.shape[1])
    matrix = trial[right.size :].reshape(-1, width) @ right if width else right
    return (
        np.concatenate([right[:, :-1].ravel(), right[:, -1], trial[right.size :]]),
        matrix,
        size / reach,
    )


def _sizes(matrix: Floats, axis: int) -> Floats:
    sizes = np.sqrt(np.mean(matrix**2, axis=axis))
    return np.maximum(sizes, 1e-3 * sizes.max()) if sizes.any() else np.ones(len(sizes))


def rounded(
    real: Candidate, states: Floats, levels: int, fineness: int, repair: bool = True
) -> Candidate:
    """`real` is dense, with tanh. A layer's inner width is `fineness` times its rank, or none."""
    network, rest = real
    inputs = np.column_stack([(states - network.mean) * network.gain, np.ones(len(states))])
    gain, hidden, scales, weights = network.gain, [], [], []
    for layer, (n, m) in enumerate(zip(network.widths[:-1], network.widths[1:], strict=True)):
        target = np.column_stack([rest[: m * n].reshape(m, n), rest[m * n : m * n + m]])
        rest, last = rest[m * n + m :], layer == len(network.widths) - 2
        # The scales of outputs and inputs are free, so every row and column can fill the levels.
        rows = _sizes(target, 1) if last else np.ones(m)
        target = target / rows[:, None]
        if layer == 0:
            columns = _sizes(target, 0) / _sizes(target, 0)[-1]
            target, inputs, gain = target / columns, inputs * columns, gain * columns[:-1]
        width = fineness * int(min(m, n + 1))
        own, matrix, scale = _fit(target, inputs, (rows / rows.max()) ** 2, width, levels, repair)
        weights.append(own)
        hidden += [width] * (width > 0) + [m] * (not last)
        scales += [1.0] * (width > 0) + (list(scale * rows) if last else [scale])
        units = np.tanh(scale * inputs @ matrix.T)
        inputs = np.column_stack([units, np.ones(len(states))])
    shape = with_layers(network, FACTORED if fineness else DENSE, hidden)
    return Candidate(shape._replace(gain=gain, scales=np.array(scales)), np.concatenate(weights))
