"""The user's function, with all that it takes to call it on rows of floats."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ttopt_nb.runtime.processes import portable
from ttopt_nb.space import Decoder
from ttopt_nb.support.arrays import Floats
from ttopt_nb.support.checks import real_values


class Caught(NamedTuple):
    """The outcome of a call that raised one of the exceptions in `catch`."""

    error: Exception


class Objective:
    """`minimize` and `cross` call it here, and workers get a copy of it."""

    def __init__(
        self,
        fun: Callable[..., Any],
        args: Any = (),
        batched: bool = False,
        decoder: Decoder | None = None,
        catch: Any = (),
    ) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be callable, got {fun!r}")
        self.fun, self.batched, self.decoder = fun, bool(batched), decoder
        self.args = args if isinstance(args, tuple) else (args,)
        self.catch = tuple(catch) if isinstance(catch, list | tuple) else (catch,)
        if not all(isinstance(kind, type) and issubclass(kind, Exception) for kind in self.catch):
            raise ValueError(f"catch must be subclasses of Exception, got {catch!r}")

    def __call__(self, x: Floats) -> Any:
        """The *outcome*: a float for a (d,) point, an (n,) array for a batch, or `Caught`."""
        given = x.copy() if self.decoder is None else self.decoder(x)
        try:
            returned = self.fun(given, *self.args)
        except self.catch as error:
            return Caught(portable(error))
        if x.ndim == 2:  # which also copies a buffer that the function uses again
            return real_values(returned, len(x))
        return returned if isinstance(returned, float) else real_values(returned, 1)[0]
