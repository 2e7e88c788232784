"""An objective as it is sent to workers, where each call must draw random numbers of its own.

Pickling copies a generator with its state, so every call would repeat the first one's draws.
"""

import contextlib
import os
import random
import sys
import threading
import uuid
from typing import Any

import numpy as np

from ttopt_nb.runtime.objective import Objective
from ttopt_nb.runtime.processes import portable_errors
from ttopt_nb.support.arrays import Floats

_GENERATORS = (np.random.BitGenerator, np.random.RandomState, random.Random)
_SEARCHING = threading.Lock()
_runs_served: set[str] = set()  # by this process, as a worker


class _Nowhere:
    def write(self, content: Any) -> None:
        pass


def _generators_in(objective: Objective) -> list[Any]:
    """Those that pickling would copy: in a closure, in `args`, in an object or in `__main__`."""
    import cloudpickle

    found = []

    class Finder(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, _GENERATORS):
                found.append(value)
            return super().reducer_override(value)

    with contextlib.suppress(Exception):  # the workers' own pickler will report it, or do better
        Finder(_Nowhere()).dump(objective)
    return found


def _global_generators() -> list[Any]:
    return [np.random.get_bit_generator(), random.getstate.__self__]  # type: ignore[attr-defined]


def _generators_beside(objective: Objective) -> list[Any]:
    """Those of the function's module. Every worker that imports or forks it has the same."""
    fun = getattr(objective.fun, "func", objective.fun)
    module = sys.modules.get(getattr(fun, "__module__", None) or "")
    found: list[Any] = []
    for value in list(getattr(module, "__dict__", {}).values()):
        if isinstance(value, np.random.Generator):
            found.append(value.bit_generator)
        elif isinstance(value, _GENERATORS):
            found.append(value)
    return found


def _draw_entropy(generator: Any) -> int:
    """From the caller's generator, so that a seeded one repeats the run, and moves on."""
    if any(generator is shared for shared in _global_generators()):
        return uuid.uuid4().int
    if isinstance(generator, np.random.BitGenerator):
        return int(generator.random_raw())
    if isinstance(generator, np.random.RandomState):
        return 0  # its bit generator is among those found
    return generator.getrandbits(64)


def _reseed(generators: list[Any], seeds: np.random.SeedSequence) -> None:
    for generator, seed in zip(generators, seeds.spawn(len(generators)), strict=True):
        if isinstance(generator, random.Random):
            generator.seed(seed.generate_state(4).tobytes())
        elif isinstance(generator, np.random.RandomState):
            kind = getattr(np.random, generator.get_state(legacy=False)["bit_generator"])
            generator.set_state(np.random.RandomState(kind(seed)).get_state(legacy=False))
        else:  # unlike `state`, this also replaces what `spawn` draws on
            generator.__setstate__(type(generator)(seed).__getstate__())


class Task:
    """In the caller's own process it only calls the objective."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self._run = uuid.uuid4().hex  # it also keeps Dask from answering with another run's value
        self._home, self._is_copy = os.getpid(), False
        self._generators: list[Any] | None = None
        self._entropy: list[int] = []

    def _find_generators(self) -> list[Any]:
        with _SEARCHING:
            if self._generators is None:
                self._generators = _generators_in(self.objective)
                self._entropy = [_draw_entropy(generator) for generator in self._generators]
            return self._generators

    def __getstate__(self) -> dict[str, Any]:
        # In one pickle with the objective, the list holds the very copies that the objective uses.
        self._find_generators()
        return vars(self) | {"_is_copy": True}

    def __call__(self, argument: Floats, number: int | None = None) -> Any:
        """`number` tells the calls of a run apart. Without it, the draws cannot be repeated."""
        elsewhere = os.getpid() != self._home
        if elsewhere and self._run not in _runs_served:
            _runs_served.add(self._run)
            shared = _global_generators() + _generators_beside(self.objective)
            _reseed(shared, np.random.SeedSequence())
        if elsewhere and not self._is_copy:  # forked, and never pickled
            self._generators = _generators_in(self.objective)
        if self._generators and (elsewhere or self._is_copy):
            entropy = None if number is None else [*self._entropy, number]
            _reseed(self._generators, np.random.SeedSequence(entropy))
        return portable_errors(self.objective, argument)
