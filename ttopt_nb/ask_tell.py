"""Ask and tell, for callers who evaluate the points themselves."""

from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ttopt_nb.runtime.options import Options, draw_seed
from ttopt_nb.runtime.run import Run
from ttopt_nb.support.checks import real_values
from ttopt_nb.support.jit import Floats


class Optimizer:
    """Minimize step by step. The options are those of `minimize`, and so is the run.

    >>> optimizer = Optimizer([(-1, 1)] * 3, budget=500, rng=0)
    >>> while not optimizer.done:
    ...     points = optimizer.ask()
    ...     optimizer.tell((points**2).sum(axis=1))
    >>> optimizer.result.nfev
    500
    """

    def __init__(
        self,
        bounds: Any,
        *,
        budget: float | None = None,
        levels: ArrayLike | None = None,
        integrality: ArrayLike | None = None,
        x0: ArrayLike | None = None,
        method: str = "adaptive",
        rank: int | None = None,
        base: int | None = None,
        extra_rows: int | None = None,
        rng: Any = None,
        target: float | None = None,
        polish: bool = False,
        batch_size: int | None = None,
    ) -> None:
        options = Options(
            bounds=bounds,
            budget=budget,
            levels=levels,
            integrality=integrality,
            x0=x0,
            method=method,
            rank=rank,
            base=base,
            extra_rows=extra_rows,
            target=target,
            polish=polish,
            batch_size=batch_size,
        )
        self._run = Run(options, draw_seed(rng))
        self._asked = False

    @property
    def done(self) -> bool:
        return self._run.done

    @property
    def result(self) -> OptimizeResult:
        """The result so far. Before the first `tell`, its `x` and `fun` are NaN."""
        return self._run.result()

    def ask(self) -> Floats:
        """The next (n, d) points, n >= 1. They stay the same until `tell` takes their values."""
        if self.done:
            raise RuntimeError(
                f"the run is over ({self.result.message}); check `done` before `ask`"
            )
        self._asked = True
        return self._run.pending.copy()

    def tell(self, values: ArrayLike) -> None:
        """Give the (n,) values of the points that `ask` returned, in their order."""
        if not self._asked:
            raise RuntimeError("no points await values; call `ask` before each `tell`")
        self._run.accept(real_values(values, len(self._run.pending)))
        self._asked = False
