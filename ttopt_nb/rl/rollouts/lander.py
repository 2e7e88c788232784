"""LunarLander's step without NumPy scalars, which cost several times as much as its physics."""

import functools
import math
from typing import Any, cast

import gymnasium
import numpy as np

from ttopt_nb.rl.tasks import Task, horizon_of, make_env

TASK = "LunarLanderContinuous-v3"
_PIXELS, _RATE = 30.0, 50  # a metre, and steps a second
_HALF_WIDTH, _HALF_HEIGHT = 600 / _PIXELS / 2, 400 / _PIXELS / 2
_MAIN_THRUST, _SIDE_THRUST = 13.0, 0.6
_CHECKED_EPISODES = 3


class QuickLander(gymnasium.Wrapper):
    """Gymnasium builds each episode's world; the same Box2D calls then give the same episode."""

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, Any]:
        first = self.env.reset(seed=seed, options=options)
        self._task = cast(Any, self.env.unwrapped)
        self._hull, self._potential = self._task.lander, float(self._task.prev_shaping)
        self._pose = *self._hull.position, self._hull.angle
        jitter = self._task.np_random.uniform(-1, 1, (horizon_of(self.env), 2)) / _PIXELS
        self._jitter = iter(jitter.ravel().tolist())
        return first

    def _fire(self, main: float, side: float) -> tuple[float, float]:
        """Apply the engines' impulses, and return their throttles."""
        (x, y, angle), along, across = self._pose, next(self._jitter), next(self._jitter)
        sin, cos, push = math.sin(angle), math.cos(angle), self._hull.ApplyLinearImpulse
        main_throttle = (min(main, 1.0) + 1) / 2 if main > 0 else 0.0
        side_throttle = min(abs(side), 1.0) if abs(side) > 0.5 else 0.0
        if main_throttle:
            arm = 4 / _PIXELS + 2 * along
            dx, dy = sin * arm - cos * across, -cos * arm - sin * across
            impulse = -dx * _MAIN_THRUST * main_throttle, -dy * _MAIN_THRUST * main_throttle
            push(impulse, (x + dx, y + dy), True)
        if side_throttle:
            arm = 3 * across + math.copysign(12 / _PIXELS, side)
            dx, dy = sin * along - cos * arm, -cos * along - sin * arm
            impulse = -dx * _SIDE_THRUST * side_throttle, -dy * _SIDE_THRUST * side_throttle
            push(impulse, (x + dx - sin * 17 / _PIXELS, y + dy + cos * 14 / _PIXELS), True)
        return main_throttle, side_throttle

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        task, hull = self._task, self._hull
        main_throttle, side_throttle = self._fire(*action.tolist())
        task.world.Step(1 / _RATE, 180, 60)

        place, velocity = hull.position, hull.linearVelocity
        x, y, angle = self._pose = place.x, place.y, hull.angle
        x = (x - _HALF_WIDTH) / _HALF_WIDTH
        y = (y - (task.helipad_y + 18 / _PIXELS)) / _HALF_HEIGHT
        vx, vy = velocity.x * _HALF_WIDTH / _RATE, velocity.y * _HALF_HEIGHT / _RATE
        left, right = task.legs[0].ground_contact, task.legs[1].ground_contact
        spin = 20 * hull.angularVelocity / _RATE
        observation = np.array((x, y, vx, vy, angle, spin, left, right), np.float32)

        distance, speed = math.sqrt(x * x + y * y), math.sqrt(vx * vx + vy * vy)
        potential = -100 * distance - 100 * speed - 100 * abs(angle) + 10 * left + 10 * right
        reward = potential - self._potential - 0.3 * main_throttle - 0.03 * side_throttle
        self._potential = potential
        if not hull.awake:
            return observation, 100.0, True, False, {}
        lost = task.game_over or abs(x) >= 1
        return observation, -100.0 if lost else reward, lost, False, {}


def quick_lander(task: Task = TASK, **options: Any) -> QuickLander:
    return QuickLander(make_env(task, **options))


@functools.cache
def disagreement() -> str | None:
    """Feed both paths the same random actions; say where they first differ, if they do."""
    from gymnasium.envs.box2d import LunarLander

    draws, plain = np.random.default_rng(0), functools.partial(LunarLander, continuous=True)
    with QuickLander(plain()) as ours, plain() as theirs:
        for seed in range(_CHECKED_EPISODES):
            ours.reset(seed=seed)
            theirs.reset(seed=seed)
            for step in range(horizon_of(theirs)):
                action = draws.uniform(-1, 1, 2).astype(np.float32)
                left, right = (np.hstack(env.step(action)[:3]) for env in (ours, theirs))
                if not np.allclose(left, right, rtol=1e-9, atol=1e-9):
                    return f"step {step} differs"
                if right[-1]:
                    break
    return None
