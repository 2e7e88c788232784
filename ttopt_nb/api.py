"""`minimize`, `maximize` and `minimize_many`."""

from collections.abc import Callable, Iterable
from typing import Any

from scipy.optimize import OptimizeResult

from ttopt_nb.runtime.driver import Driver
from ttopt_nb.runtime.journal.file import Journal
from ttopt_nb.runtime.options import Options, draw_seed
from ttopt_nb.support.keywords import keywords_of, takes_keywords_of


@takes_keywords_of(Options, Driver)
def minimize(fun: Callable[..., Any], bounds: Any, **options: Any) -> OptimizeResult:
    """Find the lowest value of `fun(x, *args)` in a box or on a grid.

    Args:
        fun: Takes a (d,) array and returns a real number. NaN and inf rank worst. If it is a
            `numba.njit` function, the run stays in machine code.
        bounds: A `(low, high)` pair, `Uniform`, `Log`, `Integer` or `Choice` for each variable, or
            `scipy.optimize.Bounds`. If it is a dict, `fun` gets a dict with the same names.
        {options}

    Returns:
        `x`, `fun`, `nfev`, `nit` (blocks), `success` (a finite value was found), `message` (why
        the run ended) and `history`, with one (nfev, fun) row for each gain. Also `params`,
        `x` as `fun` gets it, with names or labels; `maxcv` with `constraints`; `fun_error`, the
        standard error of `fun`, with `noisy`; and `trials`, if asked for.

    Raises:
        BaseException: Whatever ends the run, Ctrl-C too, has the result so far in its `result`.
    """
    return _solve_one(*_sorted_out(fun, bounds, 1.0, options))


@takes_keywords_of(Options, Driver)
def maximize(fun: Callable[..., Any], bounds: Any, **options: Any) -> OptimizeResult:
    """Find the highest value of `fun`. The options and result are those of `minimize`."""
    return _solve_one(*_sorted_out(fun, bounds, -1.0, options))


@takes_keywords_of(Options, Driver)
def minimize_many(
    fun: Callable[..., Any], bounds: Any, seeds: Iterable[Any] = range(10), **options: Any
) -> list[OptimizeResult]:
    """`[minimize(fun, bounds, rng=seed, **options) for seed in seeds]`.

    With a jitted `fun` the runs share Numba's threads. `rng` and `journal` do not apply.
    """
    driver, checked = _sorted_out(fun, bounds, 1.0, options)
    for name in ("rng", "journal"):
        if getattr(checked, name) is not None:
            raise ValueError(f"{name} belongs to one run; use minimize, or leave it out")
    if not isinstance(seeds, Iterable):
        raise ValueError(f"seeds must be a sequence such as range(10), got {seeds!r}")
    return driver.solve(checked, [draw_seed(seed) for seed in seeds])


def _sorted_out(
    fun: Any, bounds: Any, sign: float, given: dict[str, Any]
) -> tuple[Driver, Options]:
    driver = Driver(fun, **{name: given.pop(name) for name in keywords_of(Driver) if name in given})
    return driver, Options(bounds, sign, **given)


def _solve_one(driver: Driver, options: Options) -> OptimizeResult:
    seed = draw_seed(options.rng)
    if options.journal is None:
        return driver.solve(options, [seed])[0]
    log = Journal(options.journal, options, driver.args, seed)
    with log.opened():
        return driver.solve(options, [log.seed if options.rng is None else seed], log)[0]
