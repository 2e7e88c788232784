"""The "mujoco" engine: MuJoCo's C library in the episode loop, checked against Gymnasium."""

from typing import Any

import mujoco
import numba
import numpy as np

from ttopt_nb.rl.interface import interface_of
from ttopt_nb.rl.network import Network
from ttopt_nb.rl.rollouts.compiled_engine import CompiledEngine
from ttopt_nb.rl.rollouts.episodes import Episodes
from ttopt_nb.rl.rollouts.gymnasium_engine import play_all
from ttopt_nb.rl.rollouts.mujoco_library import library_for, may_fail
from ttopt_nb.rl.rollouts.rules import rule_for
from ttopt_nb.rl.rollouts.simulator import Simulator, advance, reset
from ttopt_nb.rl.rollouts.state import LANES, rows_for
from ttopt_nb.rl.tasks import horizon_of, quiet_mujoco
from ttopt_nb.support.arrays import Floats

_CHECKED_STEPS = 100


class MujocoEngine(CompiledEngine):
    """`task` names the class of `env`."""

    steps_per_call = 16_000

    def __init__(self, task: str, env: Any) -> None:
        super().__init__("mujoco", env)
        self.task = task
        inner: Any = env.unwrapped
        self._data = [mujoco.MjData(inner.model) for _ in range(numba.config.NUMBA_NUM_THREADS)]
        self.simulator = Simulator(
            rule=rule_for(task, inner),
            rows=rows_for(inner.model.nv, inner.model.nu),
            library=library_for(inner.model, self._data, inner.frame_skip),
            planar=0,
            lanes=1,
            dt=float(inner.dt),
            horizon=horizon_of(env),
        )

    def _reset(self, seed: int) -> Floats:
        observation, _ = self.env.reset(seed=seed)
        return np.concatenate([self.env.unwrapped.state_vector(), observation])

    def play(self, network: Network, episodes: Episodes) -> None:
        if may_fail(self.env.unwrapped.model):  # from Python, MuJoCo's errors are exceptions
            play_all(self.env, interface_of(self.env), network, episodes)
            return
        with quiet_mujoco():
            super().play(network, episodes)

    def disagreement(self) -> str | None:
        """Feed Gymnasium the same random actions; say where it first differs, if it does."""
        space, draws = self.env.action_space, np.random.default_rng(0)
        state, outcome = np.zeros((self.simulator.rows.end, LANES)), np.ones((1, 2))
        ours = np.empty((1, *self.env.observation_space.shape))
        model, rule = self.env.unwrapped.model, self.simulator.rule
        fewest_joints, parts = (3, 3) if rule.has_tip else (2, 2)
        plain_joints = model.nq == model.nv >= fewest_joints and not model.na
        if not plain_joints or ours.shape != (1, parts * model.nv - rule.hidden_positions):
            return "its model has a free joint, a ball joint or other observations"
        if may_fail(model):
            return None  # Gymnasium itself will play
        for step in range(_CHECKED_STEPS):
            if outcome[0, 1]:
                reset(self.simulator, 0, state, 0, self._reset(step), ours[0])
            action = draws.uniform(space.low, space.high)
            theirs = self.env.step(action)
            advance(self.simulator, 0, state, action[None], ours, outcome)
            names = "observation", "reward", "termination"
            for name, left, right in zip(names, (ours, *outcome[0]), theirs, strict=False):
                if not np.allclose(left, right, rtol=1e-9, atol=1e-9):
                    return f"the {name} differs at step {step}"
        return None
