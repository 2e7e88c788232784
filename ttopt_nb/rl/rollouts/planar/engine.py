"""The "planar" and "planar32" engines, which stand in for a "mujoco" engine where they match it."""

import functools
from typing import Any

import numpy as np

from ttopt_nb.jit.addresses import address_of
from ttopt_nb.jit.threads import PARALLEL_REGION
from ttopt_nb.rl.network import Network, workspace_shapes
from ttopt_nb.rl.rollouts.compiled_engine import CompiledEngine
from ttopt_nb.rl.rollouts.episodes import Episodes
from ttopt_nb.rl.rollouts.mujoco_engine import MujocoEngine
from ttopt_nb.rl.rollouts.mujoco_library import installed_callbacks
from ttopt_nb.rl.rollouts.planar import kernel, lane_loop
from ttopt_nb.rl.rollouts.planar.check import checked_stepper
from ttopt_nb.rl.rollouts.planar.lane_memory import Sizes, new_memories
from ttopt_nb.rl.rollouts.planar.lanes import Format
from ttopt_nb.rl.rollouts.planar.policy import plan_of
from ttopt_nb.rl.rollouts.planar.starts import Noise, draw_starts, noise_of
from ttopt_nb.support.arrays import Floats, Ints
from ttopt_nb.support.checks import warn


def _may_begin_under_force(model: Any, noise: Noise) -> bool:
    """Whether a start can have a contact or the first joint at a limit, which MuJoCo must solve."""
    low, high = model.jnt_range[0]
    room = min(noise.centre[0] - low, high - noise.centre[0]) - model.jnt_margin[0]
    collides = np.any(model.geom_contype[:, None] & model.geom_conaffinity)
    return bool(collides or (model.jnt_limited[0] and room <= abs(noise.scale)))


class PlanarEngine(CompiledEngine):
    """The planar physics in double precision. Raises `Unsupported` if it cannot match `exact`."""

    def __init__(self, exact: MujocoEngine, vectors: Format = kernel.DOUBLES) -> None:
        super().__init__("planar32" if vectors.single else "planar", exact.env)
        own, rule = exact.env.unwrapped, exact.simulator.rule
        stepper = checked_stepper(own.model, own.frame_skip, rule.has_tip, vectors)
        self.simulator = exact.simulator._replace(planar=address_of(stepper), lanes=vectors.lanes)
        self._exact, self._noise = exact, noise_of(exact.task, exact.env)
        if rule.has_tip and self._noise and _may_begin_under_force(own.model, self._noise):
            self._noise = None  # the task observes that force

    def _reset(self, seed: int) -> Floats:
        return self._exact.start(seed)

    def starts(self, seeds: Ints) -> Floats:
        if self._noise is None or seeds.min() >= 0:
            return super().starts(seeds)
        rule, rows = self.simulator.rule, self.simulator.rows
        starts = np.empty((len(seeds), len(self.start(0))))
        column, stream = np.zeros(rows.end), np.zeros(1, np.uint64)
        draw_starts(self._noise, rule, rows, seeds, column, stream, starts)
        for row in np.flatnonzero(seeds >= 0):
            starts[row] = self.start(int(seeds[row]))
        return starts

    def play(self, network: Network, episodes: Episodes) -> None:
        if callbacks := installed_callbacks():  # since the engine was made
            warn(f"the {self.name} engine cannot call {callbacks[0]}; using MuJoCo instead")
            self._exact.play(network, episodes)
        else:
            super().play(network, episodes)


class Planar32Engine(PlanarEngine):
    """In single precision, with the policy and the task across the lanes too."""

    steps_per_call = 512_000

    def __init__(self, exact: MujocoEngine, vectors: Format = kernel.SINGLES) -> None:
        super().__init__(exact, vectors)
        rule, rows, dt = self.simulator.rule, self.simulator.rows, self.simulator.dt
        self._memories = functools.lru_cache(maxsize=4)(new_memories)
        self._program = lane_loop.Program(
            policy=address_of(kernel.policy_kernel(vectors)),
            physics=self.simulator.planar,
            task=address_of(kernel.task_kernel(rule, rows, dt, vectors)),
            rows=rows,
            lanes=vectors.lanes,
            horizon=self.simulator.horizon,
        )

    def _play_part(self, threads: int, network: Network, part: Episodes, starts: Floats) -> None:
        (_, lines, _), (_, widest) = workspace_shapes(network, 1)
        state, inputs, gathered = self.simulator.rows.end, len(network.mean), part.moments.shape[2]
        sizes = Sizes(threads, self.lanes, state, inputs, gathered, int(lines), int(widest))
        plan, queue, memories = plan_of(network), np.zeros(1, np.int64), self._memories(sizes)
        arguments = self._program, network, plan, part, starts, queue, memories
        if threads == 1:
            lane_loop.play_queue(0, *arguments)
        else:
            with PARALLEL_REGION:
                lane_loop.play_in_parallel(threads, arguments)
