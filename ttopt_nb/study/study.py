"""A script's grid of runs, and its output folder."""

import argparse
import csv
import importlib.util
import inspect
import io
import itertools
import json
import sys
from collections.abc import Callable, Iterable
from typing import Any

from tqdm import tqdm

from ttopt_nb.jit.code_digest import code_digest
from ttopt_nb.study.execution import execute
from ttopt_nb.study.method_names import label_of, stored_name
from ttopt_nb.study.records import Row, Store
from ttopt_nb.support.files import require_writable, write_atomically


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


def _by_seed(indices: list[int], runs: list[Row]) -> list[list[int]]:
    groups: dict[str, list[int]] = {}
    for index in indices:
        groups.setdefault(json.dumps({**runs[index], "seed": None}), []).append(index)
    return list(groups.values())


class Study:
    """Announces the profile, runs what is missing, and writes the tables and figures."""

    def __init__(self, flags: argparse.Namespace, profile: str) -> None:
        size = "Full run" if flags.full else "Short profile (--full is the whole experiment)"
        self._heading = f"{size}: {profile}"
        self._flags, self._store = flags, Store(flags.out)
        self._rows: list[Row] = []
        self._failures = 0
        try:
            require_writable(flags.out)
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
        if self._flags.engine != "fastest" and "engine" in inspect.signature(job).parameters:
            runs = [settings | {"engine": self._flags.engine} for settings in runs]
        runs = list({json.dumps(settings): settings for settings in runs}.values())
        try:
            require_writable(self._flags.out / "records")
        except OSError as error:
            raise SystemExit(str(error)) from None
        code, name = code_digest(job), name or job.__name__
        rows = self._stored(name, runs, code)
        missing = [index for index, row in enumerate(rows) if row is None]
        groups = _by_seed(missing, runs) if together else [[index] for index in missing]
        calls = [dict(runs[group[0]]) for group in groups]
        if together:
            for call, group in zip(calls, groups, strict=True):
                del call["seed"]
                call["seeds"] = [runs[index]["seed"] for index in group]
        cores = self._flags.jobs
        processes = max(cores // max(map(len, groups), default=1), 1)
        outcomes = execute(job, calls, processes, cores, self._flags.scheduler)
        kept, quiet = len(runs) - len(missing), not missing
        pace = 0.1 if sys.stderr.isatty() else 10
        try:
            with tqdm(
                total=len(runs),
                initial=kept,
                unit="run",
                smoothing=0,
                mininterval=pace,
                disable=quiet,
            ) as bar:
                for number, (results, versions, failure) in outcomes:
                    if failure is not None:
                        self._failures += len(groups[number])
                        bar.write(f"FAILED: {calls[number]}\n{failure}", file=sys.stderr)
                    else:
                        for index, result in zip(
                            groups[number], results if together else [results], strict=True
                        ):
                            rows[index] = self._store.save(
                                name, runs[index], code, result, versions
                            )
                    bar.update(len(groups[number]))
        except KeyboardInterrupt:
            print("Interrupted. Finished runs are kept; the same command resumes.", file=sys.stderr)
            raise SystemExit(130) from None
        finished = [row for row in rows if row is not None]
        self._rows += finished
        return finished

    def _stored(self, job: str, runs: list[Row], code: str) -> list[Row | None]:
        store, rows, foreign = self._store, [], 0
        for settings in runs:
            row = store.load(store.path(job, settings, code), settings)
            if row is None and (others := store.by_other_code(job, settings, code)):
                row = store.load(others[0], settings) if self._flags.reuse else None
                foreign += row is not None or not self._flags.reuse
            rows.append(row)
        if foreign and self._flags.reuse:
            print(f"Taking {foreign} records that other code made.")
        elif foreign:
            print(f"Other code made {foreign} of these records; running them again (see --reuse).")
        return rows

    def include(self, rows: list[Row]) -> None:
        """Add to `runs.csv` measurements that are never reused, such as timings."""
        self._rows += rows

    def save_figure(self, name: str, figure: Any) -> None:
        for suffix, metadata in (("png", None), ("pdf", {"CreationDate": None})):
            content = io.BytesIO()
            figure.savefig(content, format=suffix, dpi=130, metadata=metadata)
            write_atomically(self._flags.out / f"{name}.{suffix}", content.getvalue())

    def finish(self, *sections: str) -> None:
        """Print and write the tables, write `runs.csv`, and exit with 1 if any run failed."""
        text = "\n\n".join(section for section in sections if section)
        write_atomically(self._flags.out / "table.md", f"{self._heading}\n\n{text}\n".encode())
        cells = [cell for row in self._rows for cell in row.items()]
        bulky = {key for key, value in cells if isinstance(value, list) or len(str(value)) > 300}
        columns = dict.fromkeys(key for key, _ in cells if key not in bulky)
        table = io.StringIO()
        writer = csv.DictWriter(table, list(columns), extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        writer.writerows(self._rows)
        write_atomically(self._flags.out / "runs.csv", table.getvalue().encode())
        print(f"\n{text}\n\nWritten to {self._flags.out}")
        if self._failures:
            raise SystemExit(f"{self._failures} runs failed and are missing from the tables.")


class LabelledStudy(Study):
    """Its runs may name their method by its label, and its rows do."""

    def run(
        self, job: Callable[..., Any], runs: list[Row], together: bool = False, name: str = ""
    ) -> list[Row]:
        stored = [run | {"method": stored_name(run["method"])} for run in runs]
        rows = super().run(job, stored, together, name)
        for row in rows:  # in place, since runs.csv is written from these
            row["method"] = label_of(row["method"])
        return rows
