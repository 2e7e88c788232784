"""`scipy.optimize.minimize(..., method=scipy_method)`."""

import contextlib
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ttopt_nb.api import minimize

_SCIPYS_NAMES = {"maxfev": "budget", "maxfun": "budget", "disp": "progress", "seed": "rng"}
_UNUSED = "jac", "hess", "hessp", "tol"


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    bounds: Any = None,
    callback: Callable[..., Any] | None = None,
    maxiter: int | None = None,
    **options: Any,
) -> OptimizeResult:
    """`options` are those of `ttopt_nb.minimize`; derivatives and `tol` are not used.

    `maxiter` counts rounds. As in SciPy, `x0` is clipped to the bounds, and the callback gets `x`,
    or the result so far if its one parameter is called `intermediate_result`.
    """
    if bounds is None:
        raise ValueError("scipy_method searches a box, so it needs finite bounds")
    if hasattr(bounds, "lb"):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub, x0)[:2])
    ends = np.array(bounds, np.float64)  # None becomes NaN
    if ends.shape != (np.size(x0), 2) or not np.isfinite(ends).all():
        raise ValueError(
            f"scipy_method needs two finite bounds for each of {np.size(x0)} variables"
        )
    whole = False
    with contextlib.suppress(TypeError, ValueError):
        whole = set(inspect.signature(callback or print).parameters) == {"intermediate_result"}

    def after_a_round(result: OptimizeResult) -> bool:
        if callback is not None:
            callback(intermediate_result=result) if whole else callback(result.x)
        return maxiter is not None and result.nit >= maxiter

    own = {_SCIPYS_NAMES.get(name, name): options[name] for name in options if name not in _UNUSED}
    own["callback"] = None if callback is None and maxiter is None else after_a_round
    result = minimize(fun, ends, args=args, x0=np.clip(x0, *ends.T), **own)
    result.status = int(not result.success)
    return result
