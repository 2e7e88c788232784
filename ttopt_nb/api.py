"""`minimize`, `maximize` and `minimize_many`."""

import inspect
import os
from collections.abc import Callable, Iterable
from typing import Any

from scipy.optimize import OptimizeResult

from ttopt_nb.runtime.driver import Driver
from ttopt_nb.runtime.journal import Journal
from ttopt_nb.runtime.options import Options, draw_seed


def minimize(
    fun: Callable[..., Any],
    bounds: Any,
    *,
    args: Any = (),
    budget: float | None = None,
    levels: Any = None,
    integrality: Any = None,
    x0: Any = None,
    method: str = "adaptive",
    rank: int | None = None,
    base: int | None = None,
    extra_rows: int | None = None,
    rng: Any = None,
    batched: bool = False,
    workers: Any = None,
    target: float | None = None,
    callback: Callable[[OptimizeResult], Any] | None = None,
    progress: bool = False,
    journal: str | os.PathLike[str] | None = None,
    polish: bool = False,
    batch_size: int | None = None,
    constraints: Any = None,
    noisy: bool = False,
) -> OptimizeResult:
    """Find the lowest value of `fun(x, *args)` in a box or on a grid.

    Args:
        fun: Takes a (d,) array and returns a real number. NaN and inf rank worst. If it is a
            `numba.njit` function, the run stays in machine code.
        bounds: A `(low, high)` pair, `Log`, `Integer` or `Choice` for each variable, or
            `scipy.optimize.Bounds`. If it is a dict, `fun` gets a dict with the same names.
        budget: The most points that `fun` is given; 10,000 d by default.
        levels: Grid points for each variable, ends included; one number or one each. By default
            "adaptive" refines to floating-point resolution and "paper" takes 2^25.
        integrality: A mask of the variables that take the integers within their bounds.
        x0: One start point or several; the result is never worse than their nearest grid points.
        method: "adaptive"; "paper", the published algorithm; or "paper-rl", the variant of it
            that the paper's RL runs used.
        rank, base, extra_rows: The paper's R, P and delta R.
        rng: A seed or a `numpy.random.Generator`.
        batched: `fun` takes (n, d), one point a row, and returns (n,).
        workers: A number of processes (-1: all cores), an executor, or a map-like callable.
        target: Stop once a value is at least this good.
        callback: Gets the result so far after each block; stops the run by returning True or
            raising StopIteration.
        progress: Show a progress bar.
        journal: A file that records every evaluation. The same call resumes from it.
        polish: Give up to the last 75 % of the budget to CMA-ES, from the search's best point.
        batch_size: Ask for this many new points in each round, and never for more.
        constraints: SciPy's `LinearConstraint` and `NonlinearConstraint`, one or a list. `fun`
            gets feasible points only.
        noisy: Spend part of the budget on repeats, and estimate the result's value afresh.

    Returns:
        `x`, `fun`, `nfev`, `nit` (blocks), `success` (a finite value was found), `message` (why
        the run ended) and `history`, with one (nfev, fun) row for each gain. Also `params`,
        `x` as `fun` gets it, with names or labels; `maxcv` with `constraints`; and `fun_error`,
        the standard error of `fun`, with `noisy`.

    Raises:
        KeyboardInterrupt: On Ctrl-C, with the result so far in its `result` attribute.
    """
    driver = Driver(fun, args, batched, workers, callback, progress)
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
        constraints=constraints,
        noisy=noisy,
    )
    return _solve_one(driver, options, rng, journal)


def maximize(fun: Callable[..., Any], bounds: Any, **options: Any) -> OptimizeResult:
    """Find the highest value of `fun`. The options and result are those of `minimize`."""
    return _solve_one(*_sorted_out(fun, bounds, -1.0, options))


def minimize_many(
    fun: Callable[..., Any], bounds: Any, seeds: Iterable[Any] = range(10), **options: Any
) -> list[OptimizeResult]:
    """`[minimize(fun, bounds, rng=seed, **options) for seed in seeds]`.

    With a jitted `fun` the runs share Numba's threads. `rng` and `journal` do not apply.
    """
    driver, checked, rng, journal = _sorted_out(fun, bounds, 1.0, options)
    for name, value in {"rng": rng, "journal": journal}.items():
        if value is not None:
            raise ValueError(f"{name} belongs to one run; use minimize, or leave it out")
    if not isinstance(seeds, Iterable):
        raise ValueError(f"seeds must be a sequence such as range(10), got {seeds!r}")
    return driver.solve(checked, [draw_seed(seed) for seed in seeds])


_SIGNATURE = inspect.signature(minimize)
_OF_THE_DRIVER = inspect.signature(Driver).parameters
maximize.__signature__ = _SIGNATURE  # type: ignore[attr-defined]


def _sorted_out(
    fun: Any, bounds: Any, sign: float, keywords: dict[str, Any]
) -> tuple[Driver, Options, Any, Any]:
    """`minimize`'s keywords as its driver, options, `rng` and `journal`."""
    given = _SIGNATURE.bind(fun, bounds, **keywords).arguments
    rng, journal = given.pop("rng", None), given.pop("journal", None)
    driver = Driver(**{name: given.pop(name) for name in _OF_THE_DRIVER if name in given})
    return driver, Options(sign=sign, **given), rng, journal


def _solve_one(driver: Driver, options: Options, rng: Any, journal: Any) -> OptimizeResult:
    seed = draw_seed(rng)
    if journal is None:
        return driver.solve(options, [seed])[0]
    log = Journal(journal, options, driver.args, seed)
    with log.opened():
        run, _ = log.resume(log.seed if rng is None else seed)
        return driver.finish(options, [[run]], 1, log)[0]
