"""Our lander as a Gymnasium environment, which `make_env` gives where Box2D cannot be imported."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from ttopt_nb.rl.lander import rules

BOX2D_ADVICE = "Where Box2D has no wheel, `pip install swig box2d-py` builds it with a compiler."
_SEEDS = 2**63


class StandInLander(gymnasium.Env):
    """It takes the options of Gymnasium's LunarLander, but has no wind and draws no picture."""

    def __init__(
        self,
        render_mode: str | None = None,
        continuous: bool = False,
        gravity: float = -10.0,
        enable_wind: bool = False,
        wind_power: float = 15.0,
        turbulence_power: float = 1.5,
    ) -> None:
        if enable_wind or render_mode is not None:
            lacking = "wind" if enable_wind else "picture"
            raise ValueError(f"the lander's {lacking} needs Box2D. {BOX2D_ADVICE}")
        if not -12 < gravity < 0:
            raise ValueError(f"gravity must lie between -12 and 0, got {gravity!r}")
        self.gravity = gravity
        reach = np.array([2.5, 2.5, 10, 10, 2 * np.pi, 10], np.float32)
        self.observation_space = spaces.Box(
            np.pad(-reach, (0, 2)), np.pad(reach, (0, 2), constant_values=1)
        )
        self.action_space = spaces.Box(-1, 1, (2,)) if continuous else spaces.Discrete(4)
        self._contacts = rules.new_contacts()

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        if seed is None or seed >= _SEEDS:
            seed = int(self.np_random.integers(_SEEDS))
        self._landers, seen = rules.new_landers(np.array([seed], np.int64), self.gravity)
        return seen[0].astype(np.float32), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if isinstance(self.action_space, spaces.Box):
            main, side = map(float, action)
        elif self.action_space.contains(action):
            main, side = rules.controls_of(int(action))
        else:
            raise ValueError(f"the action {action!r} is not of {self.action_space}")
        seen = np.empty(rules.INPUTS)
        reward, ended = rules.step(self._landers, 0, self._contacts, main, side, seen)
        return seen.astype(np.float32), reward, ended, False, {}
