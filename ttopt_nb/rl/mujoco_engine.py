"""The fast engine: owns MuJoCo's objects for the kernels, and checks them against Gymnasium."""

import functools
from typing import Any

import mujoco
import numba
import numpy as np

from ttopt_nb.jit import Floats
from ttopt_nb.rl import mujoco_kernels
from ttopt_nb.rl.episodes import Episodes, some_of
from ttopt_nb.rl.network import Network
from ttopt_nb.rl.rules import RULES
from ttopt_nb.rl.tasks import horizon_of, make_env, quiet_mujoco
from ttopt_nb.threads import PARALLEL_REGION

_STEPS_PER_CALL = 16_000  # for each thread; Ctrl-C is seen only between calls
_CHECKED_STEPS = 100


class MujocoEngine:
    def __init__(self, task: str) -> None:
        mujoco_kernels.load_library()
        self.env: Any = make_env(task)
        inner: Any = self.env.unwrapped
        model = inner.model
        self._data = [mujoco.MjData(model) for _ in range(numba.config.NUMBA_NUM_THREADS)]
        lanes = [
            [data._address]
            + [
                array.ctypes.data
                for array in (data.qpos, data.qvel, data.ctrl, data.warning.number)
            ]
            for data in self._data
        ]
        self.simulator = mujoco_kernels.Simulator(
            RULES[task],
            model._address,
            np.array(lanes, np.int64),
            model.nq,
            model.nv,
            model.nu,
            inner.frame_skip,
            float(inner.dt),
            horizon_of(self.env),
        )
        self.start_state = functools.lru_cache(maxsize=4096)(self._reset_state)

    def _reset_state(self, seed: int) -> Floats:
        self.env.reset(seed=seed)
        return self.env.unwrapped.state_vector()

    def disagreement(self) -> str | None:
        """Feed both paths the same random actions; say where they first differ, if they do."""
        space, draws = self.env.action_space, np.random.default_rng(0)
        ours, ended = np.empty(self.env.observation_space.shape), True
        for step in range(_CHECKED_STEPS):
            if ended:
                mujoco_kernels.reset(self.simulator, 0, self._reset_state(step), ours)
            action = draws.uniform(space.low, space.high)
            theirs, reward, terminated, truncated, _ = self.env.step(action)
            our_reward, ended = mujoco_kernels.advance(self.simulator, 0, action, ours)
            pairs: dict[str, Any] = {"observation": (ours, theirs), "reward": (our_reward, reward)}
            for name, (left, right) in {**pairs, "termination": (ended, terminated)}.items():
                if not np.allclose(left, right, rtol=1e-9, atol=1e-9):
                    return f"the {name} differs at step {step}"
            ended |= truncated
        return None

    def play(self, network: Network, episodes: Episodes) -> None:
        threads = numba.get_num_threads()
        batch = threads * max(1, _STEPS_PER_CALL // self.simulator.horizon)
        with quiet_mujoco():
            for first in range(0, len(episodes.starts), batch):
                part = some_of(episodes, slice(first, first + batch))
                states = np.array([self.start_state(seed) for seed in part.starts.tolist()])
                lanes, queue = min(threads, len(states)), np.zeros(1, np.int64)
                if lanes == 1:
                    mujoco_kernels.play_queue(self.simulator, 0, network, part, states, queue)
                else:
                    with PARALLEL_REGION:
                        mujoco_kernels.play_in_parallel(
                            self.simulator, lanes, network, part, states, queue
                        )
