"""The package's class `TTOpt`: its arguments, its attributes, and the calls of its `f`."""

import itertools
import math
import time
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np

from ttopt_nb.compat.indexing import Indexing
from ttopt_nb.compat.searches import Searches
from ttopt_nb.compat.starts import completed_rows, large_entries
from ttopt_nb.runtime.options import Known
from ttopt_nb.support.arrays import Floats, Ints
from ttopt_nb.support.checks import one_of, real_values, whole_number

# Options that steer the other package's own sweep. Only their defaults can be accepted.
_FIXED_OPTIONS = {
    "fs_opt": 1.0,
    "add_opt_inner": True,
    "add_opt_outer": False,
    "add_opt_rect": False,
    "add_rnd_inner": False,
    "add_rnd_outer": False,
}
# Its methods that this search never calls, so that overriding one would change nothing.
_UNCALLED = ("_eval", "calc", "comp", "comp_min", "comp_opt", "i2x", "i2x_many", "qtt_parse_many")
_UNLIMITED = 2**62


def _refuse_what_cannot_be_honoured(search: "TTOpt", options: dict[str, Any]) -> None:
    for name in _UNCALLED:
        if hasattr(search, name) and getattr(search, name) != search.f:
            raise NotImplementedError(f"this search would never call your {name}; move it to f")
    for name, value in options.items():
        if name not in _FIXED_OPTIONS:
            raise TypeError(f"unknown option {name!r}")
        if not (np.isscalar(value) and value == _FIXED_OPTIONS[name]):
            raise NotImplementedError(f"{name} cannot be honoured: this search has no such part")


def _seed_from_global_state() -> list[int]:
    """Repeatable after `np.random.seed`, yet new for each call, and the state is only read."""
    state: Any = np.random.get_state()  # noqa: NPY002
    seed = [*state[1].tolist(), state[2]]
    return seed


def _old_name(name: str) -> property:
    """Version 0.5 of the package says "min" where 0.6 says "opt"."""
    return property(
        lambda self: getattr(self, name), lambda self, value: setattr(self, name, value)
    )


