"""Mends two faults of tasks on Box2D, for `make_env`: a leak, and a world that has a memory."""

import functools
import sys
from collections.abc import Callable
from typing import Any

import gymnasium


class RemadeAtReset(gymnasium.Wrapper):
    """Box2D solves contacts in an order that depends on every body that its world ever held."""

    def __init__(self, env: gymnasium.Env, make: Callable[[], gymnasium.Env]) -> None:
        super().__init__(env)
        self._make = make

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, Any]:
        if seed is not None:
            self.env.close()
            self.env = self._make()
        return self.env.reset(seed=seed, options=options)


@functools.cache
def _let_python_free_shapes(box2d: Any) -> None:
    """A fixture's definition takes its shape from Python and never frees it: 1.6 kB a lander."""
    leaking = box2d.b2FixtureDef.shape

    def get_shape(definition: Any) -> Any:
        return vars(definition).get("_kept_shape") or leaking.fget(definition)

    def set_shape(definition: Any, shape: Any) -> None:
        owned = shape is not None and shape.thisown
        leaking.fset(definition, shape)
        if owned:
            shape.thisown = True
        vars(definition)["_kept_shape"] = shape

    box2d.b2FixtureDef.shape = property(get_shape, set_shape)


def mended(env: gymnasium.Env, make: Callable[[], gymnasium.Env]) -> gymnasium.Env:
    """`env`, or a wrapper that calls `make` for each episode if its `reset` keeps the world."""
    box2d = sys.modules.get("Box2D")
    if box2d is None:
        return env

    def worlds() -> list[Any]:
        return [part for part in vars(env.unwrapped).values() if isinstance(part, box2d.b2World)]

    before = worlds()
    if not before:
        return env
    _let_python_free_shapes(box2d)
    env.reset(seed=0)
    if any(old is new for old in before for new in worlds()):
        return RemadeAtReset(env, make)
    return env
