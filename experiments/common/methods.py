"""A table's rows: what the script says of each method, and the flags `--method` and `--add`."""

import argparse
import importlib.util
import inspect
import math
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

import cloudpickle

from ttopt_nb.scripts import Row, installed
from ttopt_nb.support.arguments import in_any_case


@dataclass(frozen=True)
class Method:
    """A row of a table. In a script's `METHODS`, a bare function stands for `Method(function)`."""

    run: Callable[..., Any]  # run(problem, rng, **options)
    options: Row = field(default_factory=dict)  # they also stand in its records
    in_paper: bool = False  # the paper's figures for this row stand beside ours
    baseline: bool = False  # `train` gets their steps; on functions, a breakdown gets a †
    in_steps: bool = False  # it trains `problem.player` for a budget of steps, and returns weights
    when: Literal["always", "full", "asked"] = "always"  # also: with --full; only by --method
    needs: str = ""  # a package of the peers
    seed_share: float = 1  # of the seeds; one at least

    def seeds_of(self, seeds: Sequence[int]) -> Sequence[int]:
        return seeds[: max(math.ceil(self.seed_share * len(seeds)), 1)]


Methods = Mapping[str, Method | Callable[..., Any]]


def baseline(run: Callable[..., Any], **options: Any) -> Method:
    """One of the paper's baselines."""
    return Method(run, options, in_paper=True, baseline=True)


def add_flag_for_more_methods(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--add",
        action="append",
        default=[],
        metavar="FILE.py:NAME",
        help="add a row for the function NAME(problem, rng) of this file; the flag may repeat",
    )


def parse_with_methods(
    parser: argparse.ArgumentParser, listed: Methods
) -> tuple[argparse.Namespace, dict[str, Method]]:
    """The flags, and the rows that they choose: those of `listed` in its order, then the added."""
    parser.add_argument("--method", nargs="+", metavar="NAME", help=f"any of: {', '.join(listed)}")
    add_flag_for_more_methods(parser)
    flags = parser.parse_args()
    added = added_methods(parser, flags, listed)
    every = {name: as_method(entry) for name, entry in listed.items()} | added
    times = ("always", "full") if flags.full else ("always",)
    names = [name for name, method in every.items() if method.when in times]
    if flags.method:
        names = [name if name in every else in_any_case(every)(name) for name in flags.method]
    for name in names:
        if name not in every:
            parser.error(f"there is no method {name!r}; choose from {', '.join(every)}")
    chosen = {name: method for name, method in every.items() if name in names or name in added}
    return flags, with_their_packages(chosen)


def as_method(entry: Method | Callable[..., Any]) -> Method:
    return entry if isinstance(entry, Method) else Method(entry)


def with_their_packages(methods: dict[str, Method]) -> dict[str, Method]:
    missing = []
    for package in dict.fromkeys(method.needs for method in methods.values() if method.needs):
        names = [name for name, method in methods.items() if method.needs == package]
        if not installed(package, ", ".join(names)):
            missing += names
    return {name: method for name, method in methods.items() if name not in missing}


def added_methods(
    parser: argparse.ArgumentParser, flags: argparse.Namespace, listed: Methods
) -> dict[str, Method]:
    """The rows of `--add`, each under its function's name."""
    added: dict[str, Method] = {}
    modules: dict[Path, ModuleType] = {}
    for place in dict.fromkeys(flags.add):
        file, _, name = place.rpartition(":")
        path = Path(file).resolve()
        if not file.endswith(".py") or not name.isidentifier():
            parser.error(f"--add takes FILE.py:NAME, and not {place!r}")
        if not path.is_file():
            parser.error(f"--add {place}: there is no file {path}")
        if name in listed or name in added:
            parser.error(f"--add {place}: there is a row {name!r} already; rename your function")
        if path not in modules:
            modules[path] = _load(path)
        try:
            added[name] = method = as_method(vars(modules[path])[name])
            inspect.signature(method.run).bind("problem", "rng", **method.options)
        except (KeyError, TypeError):
            parser.error(f"--add {place}: {file} has no function {name}(problem, rng)")
    return added


def _load(path: Path) -> ModuleType:
    """Run the user's file as a module. Workers get its functions from us, and not from the file."""
    name = f"added_{path.stem}".replace(".", "_")
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # for the modules beside it
    # An import may take stale bytecode for a file that was edited within the last second.
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    cloudpickle.register_pickle_by_value(module)
    return module
