"""A file that holds the best policy so far. No policy of another run is ever lost to it."""

import math
import os
import time
from pathlib import Path

import numpy as np

from ttopt_nb.rl.player import Player
from ttopt_nb.rl.policy import POLICY_FILE, Policy, load_policy, to_bytes
from ttopt_nb.rl.rollouts.episodes import new_starts
from ttopt_nb.support.checks import warn
from ttopt_nb.support.files import (
    copy_file,
    free_name,
    is_replaceable,
    require_replaceable,
    write_file,
)

_SAVE_SECONDS, _JUDGED_STARTS = 5.0, 16


def curve_path(policy_path: Path) -> Path:
    """Where the command draws the run that made a policy."""
    return policy_path.with_name(f"{policy_path.stem}.curve.png")


def is_for_task(policy: Policy, task: str) -> bool:
    """By the ids, without their modules."""
    return policy.task.rpartition(":")[2] == task.rpartition(":")[2]


class Checkpoint:
    """While the file has a better policy for the same task, this run's goes to NAME.last.npz.

    Nothing is touched before the first `save`. `written` is where the latest one went.
    """

    def __init__(self, path: str | os.PathLike[str], player: Player) -> None:
        self._path = Path(path)
        self.written: Path | None = None
        require_replaceable(self._path, POLICY_FILE)
        self._aside = self._path.with_name(f"{self._path.stem}.last{self._path.suffix}")
        if not is_replaceable(self._aside, POLICY_FILE):
            self._aside = free_name(self._path, "last")
        self._judge = player.on_the_side()
        self._earlier = self._earlier_policy(player)
        self._to_beat: float | None = None
        self._own_contents: dict[Path, bytes] = {}
        self._saved_at, self._saved_score = -math.inf, -math.inf

    def is_due(self, score: float) -> bool:
        is_news = score > -math.inf and score != self._saved_score
        return is_news and time.monotonic() > self._saved_at + _SAVE_SECONDS

    def save(self, policy: Policy, score: float, last: bool = False) -> None:
        if self._earlier is None:
            self._write(self._path, policy)
        else:
            self._save_by_merit(policy, self._earlier, last)
        self._saved_at, self._saved_score = time.monotonic(), score

    def save_unjudged(self, policy: Policy) -> None:
        """Without playing, and so without taking the place of one that may be better."""
        self._write(self._path if self._earlier is None else self._aside, policy)

    def _earlier_policy(self, player: Player) -> Policy | None:
        """The file's, if its return on this task says anything."""
        try:
            earlier = load_policy(self._path)
        except (OSError, ValueError):
            return None
        same = earlier.interface == player.interface and earlier.env_options == player.env_options
        return earlier if same and is_for_task(earlier, player.task_id) else None

    def _return_of(self, policy: Policy) -> float:
        starts = new_starts(np.random.default_rng(0), _JUDGED_STARTS)
        weights = np.tile(policy.weights, (len(starts), 1))
        return float(self._judge.play(weights, starts, network=policy.network).returns.mean())

    def _save_by_merit(self, policy: Policy, earlier: Policy, last: bool) -> None:
        if self._to_beat is None:
            self._to_beat = self._return_of(earlier)
        own = self._return_of(policy)
        if own > self._to_beat or (last and own == self._to_beat):
            self._write(self._path, policy)
            if self._is_own(self._aside):
                self._aside.unlink()
            return
        self._write(self._aside, policy)
        if last:
            warn(
                f"{self._path} keeps a policy that earns at least {self._to_beat:.1f}; this run's "
                f"last one earns {own:.1f}, and is in {self._aside}"
            )

    def _is_own(self, path: Path) -> bool:
        """Asked at every save, since another run may write to the same name meanwhile."""
        return path.is_file() and path.read_bytes() == self._own_contents.get(path)

    def _write(self, path: Path, policy: Policy) -> None:
        require_replaceable(path, POLICY_FILE)
        kept = None
        if path.exists() and path.stat().st_size and not self._is_own(path):
            kept = free_name(self._path, "earlier")
            copy_file(path, kept, POLICY_FILE)
            if curve_path(path).is_file() and not curve_path(kept).exists():
                curve_path(path).rename(curve_path(kept))
        content = to_bytes(policy)
        write_file(path, content, POLICY_FILE)
        self._own_contents[path], self.written = content, path
        if kept is not None:
            warn(f"{path} held another run's policy, which is now {kept}")
