"""A file that holds the best policy so far, and never loses a better one from an earlier run."""

import copy
import math
import os
import time
from pathlib import Path

import numpy as np

from ttopt_nb.rl.player import Player
from ttopt_nb.rl.policy import POLICY_FILE, Policy, load_policy
from ttopt_nb.rl.training.race import draw_starts
from ttopt_nb.support.checks import warn
from ttopt_nb.support.files import require_replaceable

_SAVE_SECONDS, _JUDGED_STARTS = 5.0, 16


class Checkpoint:
    """While the file's policy is the better one, this run's goes to NAME.last.npz."""

    def __init__(self, path: str | os.PathLike[str], player: Player) -> None:
        require_replaceable(path := Path(path), POLICY_FILE)
        self._path, self._aside = path, path.with_name(f"{path.stem}.last{path.suffix}")
        self._judge, self._to_beat = copy.copy(player), None  # whose steps are not the budget's
        self._saved_at, self._saved_score, self.written = -math.inf, -math.inf, path
        try:
            earlier = load_policy(path)
        except (OSError, ValueError):
            return
        if earlier.interface == player.interface:
            self._to_beat = self._return_of(earlier)
        else:
            os.replace(path, kept := path.with_name(f"{path.stem}.earlier{path.suffix}"))
            warn(f"{path} held a policy for another task, which is now {kept}")

    def _return_of(self, policy: Policy) -> float:
        starts = draw_starts(np.random.default_rng(0), _JUDGED_STARTS)
        weights = np.tile(policy.weights, (len(starts), 1))
        return float(self._judge.play(weights, starts, network=policy.network).returns.mean())

    def is_due(self, score: float) -> bool:
        return score != self._saved_score and time.monotonic() > self._saved_at + _SAVE_SECONDS

    def save(self, policy: Policy, score: float, last: bool = False) -> None:
        if score == -math.inf:
            return
        worse = self._to_beat is not None and (own := self._return_of(policy)) < self._to_beat
        if self.written == self._aside and not worse:
            self._aside.unlink(missing_ok=True)
        if self._to_beat is not None and not worse:
            self._to_beat = own
        self.written = self._aside if worse else self._path
        policy.save(self.written)
        self._saved_at, self._saved_score = time.monotonic(), score
        if worse and last:
            warn(
                f"{self._path} keeps a policy that earns {self._to_beat:.1f}; this run's last "
                f"one earns {own:.1f}, and is in {self._aside}"
            )
