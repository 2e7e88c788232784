"""The kind of run that the options call for."""

import numpy as np

from ttopt_nb.runtime.constraints.repaired_run import RepairedRun
from ttopt_nb.runtime.noisy_run import NoisyRun
from ttopt_nb.runtime.options import Known, Options
from ttopt_nb.runtime.plain_run import PlainRun
from ttopt_nb.runtime.run import Run


def new_run(options: Options, seed: int, known: Known | None = None) -> Run:
    """`known` are points and values that count as the run's own first calls."""
    if (rows := options.feasible) is not None:
        if known is not None:  # one that is not feasible is still paid for
            known = known[0], np.where(rows.hold_at(known[0]), known[1], np.nan)
        if options.known is not None:
            kept = rows.hold_at(options.known[0])
            given = options.known[0][kept], options.known[1][kept]
            options = options.but(known=given if kept.any() else None)
    if options.noisy:
        return NoisyRun(options, new_run, seed, known)
    if rows is not None or options.space.parents:
        return RepairedRun(options, seed, known)
    return PlainRun(options, seed, known)
