"""The parts of the adaptive search that options, or the ablation, change."""

from typing import NamedTuple

from ttopt_nb.tt.selection import PAPER


class Tuning(NamedTuple):
    # Pattern searches:
    min_rank: int = 1
    max_rank: int = 3
    extra_rows: int = 0
    whole: int = 8  # a variable with no more levels offers them all in each pass
    jumps: int = 2
    shuffle: bool = True
    pattern_move: bool = True
    runner_up: bool = True  # a deep pass also offers where the last losing search ended
    perturbation: bool = True
    deep: bool = True
    widening: bool = True  # of the rounds, in a long run
    # The other parts:
    cross_rank: int = 4  # below 2: no cross passes
    linkage: bool = True
    climbs: bool = True
    selection: int = PAPER
