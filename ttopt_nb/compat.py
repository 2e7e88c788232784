"""The interface of the `ttopt` package, 0.5 and 0.6, over our search. Change only the import."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ttopt_nb.adaptive.tuning import Tuning
from ttopt_nb.core.memo import CAPACITY
from ttopt_nb.jit import Floats, Ints
from ttopt_nb.runtime.options import Known, Options, draw_seed
from ttopt_nb.runtime.plain_run import PlainRun
from ttopt_nb.support.checks import real_values, whole_number
from ttopt_nb.tt.paper_search import has_stalled

__all__ = ["TTOpt", "ttopt_init"]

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
_UNCALLED = ("calc", "comp", "comp_min", "comp_opt", "i2s", "i2x", "i2x_many", "qtt_parse_many")
# Of the calls, at most. The default search then goes on from the best point.
_SWEPT_SHARE = {"function": 0.25, "tensor": 0.9}
_MOST_LEVELS = 2**53  # float64 tells no more apart
_LARGEST_WHOLE_MODE = {"function": 32, "tensor": 1024}


def ttopt_init(
    n: Sequence[int],
    rank: int | None = None,
    Y0: list[Floats] | None = None,
    seed: Any = 42,
    with_rank: bool = False,
    *,
    rmax: int | None = None,
) -> Any:
    """Random TT-cores for a tensor of shape `n`, or `Y0`; with their ranks if `with_rank`."""
    most = whole_number("rank", rmax if rank is None else rank)
    ranks = [1]
    for size in n[:-1]:
        ranks.append(min(most, ranks[-1] * int(size)))
    ranks.append(1)
    if Y0 is None:
        rng = np.random.default_rng(seed)
        Y0 = [rng.normal(size=shape) for shape in zip(ranks, map(int, n), ranks[1:], strict=False)]
    return (Y0, ranks) if with_rank else Y0


def _large_entries(cores: Sequence[Any], sizes: list[int], count: int) -> Ints:
    """Multi-indices of entries of a tensor train that are large in magnitude, by beam search."""
    if [np.shape(core)[1] if np.ndim(core) == 3 else None for core in cores] != sizes:
        raise ValueError(f"Y0 must be {len(sizes)} TT-cores with mode sizes {sizes}")
    indices, vectors = np.zeros((1, 0), np.int64), np.ones((1, 1))
    for core, size in zip(cores, sizes, strict=True):
        extended = np.tensordot(vectors, core, 1).reshape(len(vectors) * size, -1)
        kept = np.argsort(-np.linalg.norm(extended, axis=1))[:count]
        indices = np.column_stack([indices[kept // size], kept % size])
        vectors = extended[kept] / (np.abs(extended[kept]).max() or 1.0)
    return indices


def _completed_rows(sets: Sequence[Any], sizes: list[int], rng: np.random.Generator) -> Ints:
    """The rows of the longest of these left index sets, with random digits after them."""
    given = [np.array(rows, np.int64, ndmin=2) for rows in sets if rows is not None]
    longest = max(given, key=lambda rows: rows.shape[1], default=np.zeros((0, 0), np.int64))
    known = longest.shape[1]
    if known > len(sizes) or ((longest < 0) | (longest >= sizes[:known])).any():
        raise ValueError(f"J0 must hold sets of indices into modes of sizes {sizes}")
    return np.hstack([longest, rng.integers(0, sizes[known:], (len(longest), len(sizes) - known))])


def _mean_block(sizes: list[int], rank: int) -> int:
    """The points that the other package asks for at once, on average over a pass."""
    ranks = [1] * (len(sizes) + 1)
    for cut in range(1, len(sizes)):
        ranks[cut] = min(rank, ranks[cut - 1] * sizes[cut - 1])
    for cut in range(len(sizes) - 1, 0, -1):
        ranks[cut] = min(ranks[cut], ranks[cut + 1] * sizes[cut])
    return round(np.mean([a * n * b for a, n, b in zip(ranks, sizes, ranks[1:], strict=False)]))


def _seed_from_global_state() -> list[int]:
    """Repeatable after `np.random.seed`, yet new for each call, and the state is only read."""
    state: Any = np.random.get_state()  # noqa: NPY002
    seed = [*state[1].tolist(), state[2]]
    return seed


def _old_name(name: str) -> property:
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
    ) -> None:
        self.f, self.d, self.name, self.callback = f, whole_number("d", d), name or "", callback
        if (n is None) == (p is None) or (p is None) != (q is None):
            raise ValueError("give either n, or both p and q")
        if is_func and (a is None or b is None):
            raise ValueError("a function needs the bounds a and b; a tensor needs is_func=False")
        self.p, self.q = (whole_number("p", p, 2), whole_number("q", q)) if n is None else (p, q)
        # The digits that no float can show are left at zero.
        self._dropped = 0
        while n is None and int(p or 0) ** (int(q or 0) - self._dropped) > _MOST_LEVELS:
            self._dropped += 1
        if self._dropped and not is_func:
            raise ValueError(f"p ** q is {p} ** {q}; a tensor's index can be at most 2 ** 53")
        levels = self._one_each(
            "n", int(p or 0) ** (int(q or 0) - self._dropped) if n is None else n
        )
        self._levels = np.array([whole_number("n", count) for count in levels.tolist()])
        self.n = self._levels if n is not None else np.full(self.d * int(q or 0), self.p)
        self.a: Any
        self.b: Any
        self.a, self.b = (
            (self._one_each("a", a), self._one_each("b", b)) if is_func else (None, None)
        )
        if is_func and not np.isfinite(self.b - self.a).all():
            raise ValueError(f"a and b must be finite, got {a!r} and {b!r}")
        self.evals = None if evals is None else whole_number("evals", int(evals))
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
        lists: list[list[Any]] = [[] for _ in range(7)]
        self.I_list, self.i_opt_list, self.x_opt_list, self.y_opt_list = lists[:4]
        self.opt_opt_list, self.evals_opt_list, self.cache_opt_list = lists[4:]

    def _one_each(self, name: str, value: Any) -> Any:
        if np.shape(value) not in ((), (self.d,)):
            raise ValueError(f"{name} must be one number or {self.d}, got {value!r}")
        return np.full(self.d, value)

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

    def info(self, with_e_x: bool = True, with_e_y: bool = True, is_final: bool = True) -> str:
        """One line on the progress."""
        parts = [f"{self.name}-{self.d}d".ljust(10)] if self.name else []
        parts.append(f"evals={self.k_evals:.2e}" + f"+{self.k_cache:.2e}" * bool(self.with_cache))
        parts.append(f"t_all={self.t_minim:.2e}" if is_final else f"t_cur={self.t_total:.2e}")
        shown = [f"y={self.y_opt: .6e}"] if self.y_opt is not None and self.e_y is None else []
        shown += [f"e_x={self.e_x:.2e}"] if with_e_x and self.e_x is not None else []
        shown += [f"e_y={self.e_y:.2e}"] if with_e_y and self.e_y is not None else []
        return " | ".join([*parts, " ".join(shown)])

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
        """Search until `evals` calls are made, or `f` returns None. `rank` sets the batch size."""
        for name in _UNCALLED:
            if hasattr(type(self), name) and getattr(self, name) != self.f:
                raise NotImplementedError(f"this search would never call your {name}; move it to f")
        for name, value in {"fs_opt": fs_opt, **options}.items():
            if name not in _FIXED_OPTIONS:
                raise TypeError(f"unknown option {name!r}")
            if value is not _FIXED_OPTIONS[name] and not (
                np.isscalar(value) and value == _FIXED_OPTIONS[name]
            ):
                raise NotImplementedError(
                    f"{name} cannot be honoured: this search has no such part"
                )
        rank, self.is_max, started = whole_number("rank", rank), bool(is_max), time.perf_counter()
        bounds, rng = [(0, levels - 1) for levels in self._levels], np.random.default_rng(seed)
        starts, sizes = None, self.n.tolist()
        if J0 is not None or Y0 is not None:
            digits = (
                _large_entries(Y0, sizes, rank) if J0 is None else _completed_rows(J0, sizes, rng)
            )
            starts = self._from_digits(digits) if len(digits) else None
        tuning = Tuning(cross_rank=rank)
        if max(sizes) <= _LARGEST_WHOLE_MODE["function" if self.is_func else "tensor"]:
            tuning = tuning._replace(whole=max(*sizes, tuning.whole))
        whole = tuning.whole >= max(sizes)
        budget, known = self.evals or 2**62, None
        common: dict[str, Any] = {
            "bounds": bounds,
            "integrality": True,
            "sign": -1.0 if is_max else 1.0,
        }
        common |= {"batch_size": _mean_block(sizes, rank), "x0": starts, "tuning": tuning}
        going = True
        if is_max and self.k_evals < budget:
            base = max(sizes) if whole else 2
            swept = Options(method="paper", mapping="magnitude", rank=rank, base=base, **common)
            going, known = self._sweep_magnitudes(swept, budget - self.k_evals, rng)
        # Our search never repeats a point. Without a cache, callers count on exactly `evals`
        # calls even from a smaller grid, so it then goes over the grid again.
        while going and self.k_evals < budget:
            calls = budget - self.k_evals + (0 if known is None else len(known[1]))
            run, known = PlainRun(Options(budget=calls, **common), draw_seed(rng), known), None
            while not run.done and (going := self._step(run)):
                pass
            going &= not self.with_cache and self.evals is not None
        self.t_minim = time.perf_counter() - started

    def _sweep_magnitudes(
        self, options: Options, budget: int, rng: np.random.Generator
    ) -> tuple[bool, Known]:
        """The package maximizes the values' magnitude, which suits a tensor of low rank.

        Returns whether `f` wants more, and what it has given.
        """
        share = _SWEPT_SHARE["function" if self.is_func else "tensor"]
        calls = max(int(share * min(budget, CAPACITY)), 1)
        points, values, going, before = [], list[float](), True, -1
        known = np.empty((0, self.d)), np.empty(0)
        while going and before < len(values) < calls / 2:  # a sweep that stalls early starts again
            before = len(values)
            own = options.but(budget=calls, free_repeats=True, afresh=before > 0)
            run = PlainRun(own, draw_seed(rng), known)
            while going and not run.done and not has_stalled(run.search.state):
                points.append(run.pending.copy())
                going = self._step(run, values)
            known = np.concatenate(points), np.array(values)
        return going, known

    def _from_digits(self, digits: Ints) -> Ints:
        if self.p is None or self.q is None:
            return digits
        kept = digits.reshape(-1, self.d, self.q)[..., self._dropped :]
        return kept @ self.p ** np.arange(self.q - self._dropped)

    def _call(self, points: Any) -> tuple[Floats, list[Any]]:
        """Values and auxiliary results, up to the first None."""
        values, extras = [], []
        for argument in [points] if self.is_vect else points:
            returned = self.f(argument.copy())
            value, extra = returned if self.with_opt and returned is not None else (returned, None)
            if value is None:
                break
            count = len(points) if self.is_vect else 1
            values += real_values(value, count).tolist()
            extras += list(extra) if self.is_vect and extra is not None else [extra] * count
        return np.array(values), extras

    def _step(self, run: PlainRun, log: list[float] | None = None) -> bool:
        """Evaluate one block. False once `f` has asked to stop."""
        started, indices = time.perf_counter(), run.pending.astype(np.int64)
        points: Any = indices
        if self.is_func:
            step = (self.b - self.a) / np.maximum(self._levels - 1, 1)
            points = np.where(indices == self._levels - 1, self.b, self.a + indices * step)
            points = np.where(indices == 0, self.a, points)
        if self._dropped:
            exact = np.int64 if int(self.p or 0) ** int(self.q or 0) < 2**63 else object
            indices = indices.astype(exact) * int(self.p or 0) ** self._dropped
        called = time.perf_counter()
        values, extras = self._call(points)
        self.t_evals += time.perf_counter() - called
        if len(values) == 0:
            return False
        run.accept(values)
        if log is not None:
            log.extend(values)
        self.k_evals += len(values)
        # The best so far comes first, so that it wins a tie.
        scores = (
            np.array([np.nan if self.y_opt is None else self.y_opt, *values]) * run.options.sign
        )
        best = int(np.where(np.isfinite(scores), scores, np.inf).argmin()) - 1
        if best >= 0:
            self.x_opt, self.i_opt = points[best], indices[best]
            self.y_opt, self.opt_opt = values[best], extras[best]
        self.y_opt_list.append(self.y_opt)
        self.opt_opt_list.append(self.opt_opt)
        self.evals_opt_list.append(len(values))
        self.cache_opt_list.append(0)
        if self.with_full_info:
            self.I_list.append(indices)
            self.i_opt_list.append(self.i_opt)
            self.x_opt_list.append(self.x_opt)
        self.t_total += time.perf_counter() - started
        if best >= 0 and self.callback is not None:
            self.callback(
                {"last": [self.x_opt, self.y_opt, self.i_opt, self.opt_opt, self.k_evals]}
            )
        if self.with_log and (best >= 0 or self.k_evals == self.evals):
            print(self.info(is_final=False))
        return len(values) == len(indices)
