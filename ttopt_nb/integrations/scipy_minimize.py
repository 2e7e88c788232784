"""`scipy.optimize.minimize(..., method=scipy_method)`: SciPy's arguments and statuses, for ours."""

import inspect
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from ttopt_nb.api import minimize
from ttopt_nb.core.queue import BUDGET_SPENT
from ttopt_nb.runtime.run import REASONS
from ttopt_nb.support.arrays import Floats

_SCIPYS_NAMES = {"maxfev": "budget", "maxfun": "budget", "disp": "progress", "seed": "rng"}
# Derivatives and tolerances mean nothing to this search, and need no warning.
_UNUSED = {"jac", "hess", "hessp", "tol", "ftol", "xtol", "gtol", "fatol", "xatol", "eps"}
# The statuses of SciPy's Powell method, and the one that `minimize` gives a stop by the callback.
_SUCCESS, _MAXFEV, _MAXITER, _NAN, _INFEASIBLE, _STOP_ITERATION = 0, 1, 2, 3, 4, 99


def _box(bounds: Any, x0: Any) -> Floats:
    """(d, 2). As in SciPy, one pair stands for all the variables."""
    if bounds is None:
        raise ValueError("scipy_method searches a box, so it needs finite bounds")
    if hasattr(bounds, "lb"):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    ends = np.array(list(bounds), np.float64)  # None becomes NaN
    count = np.size(x0)
    if ends.shape not in ((count, 2), (1, 2)) or not np.isfinite(ends).all():
        raise ValueError(f"scipy_method needs two finite bounds for each of {count} variables")
    return np.broadcast_to(ends, (count, 2))


def _our_options(options: dict[str, Any]) -> dict[str, Any]:
    """SciPy asks a custom method to accept any option. Its own methods warn of unknown ones."""
    keywords = inspect.signature(minimize).parameters
    ours, unknown = {}, []
    for name, value in options.items():
        if name in _UNUSED or value is None:
            continue
        if name in _SCIPYS_NAMES:
            if value != math.inf:
                ours[_SCIPYS_NAMES[name]] = value
        elif name in keywords:
            ours[name] = value
        else:
            unknown.append(name)
    if unknown:
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, 4)
    return ours


def _wants_the_result(callback: Callable[..., Any]) -> bool:
    try:
        return set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):  # a built-in function may have no signature
        return False


class _Rounds:
    """Our callback: it calls SciPy's, counts the rounds, and remembers why it stopped the run."""

    def __init__(self, callback: Callable[..., Any] | None, maxiter: float | None) -> None:
        self._callback, self._maxiter = callback, maxiter
        self._gives_the_result = callback is not None and _wants_the_result(callback)
        self.stop: tuple[int, str] | None = None

    def __call__(self, result: OptimizeResult) -> bool:
        try:
            if self._callback is not None and self._gives_the_result:
                self._callback(intermediate_result=result)
            elif self._callback is not None:
                self._callback(result.x)
        except StopIteration:
            self.stop = _STOP_ITERATION, "`callback` raised `StopIteration`."
            return True
        if self._maxiter is not None and result.nit >= self._maxiter:
            self.stop = _MAXITER, "Maximum number of iterations has been exceeded."
        return self.stop is not None


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    bounds: Any = None,
    callback: Callable[..., Any] | None = None,
    maxiter: int | None = None,
    **options: Any,
) -> OptimizeResult:
    """`options` are those of `ttopt_nb.minimize`; derivatives and tolerances are not used.

    As in SciPy, `x0` is clipped to the bounds, and the callback gets `x`, or the result so far if
    its one parameter is called `intermediate_result`. A run that `maxfev`, `maxiter` (in rounds) or
    the callback ends has no success. One that spends its `budget` has.
    """
    box, ours, rounds = _box(bounds, x0), _our_options(options), _Rounds(callback, maxiter)
    if callback is not None or maxiter is not None:
        ours["callback"] = rounds
    result = minimize(fun, box, args=args, x0=np.clip(x0, *box.T), **ours)
    limits = options.get("maxfev"), options.get("maxfun")
    if rounds.stop is not None:
        result.status, result.message = rounds.stop
    elif not result.success:
        result.status = _NAN if result.nfev else _INFEASIBLE
    elif result.nfev in limits and result.message.startswith(REASONS[BUDGET_SPENT]):
        result.status = _MAXFEV
        result.message = "Maximum number of function evaluations has been exceeded."
    else:
        result.status = _SUCCESS
    result.success = result.status == _SUCCESS
    return result
