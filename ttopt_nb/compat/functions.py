"""The package's plain functions, for programs that do without its class."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ttopt_nb.compat.optimizer import TTOpt


def ttopt(
    f: Callable[..., Any],
    n: Sequence[int],
    rank: int = 4,
    evals: float | None = None,
    *arguments: Any,
    **options: Any,
) -> tuple[Any, Any]:
    """The best multi-index of a tensor of shape `n`, and its value.

    `f(I, i_opt, y_opt, opt_opt)` returns the values at `I` and an auxiliary result for each, or
    `(None, None)` to stop. The keywords are those of `TTOpt.optimize`.
    """
    if len(arguments) > 3:
        raise NotImplementedError("give the arguments after fs_opt by name, such as is_max=True")

    def entries(indices: Any) -> Any:
        return f(indices, search.i_opt, search.y_opt, search.opt_opt)

    search: TTOpt = TTOpt(entries, len(n), n=n, evals=evals, is_func=False, with_opt=True)
    search.optimize(rank, *arguments, **options)
    return search.i_opt, search.y_opt


def ttopt_find(
    I: Any,  # noqa: E741
    y: Any,
    opt: Any,
    i_opt: Any,
    y_opt: float | None,
    opt_opt: Any,
    is_max: bool = False,
) -> tuple[Any, Any, Any]:
    """The multi-index, value and auxiliary result of the best of a batch, or of the best so far."""
    sign = -1 if is_max else 1
    best = int(np.argmin(sign * np.asarray(y, float)))
    if y_opt is None or sign * y[best] < sign * y_opt:
        return I[best], y[best], opt[best]
    return i_opt, y_opt, opt_opt


def ttopt_fs(y: Any, y0: float = 0.0, opt: float | None = 1.0) -> Any:
    """Weights that fall as `y` rises past `y0`: at the rate `opt`, or the paper's equation 7."""
    excess = np.subtract(y, y0)
    return np.exp(-opt * excess) if opt else np.pi / 2 - np.arctan(excess)
