"""Ask and tell, for callers who evaluate the points themselves."""

import contextlib
import reprlib
import zlib
from collections.abc import Iterator
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ttopt_nb.runtime.any_order import AnyOrder
from ttopt_nb.runtime.journal.file import Journal
from ttopt_nb.runtime.new_run import new_run
from ttopt_nb.runtime.options import Options, draw_seed
from ttopt_nb.runtime.run import full_result
from ttopt_nb.support.checks import real_values, whole_number
from ttopt_nb.support.keywords import takes_keywords_of


class Optimizer:
    """Minimize step by step. The options are those of `minimize`, and so is the run.

    It pickles and copies. A pickle goes on writing to the journal; a copy has none.

    >>> optimizer = Optimizer([(-1, 1)] * 3, budget=500, rng=0)
    >>> while not optimizer.done:
    ...     points = optimizer.ask()
    ...     optimizer.tell((points**2).sum(axis=1))
    >>> optimizer.result.nfev
    500
    """

    @takes_keywords_of(Options)
    def __init__(self, bounds: Any, **keywords: Any) -> None:
        options = Options(bounds, **keywords)
        journal, rng, options.rng = options.journal, options.rng, None
        self._options, self._seed = options, draw_seed(rng)
        self._journal = None if journal is None else Journal(journal, options, (), self._seed)
        self._past: list[tuple[Any, Any]] = []  # the arguments of each `hand_out` and `tell`
        self._known = None
        if self._journal is None:
            self._replay()
            return
        with self._journal.opened():
            self._seed = self._journal.seed if rng is None else self._seed
            self._run, self._past = self._journal.resume(options, self._seed)
        self._known = self._journal.known

    @property
    def done(self) -> bool:
        return self._run.done

    @property
    def result(self) -> OptimizeResult:
        """The result so far. Before the first `tell`, its `x` and `fun` are NaN."""
        return full_result(self._run)

    def ask(self, n: int | None = None) -> Any:
        """Points: an array with one in each row, or a list of dicts.

        With `n`, that many that were not asked before, however many await values; fewer only where
        the budget or the grid has no more. Without, all that await values, and new ones once `tell`
        has had a value for each of them.
        """
        if self.done:
            raise RuntimeError(
                f"the run is over ({self.result.message}); check `done` before `ask`"
            )
        request = (None, False) if n is None else (whole_number("n", n), True)
        with self._all_or_nothing():
            if (tickets := self._run.hand_out(*request)) or n is not None:
                self._past.append(request)
        return self._options.space.decode(self._run.points_of(tickets if n else self._run.out))

    def tell(self, values: ArrayLike, points: Any = None) -> None:
        """Give the values of any asked `points`; by default, of all that await one, in order."""
        if points is None:
            if not (tickets := list(self._run.out)):
                raise RuntimeError("no points await values; call `ask` before each `tell`")
        elif hasattr(points, "__len__") and len(points) == 0:
            real_values(values, 0, "the caller")
            return
        else:
            rows = self._options.space.encode("points", points)
            if len(tickets := self._run.tickets_of(rows)) < len(rows):
                raise ValueError(
                    f"points[{len(tickets)}], {reprlib.repr(rows[len(tickets)].tolist())}, awaits "
                    "no value: it was not asked, was rounded, or was told before. Nothing was taken"
                )
        checked, rows = real_values(values, len(tickets)), self._run.points_of(tickets)
        opened = (
            self._journal.opened(whole_run=False) if self._journal else contextlib.nullcontext()
        )
        with opened, self._all_or_nothing():
            self._run.tell(tickets, checked)
            if self._journal is not None:
                self._journal.append(rows, checked)
        self._past.append((tickets, checked))

    @contextlib.contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        try:
            yield
        except BaseException:  # a constraint raised, say: go back to before this call
            self._replay()
            raise

    def _replay(self) -> None:
        self._run = AnyOrder(new_run(self._options, self._seed, self._known), self._seed)
        for first, second in self._past:
            action: Any = self._run.tell if isinstance(first, list) else self._run.hand_out
            action(first, second)

    def _fingerprint(self) -> int:
        return zlib.crc32(self._run.pending.tobytes() + self._run.result().x.tobytes())

    def _state(self) -> dict[str, Any]:
        """The search's own state is machine memory. Its past values are enough to make it again."""
        state = {name: value for name, value in vars(self).items() if name != "_run"}
        return state | {"_past": list(self._past), "fingerprint": self._fingerprint()}

    def _restore(self, state: dict[str, Any]) -> None:
        fingerprint = state.pop("fingerprint")
        vars(self).update(state)
        try:
            self._replay()
        except (LookupError, ValueError, AttributeError):
            fingerprint = None
        if fingerprint != self._fingerprint():
            raise ValueError(
                "this Optimizer was saved by another release or on another kind of processor, "
                "where it asked for other points; a journal carries a run between those"
            )

    def __getstate__(self) -> bytes:
        import cloudpickle  # constraints and labels may be lambdas

        return cloudpickle.dumps(self._state())

    def __setstate__(self, state: bytes) -> None:
        import cloudpickle

        self._restore(cloudpickle.loads(state))

    def __copy__(self) -> "Optimizer":
        twin = object.__new__(type(self))
        twin._restore(self._state() | {"_journal": None})
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> "Optimizer":
        return self.__copy__()