class TTOpt:
    """See docs/compat.md for what is the same and what differs."""

    x_min, y_min, i_min, opt_min = map(_old_name, ["x_opt", "y_opt", "i_opt", "opt_opt"])
    x_min_real, y_min_real = map(_old_name, ["x_opt_real", "y_opt_real"])
    x_min_list, y_min_list, i_min_list = map(_old_name, ["x_opt_list", "y_opt_list", "i_opt_list"])
    opt_min_list, evals_min_list = map(_old_name, ["opt_opt_list", "evals_opt_list"])
    cache_min_list = _old_name("cache_opt_list")

    def __init__(
        self,
        f: Callable[..., Any],
        d: int,
        a: Any = None,
        b: Any = None,
        n: Any = None,
        p: int | None = None,
        q: int | None = None,
        evals: float | None = None,
        name: str | None = None,
        callback: Callable[[dict[str, Any]], Any] | None = None,
        x_opt_real: Any = None,
        y_opt_real: float | None = None,
        is_func: bool = True,
        is_vect: bool = True,
        with_cache: bool = False,
        with_log: bool = False,
        with_opt: bool = False,
        with_full_info: bool = False,
        with_wrn: bool = True,
        *,
        x_min_real: Any = None,
        y_min_real: float | None = None,
        search: str = "adaptive",
    ) -> None:
        self.f, self.d, self.name, self.callback = f, whole_number("d", d), name or "", callback
        if (n is None) == (p is None) or (p is None) != (q is None):
            raise ValueError("give either n, or both p and q")
        if n is None:
            p, q = whole_number("p", p, 2), whole_number("q", q)
        self.p, self.q, self.search = p, q, one_of("search", search, ("adaptive", "paper"))
        self._indexing = Indexing(self.d, a, b, n, p, q, is_func)
        self.n: Any = np.array(self._indexing.modes)
        self.a: Any = self._indexing.low.copy() if is_func else None
        self.b: Any = self._indexing.high.copy() if is_func else None
        self.evals = whole_number("evals", int(evals)) if evals else None
        self.cache: dict[str, Any] = {}
        self.cache_opt: dict[str, Any] = {}
        self._filled: tuple[Any, Any] = None, None  # the cache that we last wrote to, and its `f`
        self._best_score: float | None = None  # in this call of `optimize`
        self.x_opt_real = x_min_real if x_opt_real is None else x_opt_real
        self.y_opt_real = y_min_real if y_opt_real is None else y_opt_real
        self.is_func, self.is_vect, self.with_cache = is_func, is_vect, with_cache
        self.with_log, self.with_opt, self.with_wrn = with_log, with_opt, with_wrn
        self.with_full_info, self.is_max = with_full_info, False
        self.k_evals = self.k_cache = 0
        self.t_evals = self.t_total = self.t_minim = 0.0
        self.x_opt: Any = None
        self.i_opt: Any = None
        self.y_opt: Any = None
        self.opt_opt: Any = None
        self.I_list: list[Any] = []
        self.i_opt_list: list[Any] = []
        self.x_opt_list: list[Any] = []
        self.y_opt_list: list[Any] = []
        self.opt_opt_list: list[Any] = []
        self.evals_opt_list: list[int] = []
        self.cache_opt_list: list[int] = []

    @property
    def n_func(self) -> Any:
        """The levels of each variable."""
        return np.full(self.d, self.p**self.q) if self.p and self.q else np.array(self.n)

    @property
    def k_total(self) -> int:
        return self.k_evals + self.k_cache

    @property
    def t_evals_mean(self) -> float:
        return self.t_evals / max(self.k_evals, 1)

    @property
    def t_total_mean(self) -> float:
        return self.t_total / max(self.k_total, 1)

    @property
    def e_x(self) -> float | None:
        known = self.x_opt_real is not None and self.x_opt is not None
        return float(np.linalg.norm(self.x_opt - np.asarray(self.x_opt_real))) if known else None

    @property
    def e_y(self) -> float | None:
        known = self.y_opt_real is not None and self.y_opt is not None
        return abs(self.y_opt - self.y_opt_real) if known else None

    def i2s(self, i: Any) -> str:
        """A multi-index as a key of `cache`."""
        return "-".join(map(str, i))

    def s2i(self, s: str) -> Any:
        # With `q`, the package writes its indices as floats.
        return np.array([int(Decimal(index)) for index in s.split("-")])

    def info(self, with_e_x: bool = True, with_e_y: bool = True, is_final: bool = True) -> str:
        """One line on the progress."""
        parts = [f"{self.name}-{self.d}d".ljust(10)] if self.name else []
        from_cache = f"+{self.k_cache:.2e}" if self.with_cache else ""
        parts.append(f"evals={self.k_evals:.2e}{from_cache}")
        parts.append(f"t_all={self.t_minim:.2e}" if is_final else f"t_cur={self.t_total:.2e}")
        shown = []
        if self.y_opt is not None and self.e_y is None:
            shown.append(f"y={self.y_opt: .6e}")
        if with_e_x and self.e_x is not None:
            shown.append(f"e_x={self.e_x:.2e}")
        if with_e_y and self.e_y is not None:
            shown.append(f"e_y={self.e_y:.2e}")
        return " | ".join([*parts, " ".join(shown), f"search={self.search}"])

    def minimize(self, rmax: int = 10, Y0: Any = None, fs_opt: Any = 1.0, **options: Any) -> None:
        """0.5 has no seed: its programs call `np.random.seed`, so the seed is drawn from that."""
        seed = _seed_from_global_state()
        self.optimize(rmax, Y0, **{"seed": seed, "fs_opt": fs_opt, **options})

    def maximize(self, rmax: int = 10, Y0: Any = None, fs_opt: Any = 1.0, **options: Any) -> None:
        self.minimize(rmax, Y0, fs_opt, is_max=True, **options)

    def optimize(
        self,
        rank: int = 4,
        Y0: Any = None,
        seed: Any = 42,
        fs_opt: Any = 1.0,
        is_max: bool = False,
        *,
        J0: Any = None,
        **options: Any,
    ) -> None:
        """Search until `evals` calls are made in all, or `f` returns None or a short batch."""
        _refuse_what_cannot_be_honoured(self, {"fs_opt": fs_opt, **options})
        rank, started = whole_number("rank", rank), time.perf_counter()
        self.is_max, self._best_score = bool(is_max), None
        self._read_the_problem()
        rng = np.random.default_rng(seed)
        starts = self._starts(Y0, J0, rank, rng)
        known = self._read_cache() if self.with_cache else None
        budget = min(int(self.evals or _UNLIMITED), _UNLIMITED) - self.k_evals
        searches = Searches(
            self._evaluate, self._indexing, budget, rank, self.is_max, starts, known, rng
        )
        # Without a cache, programs count on exactly `evals` calls, even from a smaller grid.
        repeat = bool(self.evals) and not self.with_cache
        if self.search == "paper":
            searches.published(self.with_cache, repeat)
        else:
            searches.adaptive(repeat)
        self.t_minim = time.perf_counter() - started

    def _read_the_problem(self) -> None:
        """A program may change `f` or the grid between two searches, which outdates the cache."""
        earlier = self._indexing
        self._indexing = Indexing(self.d, self.a, self.b, self.n, self.p, self.q, self.is_func)
        cache, f = self._filled
        if cache is self.cache and not (f == self.f and self._indexing.has_the_points_of(earlier)):
            self.cache, self.cache_opt = {}, {}
        self._filled = self.cache, self.f

    def _starts(self, Y0: Any, J0: Any, rank: int, rng: np.random.Generator) -> Ints | None:
        if J0 is not None:
            digits = completed_rows(J0, self._indexing.modes, rng)
        elif Y0 is not None:
            digits = large_entries(Y0, self._indexing.modes, rank)
        else:
            return None
        return self._indexing.positions_of_digits(digits) if len(digits) else None

    def _read_cache(self) -> Known | None:
        """Its entries on this grid, of which the best is the best so far."""
        if not self.cache:
            return None
        positions = self._indexing.positions([self.s2i(key).tolist() for key in self.cache])
        kept = np.isfinite(positions.sum(axis=1))
        if not kept.any():
            return None
        values = real_values(list(self.cache.values()), len(kept), "cache")
        extras = [self.cache_opt.get(key) for key in itertools.compress(self.cache, kept)]
        self._keep_the_best(positions[kept], values[kept], extras)
        return positions[kept], values[kept]

    def _call(self, arguments: Any) -> tuple[Floats, Any]:
        """The values, and their auxiliary results if there are any."""
        returned = self.f(arguments)
        values, extras = returned if self.with_opt and returned is not None else (returned, None)
        if values is None:
            return np.empty(0), None
        if not self.is_vect:
            return real_values(values, 1), [extras]
        is_sequence = bool(np.iterable(values))  # which is short if `f` wants to stop
        count = min(len(values), len(arguments)) if is_sequence else len(arguments)
        return (real_values(values, count) if count else np.empty(0)), extras

    def _call_each(self, arguments: Any) -> tuple[Floats, Any]:
        values, extras = [], []
        for argument in arguments:
            value, extra = self._call(argument)
            if len(value) == 0:
                break
            values.append(value[0])
            extras.append(extra[0])
        return np.array(values), extras

    def _keep_the_best(self, positions: Floats, values: Floats, extras: Any) -> bool:
        """True if it is among these."""
        scores = np.where(np.isfinite(values), -values if self.is_max else values, math.inf)
        if self._best_score is None:
            self._best_score = math.inf
            self.x_opt = self.i_opt = self.y_opt = self.opt_opt = None
        best = int(scores.argmin())
        if not scores[best] < self._best_score:
            return False
        self._best_score, self.y_opt = scores[best], values[best]
        self.x_opt = self._indexing.arguments(positions[best])
        self.i_opt = self._indexing.indices(positions[best])
        self.opt_opt = None if extras is None else extras[best]
        return True

    def _write_cache(self, positions: Floats, values: Floats, extras: Any) -> None:
        for row, index in enumerate(self._indexing.indices(positions).tolist()):
            key = self.i2s(index)
            self.cache[key] = values[row]
            self.cache_opt[key] = None if extras is None else extras[row]

    def _evaluate(self, positions: Floats) -> Floats:
        """One batch, with all the package's bookkeeping."""
        started, arguments = time.perf_counter(), self._indexing.arguments(positions)
        called = time.perf_counter()
        values, extras = self._call(arguments) if self.is_vect else self._call_each(arguments)
        self.t_evals += time.perf_counter() - called
        if len(values) == 0:
            return values
        positions = positions[: len(values)]
        self.k_evals += len(values)
        gained = self._keep_the_best(positions, values, extras)
        if self.with_cache:
            self._write_cache(positions, values, extras)
        self.y_opt_list.append(self.y_opt)
        self.opt_opt_list.append(self.opt_opt)
        self.evals_opt_list.append(len(values))
        self.cache_opt_list.append(0)
        if self.with_full_info:
            self.I_list.append(self._indexing.indices(positions))
            self.i_opt_list.append(self.i_opt)
            self.x_opt_list.append(self.x_opt)
        self.t_total += time.perf_counter() - started
        if gained and self.callback is not None:
            best = [self.x_opt, self.y_opt, self.i_opt, self.opt_opt, self.k_evals]
            self.callback({"last": best})
        if self.with_log and (gained or self.k_evals == self.evals):
            print(self.info(is_final=False))
        return values
