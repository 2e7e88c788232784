"""The "compiled" engine: a plant's own jitted step, inside the compiled episode loop."""

import functools
import math
from typing import Any

import numba
import numpy as np
from numba import types

from ttopt_nb.jit.addresses import address_of, machine_code_of
from ttopt_nb.rl.interface import interface_of
from ttopt_nb.rl.network import Network
from ttopt_nb.rl.rollouts.compiled_engine import CompiledEngine
from ttopt_nb.rl.rollouts.episodes import Episodes, new_episodes
from ttopt_nb.rl.rollouts.gymnasium_engine import play_all
from ttopt_nb.rl.rollouts.replay import replays
from ttopt_nb.rl.rollouts.simulator import advance, plant_simulator, reset
from ttopt_nb.rl.rollouts.state import LANES
from ttopt_nb.rl.tasks import horizon_of
from ttopt_nb.support.arrays import Floats, Ints
from ttopt_nb.support.checks import warn

_CHECKED_STEPS = 100
_TABLE = types.float64[:, ::1]


def _action_maker(counts: tuple[int, ...], firsts: tuple[int, ...], scalar: bool) -> Any:
    """A jitted function from the network's outputs to the action that a plant's `step` takes."""
    ends, lowest = np.cumsum([0, *counts]), np.array(firsts, np.int64)

    @numba.njit
    def preferred(outputs: Floats, group: int) -> int:
        best = ends[group]
        for i in range(best + 1, ends[group + 1]):
            if outputs[i] > outputs[best]:
                best = i
        return int(best - ends[group] + lowest[group])

    def continuous(outputs: Floats) -> Floats:
        return outputs

    def one_choice(outputs: Floats) -> int:
        return int(preferred(outputs, 0))

    def several_choices(outputs: Floats) -> Ints:
        return np.array([preferred(outputs, group) for group in range(len(lowest))])

    if not counts:
        return numba.njit(continuous)
    return numba.njit(one_choice if scalar else several_choices)


@functools.lru_cache(maxsize=16)
def _lanes_of(
    step: Any,
    observe: Any,
    machine_code: tuple[Any, ...],
    single: bool,
    counts: tuple[int, ...],
    firsts: tuple[int, ...],
    scalar: bool,
) -> Any:
    """Machine code that steps each lane. Row 0 of the state is NaN in a lane that is idle.

    `machine_code` is only part of the cache's key: a recompiled `step` must be linked anew.
    """
    action_for = _action_maker(counts, firsts, scalar)

    def advance_lanes(
        state: Floats, actions: Floats, observations: Floats, outcomes: Floats
    ) -> bool:
        own = np.empty(len(state) - 1)
        for lane in range(len(actions)):
            if math.isnan(state[0, lane]):
                continue
            for i in range(len(own)):
                own[i] = state[i + 1, lane]
            given, ended = step(own, action_for(actions[lane]))
            reward = given.item()  # a number, or an array of one
            seen, sound = observe(own), math.isfinite(reward)
            if seen.size != observations.shape[1]:
                return False
            for i, value in enumerate(seen.flat):
                observations[lane, i] = np.float32(value) if single else value
                sound &= math.isfinite(observations[lane, i]) or bool(ended)
            for i in range(len(own)):
                state[i + 1, lane] = own[i]
            outcomes[lane, 0] = reward if sound else -math.inf
            outcomes[lane, 1] = bool(ended) or not sound
        return True

    return numba.njit(types.boolean(*[_TABLE] * 4), no_cpython_wrapper=True)(advance_lanes)


class PlantEngine(CompiledEngine):
    """`step` gets one vector: the environment's `state`, then the attributes in `settings`."""

    def __init__(self, env: Any, step: Any, observe: Any, settings: str = "") -> None:
        super().__init__("compiled", env)
        self._interface, self._settings = interface_of(env), settings.split()
        self._step, self._observe = step, observe
        self._link()

    def _state(self) -> Floats:
        task = self.env.unwrapped
        return np.hstack([task.state, *(getattr(task, name) for name in self._settings)])

    def _machine_code(self) -> tuple[Any, ...]:
        return machine_code_of(self._step), machine_code_of(self._observe)

    def _link(self) -> None:
        """Build the episode loop's plant from `step` and `observe` as they are compiled now."""
        env, interface = self.env, self._interface
        try:
            if not replays(env):
                warn(
                    "this task's episodes do not replay: let `reset` draw all noise from its `rng`"
                )
            self._code = _lanes_of(
                self._step,
                self._observe,
                self._machine_code(),
                single=env.observation_space.dtype == np.float32,
                counts=tuple(interface.counts),
                firsts=tuple(interface.firsts),
                scalar=not interface.action_shape,
            )
        except numba.NumbaError as error:
            raise TypeError(f"Numba cannot compile this task's step or observe: {error}") from None
        self._linked = self._machine_code()
        self.start.cache_clear()  # a start holds its observation
        size = len(self._state())
        self.simulator = plant_simulator(size, address_of(self._code), horizon_of(env))

    def _reset(self, seed: int) -> Floats:
        observation, _ = self.env.reset(seed=seed)
        return np.concatenate([self._state(), np.ravel(observation)], dtype=np.float64)

    def play(self, network: Network, episodes: Episodes) -> None:
        if self._machine_code() != self._linked:
            self._link()
        super().play(network, episodes)
        failed = np.isnan(episodes.returns)
        if failed.any():  # from Python, the cause shows itself
            again = new_episodes(
                episodes.weights[failed],
                episodes.starts[failed],
                len(network.mean),
                self.simulator.horizon,
            )
            play_all(self.env, self._interface, network, again)
            raise RuntimeError(
                "the task's step or observe failed in machine code, but not from Python"
            )

    def disagreement(self) -> str | None:
        """One step on both sides from each of Gymnasium's states; where they differ, if so."""
        draws, space, interface = np.random.default_rng(0), self.env.action_space, self._interface
        state, outcome = np.zeros((self.simulator.rows.end, LANES)), np.ones((1, 2))
        ours = np.empty((1, interface.inputs))
        for step in range(_CHECKED_STEPS):
            if outcome[0, 1]:
                self.env.reset(seed=step)
            start = np.concatenate([self._state(), ours[0]], dtype=np.float64)
            reset(self.simulator, 0, state, 0, start, ours[0])
            if interface.counts:
                outputs = draws.random(interface.outputs)
            else:
                outputs = draws.uniform(space.low, space.high)
            theirs = self.env.step(interface.action(outputs, False))
            advance(self.simulator, 0, state, outputs[None], ours, outcome)
            if not np.allclose(
                np.hstack([ours[0], outcome[0]]), np.hstack(theirs[:3]), rtol=1e-5, atol=1e-6
            ):
                return f"step {step} differs"
        return None
