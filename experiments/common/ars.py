"""Augmented Random Search, V2-t (Mania, Guy and Recht, 2018), and its authors' policy files."""

import importlib
import pickle
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from ttopt_nb.rl.player import Player
from ttopt_nb.rl.rollouts.episodes import new_starts
from ttopt_nb.rl.whitening import Moments, whitened
from ttopt_nb.support.arrays import Floats

_NAMES = ("step_size", "noise", "directions", "best", "alive_bonus")
SETTINGS: dict[str, dict[str, Any]] = {  # those of its paper
    env: dict(zip(_NAMES, values, strict=True))
    for env, values in {
        "Ant-v5": (0.015, 0.025, 60, 20, 1.0),
        "HalfCheetah-v5": (0.02, 0.03, 32, 4, 0.0),
        "Hopper-v5": (0.01, 0.025, 8, 4, 1.0),
        "Humanoid-v5": (0.02, 0.0075, 230, 230, 5.0),
        "Swimmer-v5": (0.02, 0.01, 1, 1, 0.0),
        "Walker2d-v5": (0.03, 0.025, 40, 30, 1.0),
    }.items()
}
_CONSTANT = 1e-7  # an input that varied less than this in training is ignored
_ARRAY_PARTS = {
    ("numpy", "ndarray"): "numpy",
    ("numpy", "dtype"): "numpy",
    ("_codecs", "encode"): "_codecs",
    ("numpy.core.multiarray", "_reconstruct"): "numpy._core.multiarray",
    ("numpy._core.multiarray", "_reconstruct"): "numpy._core.multiarray",
}


def whiten(player: Player, mean: Floats, deviation: Floats) -> None:
    """Make the player's policies see `(observation - mean) / deviation`."""
    player.network = whitened(player.network, mean, deviation, _CONSTANT)


def train_ars(
    player: Player,
    steps: int,
    rng: np.random.Generator,
    *,
    step_size: float,
    noise: float,
    directions: int,
    best: int,
    alive_bonus: float,
) -> Floats:
    """Weights after the iteration that passes `steps`. `player` keeps the whitening.

    `alive_bonus` is taken off each step's reward, or policies learn to stand still.
    """
    weights, moments, seen = np.zeros(player.size), Moments(len(player.network.mean)), 0
    while seen < steps:
        deltas = rng.standard_normal((directions, player.size))
        trials = weights + noise * np.vstack([deltas, -deltas])
        episodes = player.play(trials, np.tile(new_starts(rng, directions), 2))
        seen += int(episodes.steps.sum())
        sound = np.isfinite(episodes.returns).reshape(2, -1).all(axis=0)
        returns = (episodes.returns - alive_bonus * episodes.steps).reshape(2, -1)[:, sound]
        top = np.argsort(-returns.max(axis=0))[:best]
        if len(top) and returns[:, top].std() > 0:
            slope = (returns[0, top] - returns[1, top]) @ deltas[sound][top]
            weights += step_size * slope / (len(top) * returns[:, top].std())
        whiten(player, *moments.after(episodes))
    return weights


class _ArraysOnly(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) not in _ARRAY_PARTS:
            raise pickle.UnpicklingError(f"it names {module}.{name}, which is no part of an array")
        return getattr(importlib.import_module(_ARRAY_PARTS[module, name]), name)


def read_published(path: Path) -> tuple[Floats, Floats, Floats]:
    """The matrix, input mean and input deviation in a file of the ARS repository."""
    try:
        with zipfile.ZipFile(path) as archive, archive.open("arr_0.npy") as member:
            npy.read_magic(member)
            npy.read_array_header_1_0(member)
            parts = _ArraysOnly(member, encoding="latin1").load()
        matrix, mean, deviation = (np.array(part, np.float64) for part in parts)
        if matrix.ndim != 2 or not {mean.shape, deviation.shape} <= {(), matrix.shape[1:]}:
            raise ValueError("its arrays do not fit together")
    except (
        pickle.UnpicklingError,
        zipfile.BadZipFile,
        KeyError,
        ValueError,
        TypeError,
        EOFError,
    ) as error:
        raise ValueError(f"{path} is not an ARS policy: {error}") from None
    # A policy trained on raw inputs, such as Swimmer's, has one number for all of them.
    return matrix, np.full(matrix.shape[1], mean), np.full(matrix.shape[1], deviation)
