"""New starts from the distribution of a MuJoCo task's `reset`, at a small part of its cost."""

import math
from typing import Any, NamedTuple

import numpy as np

from ttopt_nb.jit import kernel, unsigned
from ttopt_nb.rl.rollouts.rules import Rule, observe
from ttopt_nb.rl.rollouts.state import Rows
from ttopt_nb.support.arrays import Floats, Ints, Words
from ttopt_nb.support.draws import scramble, uniform

_NORMAL_SPEEDS = "HalfCheetah-v5", "InvertedDoublePendulum-v5"
_CHECKED_SEEDS = 3


class Noise(NamedTuple):
    """A start is `centre` plus `scale` times noise, which is uniform in [-1, 1] for positions."""

    centre: Floats  # qpos, then qvel
    scale: float
    normal_speeds: bool  # or else uniform too


def noise_of(task: str, env: Any) -> Noise | None:
    """None unless, with Gymnasium's own random numbers, it gives the starts of this `env`."""
    own = env.unwrapped
    centre, joints = np.concatenate([own.init_qpos, own.init_qvel]), own.model.nv
    noise = Noise(centre, float(getattr(own, "_reset_noise_scale", 0)), task in _NORMAL_SPEEDS)
    for seed in range(_CHECKED_SEEDS):
        draws = np.random.default_rng(seed)
        positions = draws.uniform(-1, 1, joints)
        speeds = draws.normal(size=joints) if noise.normal_speeds else draws.uniform(-1, 1, joints)
        expected = centre + noise.scale * np.concatenate([positions, speeds])
        env.reset(seed=seed)
        if not np.allclose(own.state_vector(), expected, rtol=0, atol=1e-12):
            return None
    return noise


@kernel
def draw_starts(
    noise: Noise, rule: Rule, rows: Rows, seeds: Ints, column: Floats, stream: Words, starts: Floats
) -> None:
    """For each negative seed, write qpos, qvel and the observation.

    `column`, a state of zeros, and `stream`, one word, are room to work in.
    """
    size = len(noise.centre)
    for row in range(len(seeds)):
        if seeds[row] >= 0:
            continue
        stream[0] = scramble(unsigned(seeds[row]))
        for i in range(size):
            if noise.normal_speeds and i >= size // 2:  # by the method of Box and Muller
                radius = math.sqrt(-2 * math.log(1 - uniform(stream)))
                shift = radius * math.cos(2 * math.pi * uniform(stream))
            else:
                shift = 2 * uniform(stream) - 1
            starts[row, i] = column[rows.qpos + i] = noise.centre[i] + noise.scale * shift
        observe(rule, rows, column, starts[row, size:])
