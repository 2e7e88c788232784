"""The engines that run in machine code, and the checks of "mujoco" and "planar"."""

import functools
from typing import Any

import mujoco
import numba
import numpy as np

from ttopt_nb.jit import Floats
from ttopt_nb.jit.addresses import address_of
from ttopt_nb.jit.threads import PARALLEL_REGION, usable_threads
from ttopt_nb.rl.network import Network
from ttopt_nb.rl.rollouts.episode_loop import play_in_parallel, play_queue
from ttopt_nb.rl.rollouts.episodes import Episodes, some_of
from ttopt_nb.rl.rollouts.mujoco_library import library_for, load_library
from ttopt_nb.rl.rollouts.planar.check import checked_stepper
from ttopt_nb.rl.rollouts.rules import rule_for
from ttopt_nb.rl.rollouts.simulator import Simulator, advance, reset
from ttopt_nb.rl.rollouts.state import LANES, rows_for
from ttopt_nb.rl.tasks import horizon_of, quiet_mujoco

_STEPS_PER_CALL = {
    "mujoco": 16_000,
    "planar": 256_000,
    "compiled": 256_000,
}  # a thread; Ctrl-C waits for the call
_CHECKED_STEPS = 100


class CompiledEngine:
    """The compiled episode loop, from the starts that `env` gives."""

    simulator: Simulator

    def __init__(self, name: str, env: Any) -> None:
        load_library()
        self.name, self.env = name, env
        self.alone = False  # on one thread
        self.start = functools.lru_cache(maxsize=4096)(self._reset)

    def close(self) -> None:
        """It has no processes."""

    def _reset(self, seed: int) -> Floats:
        """The state, then the observation."""
        raise NotImplementedError

    def play(self, network: Network, episodes: Episodes) -> None:
        simulator, most = self.simulator, 1 if self.alone else usable_threads()
        batch = most * max(1, _STEPS_PER_CALL[self.name] // simulator.horizon)
        with quiet_mujoco():
            for first in range(0, len(episodes.starts), batch):
                part = some_of(episodes, slice(first, first + batch))
                starts = np.array([self.start(seed) for seed in part.starts.tolist()])
                threads, queue = (
                    min(most, -(-len(starts) // simulator.lanes)),
                    np.zeros(1, np.int64),
                )
                if threads == 1:
                    play_queue(simulator, 0, network, part, starts, queue)
                else:
                    with PARALLEL_REGION:
                        play_in_parallel(simulator, threads, network, part, starts, queue)


class MujocoEngine(CompiledEngine):
    """It starts on MuJoCo's physics. `task` names the class of `env`."""

    def __init__(self, task: str, env: Any) -> None:
        super().__init__("mujoco", env)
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

    def go_planar(self) -> None:
        """Raises `Unsupported`, and stays on MuJoCo, if the planar physics cannot match it."""
        inner: Any = self.env.unwrapped
        stepper = checked_stepper(inner.model, inner.frame_skip, self.simulator.rule.has_tip)
        self.simulator = self.simulator._replace(planar=address_of(stepper), lanes=LANES)
        self.name = "planar"

    def _reset(self, seed: int) -> Floats:
        observation, _ = self.env.reset(seed=seed)
        return np.concatenate([self.env.unwrapped.state_vector(), observation])

    def disagreement(self) -> str | None:
        """Feed Gymnasium the same random actions; say where it first differs, if it does."""
        space, draws = self.env.action_space, np.random.default_rng(0)
        state, outcome = np.zeros((self.simulator.rows.end, LANES)), np.ones((1, 2))
        ours = np.empty((1, *self.env.observation_space.shape))
        model, rule = self.env.unwrapped.model, self.simulator.rule
        shown = 2 * model.nv - rule.hidden_positions + rule.has_tip * model.nv
        if (
            model.nq != model.nv
            or model.na
            or model.nv < 2 + rule.has_tip
            or ours.shape != (1, shown)
        ):
            return "its model has a free joint, a ball joint or other observations"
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
