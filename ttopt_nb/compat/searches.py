"""The runs behind `TTOpt.optimize`: the published sweep, our default search, or both."""

from collections.abc import Callable

import numpy as np

from ttopt_nb.adaptive.tuning import Tuning
from ttopt_nb.compat.indexing import Indexing
from ttopt_nb.core.memo import CAPACITY
from ttopt_nb.runtime.options import Known, Options, draw_seed
from ttopt_nb.runtime.plain_run import PlainRun
from ttopt_nb.support.arrays import Floats, Ints
from ttopt_nb.tt.paper_search import has_stalled

_SWEPT_OF_A_FUNCTION, _SWEPT_OF_A_TENSOR = 0.25, 0.9  # shares of the calls, at most
_FEWEST_SWEPT_PASSES = 3  # a shorter sweep of a function's digits finds nothing
_LARGEST_MODE_OF_A_FUNCTION, _LARGEST_MODE_OF_A_TENSOR = 32, 1024  # that offers every level
# On a fine grid, a long run has wider batches than the package's. Fewer would cost accuracy.
_FEWEST_ROUNDS, _WIDEST_ROUND = 128, 256


def _blocks(modes: list[int], rank: int) -> list[int]:
    """The points that the package asks for at once, at each mode."""
    ranks = [1] * (len(modes) + 1)
    for cut in range(1, len(modes)):
        ranks[cut] = min(rank, ranks[cut - 1] * modes[cut - 1])
    for cut in range(len(modes) - 1, 0, -1):
        ranks[cut] = min(ranks[cut], ranks[cut + 1] * modes[cut])
    return [ranks[mode] * size * ranks[mode + 1] for mode, size in enumerate(modes)]


class Searches:
    """`evaluate` gives the values at a batch of positions; too few of them mean stop."""

    def __init__(
        self,
        evaluate: Callable[[Floats], Floats],
        indexing: Indexing,
        budget: int,
        rank: int,
        is_max: bool,
        starts: Ints | None,
        known: Known | None,
        rng: np.random.Generator,
    ):
        self._evaluate, self._indexing, self._left, self._rng = evaluate, indexing, budget, rng
        self._rank, self._is_max, self._blocks = rank, is_max, _blocks(indexing.modes, rank)
        largest = _LARGEST_MODE_OF_A_FUNCTION if indexing.is_func else _LARGEST_MODE_OF_A_TENSOR
        self._whole_modes = max(indexing.modes) <= largest
        self._options = Options(
            [(0, levels - 1) for levels in indexing.levels],
            sign=-1.0 if is_max else 1.0,
            integrality=True,
            x0=starts,
        )
        self._options.known = known

    def _finish(
        self, run: PlainRun, may_stall: bool = False, log: list[Known] | None = None
    ) -> None:
        """A sweep whose repeats are free `may_stall`, and ends there. `log` gets every batch."""
        while self._left > 0 and not run.done:
            if may_stall and has_stalled(run.search.state):
                return
            positions = run.pending
            values = self._evaluate(positions)
            self._left = self._left - len(values) if len(values) == len(positions) else 0
            if log is not None:
                log.append((positions[: len(values)].copy(), values))
            if self._left > 0:
                run.accept(values)

    def _sweep_options(self, base: int, **changes: object) -> Options:
        return self._options.but(method="paper", rank=self._rank, base=base, covering=0, **changes)

    def published(self, free_repeats: bool, repeat: bool) -> None:
        """The paper's search, on the package's modes. See `adaptive` for `repeat`."""
        base = max(*self._indexing.modes, 2)
        while self._left > 0:
            options = self._sweep_options(base, budget=self._left, free_repeats=free_repeats)
            self._finish(PlainRun(options, draw_seed(self._rng)), may_stall=free_repeats)
            if not repeat:
                return

    def adaptive(self, repeat: bool) -> None:
        """It asks for no point twice. With `repeat`, it begins again on a grid that is used up."""
        tuning = Tuning(cross_rank=self._rank)
        if self._whole_modes:
            tuning = tuning._replace(whole=max(*self._indexing.modes, tuning.whole))
        width = round(np.mean(self._blocks))
        swept = self._sweep_first(width)
        # Wide batches seldom mend the one variable that a sweep has left in a wrong basin.
        if swept is None and self._indexing.levels.max() > tuning.whole:
            width = max(width, min(self._left // _FEWEST_ROUNDS, _WIDEST_ROUND))
        while self._left > 0:
            calls = self._left + (0 if swept is None else len(swept[1]))
            options = self._options.but(budget=calls, batch_size=width, tuning=tuning)
            self._finish(PlainRun(options, draw_seed(self._rng), swept))
            swept = None
            if not repeat:
                return

    def _sweep_first(self, width: int) -> Known | None:
        """Where the package's own sweep finds what our search may not, it gets the first calls.

        It maximizes by the values' magnitude, which suits a tensor of low rank. And over the digits
        of a fine grid, it is drawn to the widest of many basins that are equally deep.
        """
        is_func, modes = self._indexing.is_func, self._indexing.modes
        share = _SWEPT_OF_A_FUNCTION if is_func else _SWEPT_OF_A_TENSOR
        calls = max(int(share * min(self._left, CAPACITY)), 1)
        in_digits = is_func and len(modes) > len(self._indexing.levels)
        if not (self._is_max or (in_digits and calls >= _FEWEST_SWEPT_PASSES * sum(self._blocks))):
            return None
        options = self._sweep_options(
            max(*modes, 2) if self._whole_modes else 2,
            mapping="magnitude" if self._is_max else None,
            budget=calls,
            batch_size=width,
        )
        log: list[Known] = []
        swept: Known | None = None
        made = 0
        while self._left > 0 and made < calls / 2:  # one that stalls early starts again
            batches = len(log)
            run = PlainRun(options.but(afresh=made > 0), draw_seed(self._rng), swept)
            self._finish(run, may_stall=True, log=log)
            if len(log) == batches:  # it met no new point
                break
            positions, values = zip(*log, strict=True)
            swept = np.concatenate(positions), np.concatenate(values)
            made = len(swept[1])
        return swept
