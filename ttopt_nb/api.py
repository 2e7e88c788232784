"""`minimize`, `maximize` and `minimize_many`: the keywords that users see, over `runtime.solve`."""

import inspect
import os
from collections.abc import Callable, Iterable
from typing import Any

from scipy.optimize import OptimizeResult

from ttopt_nb.runtime.solve import solve
from ttopt_nb.support.arrays import Floats


def minimize(
    fun: Callable[..., Any],
    bounds: Any,
    *,
    budget: float | None = None,
    levels: Any = None,
    integrality: Any = None,
    x0: Any = None,
    known: Any = None,
    method: str = "adaptive",
    rank: int | None = None,
    base: int | None = None,
    extra_rows: int | None = None,
    mapping: str | Callable[[Floats, float], Any] | None = None,
    select: Callable[[Floats, int, bool], Any] | None = None,
    trace: bool = False,
    rng: Any = None,
    target: float | None = None,
    journal: str | os.PathLike[str] | None = None,
    polish: bool = False,
    batch_size: int | None = None,
    constraints: Any = None,
    noisy: bool = False,
    args: Any = (),
    batched: bool = False,
    workers: Any = None,
    asynchronous: bool = False,
    timeout: float | None = None,
    catch: Any = (),
    trials: bool = False,
    callback: Callable[[OptimizeResult], Any] | None = None,
    progress: bool = False,
) -> OptimizeResult:
    """Find the lowest value of `fun(x, *args)` in a box or on a grid.

    Args:
        fun: Takes a (d,) array and returns a real number. NaN and inf rank worst. If it is a
            `numba.njit` function, the run stays in machine code.
        bounds: A `(low, high)` pair, `Uniform`, `Log`, `Integer` or `Choice` for each variable, or
            `scipy.optimize.Bounds`. If it is a dict, `fun` gets a dict with the same names.
        budget: The most points that the search gives to `fun`; 10,000 d by default.
        levels: Grid points for each variable, ends included; one number or one each. By default
            "adaptive" refines to floating-point resolution and "paper" takes 2^25.
        integrality: A mask of the variables that take the integers within their bounds.
        x0: One start point or several; the result is never worse than their nearest grid points.
        known: A pair of earlier points and their values, which cost no budget.
        method: "adaptive"; "paper", the published algorithm; or "paper-rl", the variant of it
            that the paper's RL runs used.
        rank, base, extra_rows: The paper's R, P and delta R.
        mapping: What the published search gives to maxvol: "arctangent", the paper's weights and
            the default; "magnitude", the values themselves; or a function `g(y, J_min)`.
        select: The published search's choice of rows, as a function `rule(Z, r_max, rightward)`.
        trace: Keep each block of the published search in the result's `trace`.
        rng: A seed or a `numpy.random.Generator`.
        target: Stop once a value is at least this good.
        journal: A file that records every evaluation. The same call resumes from it.
        polish: Give up to the last 75 % of the budget to CMA-ES, from the search's best point.
        batch_size: Ask for this many new points in each round, and never for more.
        constraints: SciPy's `LinearConstraint`, `NonlinearConstraint`, `Bounds` or dicts, one or a
            list. `fun` gets feasible points only.
        noisy: Seek the best mean of a random `fun`, and estimate it on calls of its own.
        args: Further arguments for `fun`.
        batched: `fun` takes (n, d), one point a row, and returns (n,).
        workers: A number of processes (-1: all cores), an executor, or a map-like callable.
        asynchronous: Give a worker its next point at once. The run then depends on timing.
        timeout: Seconds after which no new call begins.
        catch: Exceptions of `fun` that make a point rank worst, and do not end the run.
        trials: Keep every call in the result's `trials`.
        callback: Gets the result so far after each round; stops the run by returning True or
            raising StopIteration.
        progress: Show a progress bar.

    Returns:
        `x`, `fun`, `nfev`, `nit` (rounds), `success` (a finite value was found), `message` (why
        the run ended) and `history`, with one (nfev, fun) row for each gain. Also `params`,
        `x` as `fun` gets it, with names or labels; `maxcv` with `constraints`; `fun_error`, the
        standard error of `fun`, with `noisy`; and `trials` and `trace`, if asked for.

    Raises:
        BaseException: Whatever ends the run, Ctrl-C too, has the result so far in its `result`.
    """
    return solve(**locals())[0]  # every argument, by its name


def maximize(fun: Callable[..., Any], bounds: Any, **options: Any) -> OptimizeResult:
    """Find the highest value of `fun`. The options and result are those of `minimize`."""
    inspect.signature(minimize).bind(fun, bounds, **options)  # refuses any other keyword
    return solve(fun, bounds, sign=-1.0, **options)[0]


def minimize_many(
    fun: Callable[..., Any], bounds: Any, seeds: Iterable[Any] = range(10), **options: Any
) -> list[OptimizeResult]:
    """`[minimize(fun, bounds, rng=seed, **options) for seed in seeds]`.

    With a jitted `fun` the runs share Numba's threads. `rng` and `journal` do not apply.
    """
    inspect.signature(minimize).bind(fun, bounds, **options)  # refuses any other keyword
    for name in ("rng", "journal"):
        if options.get(name) is not None:
            raise ValueError(f"{name} belongs to one run; use minimize, or leave it out")
    if not isinstance(seeds, Iterable):
        raise ValueError(f"seeds must be a sequence such as range(10), got {seeds!r}")
    return solve(fun, bounds, seeds=seeds, **options)
