"""Ask and tell, for callers who evaluate the points themselves."""

import contextlib
import hashlib
import os
import reprlib
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ttopt_nb.runtime.any_order import AnyOrder, key_of
from ttopt_nb.runtime.journal.file import Journal
from ttopt_nb.runtime.journal.resume import resume
from ttopt_nb.runtime.new_run import new_run
from ttopt_nb.runtime.options import Known, Options, draw_seed
from ttopt_nb.runtime.run import full_result
from ttopt_nb.support.arrays import Floats
from ttopt_nb.support.checks import real_values, whole_number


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

    def __init__(
        self,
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
    ) -> None:
        arguments = dict(locals())
        del arguments["self"]
        options = Options(**arguments)
        self._options, self._seed = options.but(rng=None), draw_seed(options.rng)
        # The calls of the run's methods so far, by name. With them it can be made again.
        self._past: list[tuple[str, tuple[Any, ...]]] = []
        self._known: Known | None = None
        self._journal: Journal | None = None
        self._times_told = Counter[bytes]()  # by point, with a journal
        if options.journal is None:
            self._replay()
            return
        self._journal = Journal(
            options.journal, options.space, "minimize", self._seed, starts=options.starts
        )
        with self._journal.opened():
            if options.rng is None:
                self._seed = self._journal.seed
            resumed = resume(self._journal, self._options, self._seed)
            self._journal.make_plain()
        self._run, self._options, self._known = resumed.run, resumed.run.options, resumed.known
        self._past = [("tell", told) for told in resumed.told]
        self._times_told.update(map(key_of, resumed.rows[0]))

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
        count = None if n is None else whole_number("n", n)
        with self._all_or_nothing():
            tickets = self._do("hand_out", count, count is not None)
            if not tickets and count is None:  # a caller who polls must not lengthen the past
                self._past.pop()
            # A later process would itself come to the rounds of a run that it can follow.
            if count is not None or self._known is not None or self._run.has_extras:
                self._note_what_is_out()
        shown = self._run.out if count is None else tickets
        return self._options.space.decode(self._run.points_of(shown))

    def tell(self, values: ArrayLike, points: Any = None) -> None:
        """Give the values of any asked `points`; by default, of all that await one, in order."""
        tickets: list[Any]
        if points is None:
            tickets = list(self._run.out)
            if not tickets:
                raise RuntimeError(
                    "no points await values; call `ask` before each `tell`, or give the `points` "
                    "that another process has asked"
                )
            rows = self._run.points_of(tickets)
        elif hasattr(points, "__len__") and len(points) == 0:
            real_values(values, 0, "the caller")
            return
        else:
            rows, tickets = self._find(points)
        checked = real_values(values, len(rows))
        with self._opened_journal(), self._all_or_nothing():
            for row, ticket in enumerate(tickets):
                if ticket is None:
                    tickets[row] = self._do("adopt", rows[row])
            self._do("tell", tickets, checked)
            if self._journal is not None:
                self._journal.append(rows, checked)
                self._times_told.update(map(key_of, rows))

    def _find(self, points: Any) -> tuple[Floats, list[int | None]]:
        """The points as rows, and their tickets: None for one that an earlier process asked."""
        rows = self._options.space.encode("points", points) + 0.0
        tickets = self._run.tickets_of(rows)
        if None in tickets and self._options.space.labels:
            self._match_equal_labels(rows, tickets)
        asked_earlier = self._journal.asked if self._journal else set()
        for row, (ticket, mark) in enumerate(zip(tickets, self._marks(rows), strict=True)):
            if ticket is None and mark not in asked_earlier:
                raise ValueError(
                    f"points[{row}], {reprlib.repr(rows[row].tolist())}, awaits no value: it was "
                    "not asked, was rounded, or was told before. Nothing was taken"
                )
        return rows, tickets

    def _match_equal_labels(self, rows: Floats, tickets: list[int | None]) -> None:
        """Of two equal lists in a `Choice`, a copy is always taken for the first."""
        space = self._options.space
        for ticket in set(self._run.out).difference(tickets):
            point = self._run.waiting[ticket]
            as_told = space.encode("points", space.decode(point[None]), strict=False)[0]
            for row in range(len(rows)):
                if tickets[row] is None and np.array_equal(rows[row], as_told):
                    rows[row], tickets[row] = point, ticket
                    break

    def _marks(self, rows: Floats) -> list[str]:
        """A short digest of each point and of its turn, since a noisy run repeats points."""
        marks, turns = [], Counter[bytes]()
        for key in map(key_of, rows):
            turn = self._times_told[key] + turns[key]
            marks.append(hashlib.sha256(b"%b %d" % (key, turn)).hexdigest()[:12])
            turns[key] += 1
        return marks

    def _note_what_is_out(self) -> None:
        if self._journal is None:
            return
        marks = self._marks(self._run.points_of(self._run.out))
        new = [mark for mark in marks if mark not in self._journal.asked]
        if new:
            with self._opened_journal():
                self._journal.note_asked(new)

    def _opened_journal(self) -> contextlib.AbstractContextManager[None]:
        if self._journal is None:
            return contextlib.nullcontext()
        return self._journal.opened(whole_run=False)

    def _do(self, method: str, *arguments: Any) -> Any:
        self._past.append((method, arguments))
        return getattr(self._run, method)(*arguments)

    @contextlib.contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        length = len(self._past)
        try:
            yield
        except BaseException:  # a constraint raised, say: go back to before this call
            del self._past[length:]
            self._replay()
            raise

    def _replay(self) -> None:
        self._run = AnyOrder(new_run(self._options, self._seed, self._known), self._seed)
        for method, arguments in self._past:
            getattr(self._run, method)(*arguments)

    def _fingerprint(self) -> int:
        return zlib.crc32(self._run.pending.tobytes() + self._run.result().x.tobytes())

    def _state(self) -> dict[str, Any]:
        """The search's own state is machine memory. Its past values are enough to make it again."""
        state = {name: value for name, value in vars(self).items() if name != "_run"}
        copies = {"_past": list(self._past), "_times_told": self._times_told.copy()}
        return state | copies | {"fingerprint": self._fingerprint()}

    def _restore(self, state: dict[str, Any]) -> None:
        fingerprint = state.pop("fingerprint")
        vars(self).update(state)
        try:
            self._replay()
        except (LookupError, ValueError, AttributeError, TypeError):
            raise _from_elsewhere() from None
        if fingerprint != self._fingerprint():
            raise _from_elsewhere()

    def __getstate__(self) -> bytes:
        import cloudpickle  # constraints and labels may be lambdas

        return cloudpickle.dumps(self._state())

    def __setstate__(self, state: bytes) -> None:
        import cloudpickle

        try:
            loaded = cloudpickle.loads(state)
        except ImportError as error:
            if (error.name or "").startswith("ttopt_nb"):
                raise _from_elsewhere() from None
            raise
        self._restore(loaded)

    def __copy__(self) -> "Optimizer":
        twin = object.__new__(type(self))
        twin._restore(self._state() | {"_journal": None})
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> "Optimizer":
        return self.__copy__()


def _from_elsewhere() -> ValueError:
    return ValueError(
        "this Optimizer was saved by another release or on another kind of processor, where it "
        "asked for other points; a journal carries a run between those"
    )
