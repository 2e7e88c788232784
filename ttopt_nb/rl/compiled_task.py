"""`CompiledTask`: a plant whose step is jitted, which the compiled episode loop can play."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gymnasium
import numba
import numpy as np
from gymnasium import spaces
from numba.extending import is_jitted

from ttopt_nb.support.arrays import Floats
from ttopt_nb.support.checks import whole_number

_CHECKED_STEPS = 20


@dataclass(frozen=True, eq=False, repr=False)
class CompiledTask:
    """Calling it gives the same task as a Gymnasium environment, so it can be registered too.

    Args:
        reset: `reset(rng) -> state`, a vector of floats. Plain Python; `rng` is a `Generator`.
        step: Jitted. `step(state, action) -> (reward, ended)` changes `state` in place. The
            action is a vector of floats for a Box, an int for Discrete, or else a vector of ints.
            For noise, let `reset` draw it into the state.
        observe: Jitted. `observe(state) -> observation`, an array.
        observation_space: A Box.
        action_space: A Box, Discrete, MultiDiscrete or MultiBinary.
    """

    reset: Callable[[np.random.Generator], Any]
    step: Callable[[Floats, Any], tuple[float, bool]]
    observe: Callable[[Floats], Any]
    observation_space: Any
    action_space: Any
    max_episode_steps: int = 200

    def __post_init__(self) -> None:
        for name in ("step", "observe"):
            own = getattr(self, name)
            if not (callable(own) if numba.config.DISABLE_JIT else is_jitted(own)):
                raise TypeError(f"{name} must be a numba.njit function, got {own!r}")
        if not callable(self.reset):
            raise TypeError(f"reset must be callable, got {self.reset!r}")
        if not isinstance(self.observation_space, spaces.Box):
            raise TypeError(f"observation_space must be a Box, got {self.observation_space!r}")
        if not isinstance(
            self.action_space,
            spaces.Box | spaces.Discrete | spaces.MultiDiscrete | spaces.MultiBinary,
        ):
            raise TypeError(f"action_space must be a Box or discrete, got {self.action_space!r}")
        whole_number("max_episode_steps", self.max_episode_steps)

    def __repr__(self) -> str:
        return f"<CompiledTask of {self.step.__name__}>"

    def __call__(self, **options: Any) -> gymnasium.Env:
        if unknown := [name for name, value in options.items() if value is not None]:
            raise ValueError(f"a CompiledTask takes no options, got {', '.join(unknown)}")
        return gymnasium.wrappers.TimeLimit(PlantEnv(self), int(self.max_episode_steps))


def _is_one_number(part: Any) -> bool:
    return (
        np.size(part) == 1
        and np.asarray(part).dtype.kind in "fiub"
        and not isinstance(part, list | tuple)
    )


class PlantEnv(gymnasium.Env):
    """Its first steps run as plain Python, which checks the indices that machine code does not."""

    def __init__(self, task: CompiledTask) -> None:
        self.task, self._checked_steps = task, 0
        self.observation_space, self.action_space = task.observation_space, task.action_space

    def _call(self, function: Any, *arguments: Any) -> Any:
        if self._checked_steps >= _CHECKED_STEPS:
            return function(*arguments)
        try:
            return getattr(function, "py_func", function)(*arguments)
        except IndexError as error:
            shapes = " and ".join(str(np.shape(argument)) for argument in arguments)
            raise ValueError(
                f"{function.__name__} reads past arguments of shape {shapes}: {error}"
            ) from error

    def _observation(self) -> Any:
        seen, space = self._call(self.task.observe, self.state), self.observation_space
        if not isinstance(seen, np.ndarray) or seen.shape != space.shape:
            found = seen.shape if isinstance(seen, np.ndarray) else repr(seen)
            raise ValueError(f"observe gave {found}; expected an array of shape {space.shape}")
        return seen.astype(space.dtype)

    def _plants_form_of(self, action: Any) -> Any:
        if isinstance(self.action_space, spaces.Discrete):
            return int(action)
        kind = np.float64 if isinstance(self.action_space, spaces.Box) else np.int64
        return np.array(action, kind).ravel()

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        given = self.task.reset(self.np_random)
        state = np.array(given)
        if (
            state.ndim != 1
            or state.dtype.kind not in "fiub"
            or state.shape != getattr(self, "state", state).shape
        ):
            raise ValueError(
                f"reset gave {given!r}; expected a vector of floats, always of one length"
            )
        self.state: Floats = state.astype(np.float64)
        return self._observation(), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if np.shape(action) != self.action_space.shape:
            raise ValueError(
                f"the action has shape {np.shape(action)}; expected {self.action_space.shape}"
            )
        outcome = self._call(self.task.step, self.state, self._plants_form_of(action))
        pair = isinstance(outcome, tuple) and len(outcome) == 2
        if not (pair and all(map(_is_one_number, outcome))):
            raise ValueError(f"step gave {outcome!r}; expected (reward, ended)")
        self._checked_steps += 1
        reward, ended = float(np.asarray(outcome[0]).item()), bool(outcome[1])
        return self._observation(), reward, ended, False, {}
