"""The array that a thread's simulations live in: a row for each number, a column for each lane."""

from typing import NamedTuple

LANES = 4  # episodes that are stepped at once in double precision: the doubles in an AVX register
# TRAVELLED is how far the first joint has moved in the last step. The site takes three rows.
DIVERGED, TRAVELLED, FIRST_JOINT_FORCE, SITE = range(4)


class Rows(NamedTuple):
    """Where each part begins."""

    qpos: int
    qvel: int
    qacc: int
    ctrl: int
    end: int


def rows_for(joints: int, controls: int) -> Rows:
    """Every joint of the compiled engines' tasks has one position and one velocity."""
    qpos, qvel, qacc, ctrl = (SITE + 3 + part * joints for part in range(4))
    return Rows(qpos, qvel, qacc, ctrl, ctrl + controls)
