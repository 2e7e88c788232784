"""Ask and tell, for callers who evaluate the points themselves."""

import contextlib
import reprlib
import zlib
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ttopt_nb.runtime.any_order import AnyOrder
from ttopt_nb.runtime.journal.file import Journal
from ttopt_nb.runtime.new_run import new_run
from ttopt_nb.runtime.options import Options, draw_seed
from ttopt_nb.runtime.run import full_result
from ttopt_nb.support.checks import real_values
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
        self._options, self._seed, self._asked = options, draw_seed(rng), False
        self._journal = None if journal is None else Journal(journal, options, (), self._seed)
        self._told: list[tuple[Any, Any]] = []  # the arguments of each `accept`
        self._known = None
        if self._journal is None:
            self._run = AnyOrder(new_run(options, self._seed))
            return
        with self._journal.opened():
            self._seed = self._journal.seed if rng is None else self._seed
            self._run, self._told = self._journal.resume(self._seed)
        self._known = self._journal.known

    @property
    def done(self) -> bool:
        return self._run.done

    @property
    def result(self) -> OptimizeResult:
        """The result so far. Before the first `tell`, its `x` and `fun` are NaN."""
        return full_result(self._run)

    def ask(self) -> Any:
        """The points that await values: (n, d), or a list of n dicts; n >= 1.

        New ones come once `tell` has had a value for each of them.
        """
        if self.done:
            raise RuntimeError(
                f"the run is over ({self.result.message}); check `done` before `ask`"
            )
        self._asked = True
        return self._options.space.decode(self._run.pending)

    def tell(self, values: ArrayLike, points: Any = None) -> None:
        """Give the values of any asked `points`; by default, of all that await one, in order."""
        places = None
        if points is None:
            if not self._asked:
                raise RuntimeError("no points await values; call `ask` before each `tell`")
            rows = self._run.pending
        elif hasattr(points, "__len__") and len(points) == 0:
            real_values(values, 0, "the caller")
            return
        else:
            rows = self._options.space.encode("points", points)
            if len(places := self._run.places_of(rows)) < len(rows):
                raise ValueError(
                    f"points[{len(places)}], {reprlib.repr(rows[len(places)].tolist())}, awaits no "
                    "value: it was not asked, was rounded, or was told before. Nothing was taken"
                )
        checked, waiting = real_values(values, len(rows)), len(self._run.pending)
        with self._journal.opened(sync=False) if self._journal else contextlib.nullcontext():
            try:
                self._run.accept(checked, places)
                if self._journal is not None:
                    self._journal.append(rows, checked)
            except BaseException:  # a constraint raised, say: go back to before this call
                self._replay()
                raise
        self._told.append((checked, places))
        self._asked &= len(rows) < waiting

    def _replay(self) -> None:
        self._run = AnyOrder(new_run(self._options, self._seed, self._known))
        for values, places in self._told:
            self._run.accept(values, places)

    def _fingerprint(self) -> int:
        return zlib.crc32(self._run.pending.tobytes() + self._run.result().x.tobytes())

    def _state(self) -> dict[str, Any]:
        """The search's own state is machine memory. Its past values are enough to make it again."""
        state = {name: value for name, value in vars(self).items() if name != "_run"}
        return state | {"_told": list(self._told), "fingerprint": self._fingerprint()}

    def _restore(self, state: dict[str, Any]) -> None:
        fingerprint = state.pop("fingerprint")
        vars(self).update(state)
        try:
            self._replay()
        except (IndexError, ValueError):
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
