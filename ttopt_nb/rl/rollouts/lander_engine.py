"""The "lander" engine: `rl.lander` in the compiled episode loop, and its check against Box2D."""

import math
from typing import Any

import numpy as np
from numba import types

from ttopt_nb.jit import jit
from ttopt_nb.jit.addresses import address_of
from ttopt_nb.rl.interface import interface_of
from ttopt_nb.rl.lander import rules
from ttopt_nb.rl.lander.bodies import CONTACT, LANDER, SLOTS
from ttopt_nb.rl.rollouts.compiled_engine import CompiledEngine
from ttopt_nb.rl.rollouts.simulator import plant_simulator
from ttopt_nb.rl.tasks import horizon_of
from ttopt_nb.support.arrays import Floats, Ints

_WORDS = LANDER.itemsize // 8
_CHECKED_EPISODES, _CHECKED_STEPS = 2, 150
_TOLERANCE = 1e-2  # Box2D's single precision drifts by less; a changed rule shows at once


@jit()
def _advance_lanes(state: Floats, actions: Floats, observations: Floats, outcomes: Floats) -> bool:
    """A plant's step. Row 0 of the state is NaN in a lane that is idle."""
    words, contacts = np.empty(_WORDS), np.empty(SLOTS, CONTACT)
    landers = words.view(LANDER)
    for lane in range(len(actions)):
        if math.isnan(state[0, lane]):
            continue
        for i in range(_WORDS):
            words[i] = state[i + 1, lane]
        main, side = actions[lane, 0], actions[lane, 1]
        if actions.shape[1] > 2:  # the preferences of the discrete task
            main, side = rules.controls_of(int(np.argmax(actions[lane])))
        reward, ended = rules.step(landers, 0, contacts, main, side, observations[lane])
        outcomes[lane, 0], outcomes[lane, 1] = reward, ended
        for i in range(_WORDS):
            state[i + 1, lane] = words[i]
    return True


class LanderEngine(CompiledEngine):
    """`env` is Gymnasium's LunarLander without wind, or our stand-in for it."""

    steps_per_call = 64_000

    def __init__(self, env: Any) -> None:
        super().__init__("lander", env)
        self._gravity = float(env.unwrapped.gravity)
        lanes: Any = _advance_lanes
        lanes.compile((types.float64[:, ::1],) * 4)
        self.simulator = plant_simulator(_WORDS, address_of(lanes), horizon_of(env))

    def starts(self, seeds: Ints) -> Floats:
        """Every start is Gymnasium's own, since those are as cheap as any."""
        landers, observations = rules.new_landers(np.abs(seeds), self._gravity)
        return np.hstack([landers.view(np.float64).reshape(-1, _WORDS), observations])

    def disagreement(self) -> str | None:
        """Fly both with the same random actions until they touch; where they differ, if they do."""
        draws, interface = np.random.default_rng(0), interface_of(self.env)
        for seed in range(_CHECKED_EPISODES):
            self.env.reset(seed=seed)
            state = np.append(0.0, self.starts(np.array([seed]))[0, :_WORDS])[:, None].copy()
            seen, outcome = np.empty((1, rules.INPUTS)), np.empty((1, 2))
            for step in range(_CHECKED_STEPS):
                outputs = draws.uniform(-1, 1, (1, interface.outputs))
                theirs, reward, ended, _, _ = self.env.step(interface.action(outputs[0], False))
                _advance_lanes(state, outputs, seen, outcome)
                if not np.allclose(outcome[0], [reward, ended], rtol=0, atol=_TOLERANCE):
                    return f"the reward or the end differs at step {step}"
                if ended:
                    break
                if not np.allclose(seen[0], theirs, rtol=0, atol=_TOLERANCE):
                    return f"the observation differs at step {step}"
                if theirs[-2:].any():
                    break
        return None
