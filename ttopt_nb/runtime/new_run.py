"""The kind of run that the options call for."""

from ttopt_nb.runtime.constraints.constrained_run import ConstrainedRun
from ttopt_nb.runtime.noisy_run import NoisyRun
from ttopt_nb.runtime.options import Options
from ttopt_nb.runtime.plain_run import PlainRun
from ttopt_nb.runtime.run import Known, Run


def new_run(options: Options, seed: int, known: Known | None = None) -> Run:
    """`known` are points and values that count as the run's own first calls."""
    if known is not None and (rows := options.feasible) is not None:
        feasible = [rows.violation(rows.values(point)) == 0 for point in known[0]]
        known = (known[0][feasible], known[1][feasible]) if any(feasible) else None
    if options.noisy:
        return NoisyRun(options, new_run, seed, known)
    if options.feasible is not None:
        return ConstrainedRun(options, options.feasible, seed, known)
    return PlainRun(options, seed, known)
