"""A script's grid of runs: it takes those that are stored, runs the rest, and writes the folder."""

import argparse
import functools
import importlib.util
import inspect
import itertools
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from tqdm import tqdm

from ttopt_nb.scripts import output
from ttopt_nb.scripts.execution import Call, execute
from ttopt_nb.scripts.job_digest import job_digest
from ttopt_nb.scripts.records import Row, Run, Store, run_digest
from ttopt_nb.support.files import require_writable


class Work(NamedTuple):
    """A job and its runs. The fields are the arguments of `Study.run`."""

    job: Callable[..., Any]
    runs: list[Row]
    together: bool = False
    name: str = ""


def product(**axes: Iterable[Any]) -> list[Row]:
    """Every combination of the axes' values; the first axis changes slowest."""
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def installed(package: str, purpose: str) -> bool:
    """Whether a peer can be imported; if not, say how to get it."""
    found = importlib.util.find_spec(package) is not None
    if not found:
        print(
            f'Skipping {purpose}: {package} is missing. In the checkout: pip install -e ".[peers]"'
        )
    return found


def _name_of(job: Callable[..., Any]) -> str:
    while isinstance(job, functools.partial):
        job = job.func
    return getattr(job, "__name__", type(job).__name__)


def _call_of(work: Work, runs: list[Run]) -> Call:
    arguments = dict(runs[0].settings)
    if work.together:
        del arguments["seed"]
        arguments["seeds"] = [run.settings["seed"] for run in runs]
    return Call(work.job, arguments, work.together)


class Study:
    """Announces the profile, runs what is missing, and writes the tables and figures."""

    def __init__(self, flags: argparse.Namespace, profile: str) -> None:
        self._heading = (output.FULL_HEADING if flags.full else output.SHORT_HEADING) + profile
        self._flags, self._store = flags, Store(flags.out)
        self._rows: list[Row] = []
        self._codes: dict[str, list[str]] = defaultdict(list)  # the jobs that have had each run
        self._failures = 0
        try:
            require_writable(flags.out)
            output.require_room_for_tables(flags.out)
        except OSError as error:
            raise SystemExit(str(error)) from None
        print(self._heading, flush=True)

    def run(
        self, job: Callable[..., Any], runs: list[Row], together: bool = False, name: str = ""
    ) -> list[Row]:
        """The rows of `job(**settings)` for each of `runs`, from the records that this code made.

        With `together`, runs that differ only in `seed` go to one call, `job(seeds=[...], ...)`,
        which runs them under `prange` and returns a list. A job with an `engine` gets `--engine`.
        Records go by `name`, or else by the job's.
        """
        return self.run_all([Work(job, runs, together, name)])

    def run_all(self, works: list[Work], threads_first: bool = True) -> list[Row]:
        """`run` for several jobs, which share the processes. They start in the given order.

        With `threads_first`, a call of several seeds gets a core for each. Without it, a call gets
        more than one only where there are more cores than calls.
        """
        planned = [(work, run) for work in works for run in self._runs_of(work)]
        rows = self._stored([run for _, run in planned])
        groups: dict[Any, list[int]] = defaultdict(list)  # the places of each call's runs
        for place, (work, run) in enumerate(planned):
            if rows[place] is not None:
                continue
            if work.together and self._flags.scheduler is None:
                groups[run.code, run_digest(run.job, run.settings | {"seed": None})].append(place)
            else:
                groups[place].append(place)
        if groups:
            self._run_missing(planned, list(groups.values()), rows, threads_first)
        finished = [row for row in rows if row is not None]
        self._rows += finished
        return finished

    def _runs_of(self, work: Work) -> list[Run]:
        """Each once."""
        name, code, added = work.name or _name_of(work.job), job_digest(work.job), {}
        if self._flags.engine != "fastest" and "engine" in inspect.signature(work.job).parameters:
            added = {"engine": self._flags.engine}
        runs = {}
        for settings in work.runs:
            digest = run_digest(name, settings | added)
            if code not in self._codes[digest]:
                self._codes[digest].append(code)
            runs[digest] = Run(name, settings | added, code, self._codes[digest].index(code))
        return list(runs.values())

    def _stored(self, runs: list[Run]) -> list[Row | None]:
        rows, from_other_code = [], 0
        for run in runs:
            row = self._store.load(run)
            if row is None and (other := self._store.load_from_other_code(run)) is not None:
                from_other_code += 1
                row = other if self._flags.reuse else None
            rows.append(row)
        if from_other_code and self._flags.reuse:
            print(f"Taking {from_other_code} records that other code made.")
        elif from_other_code:
            print(
                f"Other code made {from_other_code} of these records; "
                "running them again (see --reuse)."
            )
        return rows

    def _run_missing(
        self,
        planned: list[tuple[Work, Run]],
        groups: list[list[int]],
        rows: list[Row | None],
        threads_first: bool,
    ) -> None:
        """Make one call for each group of places, and fill in `rows` there."""
        try:
            require_writable(self._flags.out / "records")
        except OSError as error:
            raise SystemExit(str(error)) from None
        calls = [
            _call_of(planned[group[0]][0], [planned[place][1] for place in group])
            for group in groups
        ]
        cores = self._flags.jobs
        processes = max(cores // max(map(len, groups)), 1) if threads_first else cores
        outcomes = execute(calls, processes, cores, self._flags.scheduler)
        stored = len(rows) - sum(map(len, groups))
        pace = 0.1 if sys.stderr.isatty() else 10
        try:
            with tqdm(
                total=len(rows), initial=stored, unit="run", smoothing=0, mininterval=pace
            ) as bar:
                for number, (results, versions, failure) in outcomes:
                    if failure is not None:
                        self._failures += len(groups[number])
                        bar.write(f"FAILED: {calls[number].arguments}\n{failure}", file=sys.stderr)
                    for place, result in zip(groups[number], results, strict=failure is None):
                        rows[place] = self._store.save(planned[place][1], result, versions)
                    bar.update(len(groups[number]))
        except KeyboardInterrupt:
            print("Interrupted. Finished runs are kept; the same command resumes.", file=sys.stderr)
            raise SystemExit(130) from None

    def include(self, rows: list[Row]) -> None:
        """Add to `runs.csv` measurements that are never reused, such as timings."""
        self._rows += rows

    def save_figure(self, name: str, figure: Any) -> None:
        output.write_figures(self._flags.out, name, figure)

    def finish(self, *sections: str) -> None:
        """Print and write the tables, write `runs.csv`, and exit with 1 if any run failed."""
        text = "\n\n".join(section for section in sections if section)
        try:  # the files first, since printing fails if a reader such as `head` has left
            output.write_tables(self._flags.out, self._heading, text, self._rows)
        except OSError as error:
            raise SystemExit(str(error)) from None
        finally:
            print(f"\n{text}\n")
        print(f"Written to {self._flags.out}")
        if self._failures:
            raise SystemExit(f"{self._failures} runs failed and are missing from the tables.")
