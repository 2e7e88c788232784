"""The flags that scripts have in common."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from ttopt_nb.runtime.processes import usable_cores
from ttopt_nb.support.arguments import add_engine_flag, in_any_case, positive


def script_parser(
    script: str,
    description: str | None,
    *,
    budget: str | None = None,
    runs: bool = True,
    engine: bool = False,
    **names: Sequence[str],
) -> argparse.ArgumentParser:
    """A parser for `script`, its file.

    `budget` says what `--budget` counts, if it applies. `runs` adds the flags of a grid of runs.
    Each of `names`, such as `method=[...]`, adds a flag that picks some of those names.
    """
    name = Path(script).stem
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.set_defaults(
        script=name, seeds=None, jobs=1, scheduler=None, engine="fastest", reuse=False
    )
    add = parser.add_argument
    add("--full", action="store_true", help="the full experiment instead of a short profile")
    add(
        "--out",
        type=Path,
        default=Path("results", name),
        metavar="DIR",
        help="default: %(default)s",
    )
    if budget:
        add("--budget", type=positive, metavar="N", help=f"{budget}; 1e5 is accepted")
    for flag, choices in names.items():
        add(
            f"--{flag}",
            nargs="+",
            type=in_any_case(choices),
            choices=choices,
            default=list(choices),
            metavar="NAME",
            help="any of: %(choices)s",
        )
    if engine:
        add_engine_flag(parser)
    if runs:
        add("--seeds", type=positive, metavar="N", help="the number of seeds")
        add("--jobs", type=positive, default=usable_cores(), metavar="N", help="cores to use")
        add("--scheduler", metavar="ADDRESS", help="send the runs to this Dask scheduler")
        add("--reuse", action="store_true", help="also take records that other code made")
    return parser
