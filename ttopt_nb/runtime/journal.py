"""An append-only text file of every evaluation. docs/formats.md describes it."""

import hashlib
import json
import os
import sys
import time
from numbers import Real
from pathlib import Path
from types import TracebackType
from typing import Any

import numpy as np

from ttopt_nb.runtime.options import Options
from ttopt_nb.runtime.run import Run
from ttopt_nb.support.jit import Floats

FORMAT_VERSION = 1
_MAGIC = b"# ttopt_nb journal "
_SYNC_SECONDS = 1.0


def _digest(args: tuple[Any, ...]) -> str:
    """Numbers and numeric arrays among `args`. Other objects have no stable identity to compare."""
    digest = hashlib.sha256()
    for argument in args:
        if isinstance(argument, Real | np.ndarray) and np.asarray(argument).dtype.kind in "fiub":
            digest.update(np.ascontiguousarray(argument, "<f8").tobytes())
    return digest.hexdigest()[:16]


def _describe(options: Options, args: tuple[Any, ...]) -> dict[str, Any]:
    grid = options.grid
    choices = {
        str(variable): grid.choices[first : first + grid.levels[variable]].tolist()
        for variable, first in enumerate(grid.first_choice)
        if first >= 0
    }
    return {
        "goal": "minimize" if options.sign > 0 else "maximize",
        "bounds": np.column_stack([grid.low, grid.high]).tolist(),
        "levels": grid.levels.tolist(),
        "choices": choices,
        "args": _digest(args),
    }


class Journal:
    """Opens or creates the file. Nothing in it changes until it has passed every check."""

    def __init__(self, path: Any, options: Options, args: tuple[Any, ...], seed: int) -> None:
        if not isinstance(path, str | os.PathLike):
            raise ValueError(f"journal must be a path, got {path!r}")
        self._path, self._options, self._synced = Path(path), options, time.monotonic()
        self.seed, self._records = seed, np.empty((0, len(options.grid.low) + 1))
        self._file = open(self._path, "a+b")  # noqa: SIM115 - `__exit__` closes it
        try:
            self._lock()
            self._file.seek(0)
            description = _describe(options, args)
            if self._file.peek(1):
                self._read(description)
            else:
                header = {"version": FORMAT_VERSION, "seed": seed, **description}
                self._write(_MAGIC + json.dumps(header).encode() + b"\n")
        except BaseException:
            self._file.close()
            raise

    def __enter__(self) -> "Journal":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        with self._file:
            os.fsync(self._file.fileno())

    def _refuse(self, reason: str) -> ValueError:
        return ValueError(f"journal {self._path} {reason}; it was left untouched")

    def _lock(self) -> None:
        if sys.platform == "win32":
            return
        import fcntl

        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise self._refuse("is in use by another run") from None
        except OSError:
            pass  # some network file systems have no locks

    def _read_header(self, description: dict[str, Any]) -> None:
        line = self._file.readline().removeprefix(b"\xef\xbb\xbf")
        if not line.startswith(_MAGIC):
            raise self._refuse("is not a journal: it does not start with " + repr(_MAGIC.decode()))
        try:
            header = json.loads(line[len(_MAGIC) :])
            version, self.seed = header["version"], int(header["seed"]) % 2**63
        except (ValueError, KeyError, TypeError):
            version = None
        if version is None or not line.endswith(b"\n"):
            raise self._refuse("has a damaged first line")
        if version != FORMAT_VERSION:
            raise self._refuse(f"has format {version}, and this release reads {FORMAT_VERSION}")
        if differing := [name for name in description if header.get(name) != description[name]]:
            raise self._refuse(f"belongs to another problem: it differs in {', '.join(differing)}")

    def _read(self, description: dict[str, Any]) -> None:
        self._read_header(description)
        grid, rows, end = self._options.grid, [], self._file.tell()
        for number, line in enumerate(self._file, 2):
            if not line.endswith(b"\n"):
                break  # torn by a crash
            end += len(line)
            if line.isspace() or line.startswith(b"#"):
                continue
            try:
                row = np.array(line.split(b","), np.float64)
                inside = (
                    len(row) == len(grid.low) + 1
                    and (row[:-1].clip(grid.low, grid.high) == row[:-1]).all()
                )
            except ValueError:
                inside = False
            if not inside:
                raise self._refuse(
                    f"is damaged at line {number}, which must be a point inside the bounds and its "
                    f"value, separated by commas, but is {line[:80]!r}"
                )
            rows.append(row)
        self._records = np.array(rows).reshape(-1, len(grid.low) + 1)
        self._file.truncate(end)

    def _write(self, text: bytes) -> None:
        self._file.write(text)
        self._file.flush()
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def append(self, points: Floats, values: Floats) -> None:
        rows = np.column_stack([points, values]).tolist()
        self._write("".join(",".join(map(repr, row)) + "\n" for row in rows).encode())

    def resume(self, seed: int) -> Run:
        """A run that has taken in every record.

        Feeding the search its own past brings it to the state of an unbroken run. If it asks for
        other points (the seed, an option or the release differs), it starts from all the records.
        """
        points, values = self._records[:, :-1].copy(), self._records[:, -1].copy()
        run = Run(self._options, seed)
        while run.nfev < len(values) and not run.done:
            rows = slice(run.nfev, run.nfev + len(run.pending))
            if not np.array_equal(points[rows], run.pending[: len(points[rows])]):
                return Run(self._options, seed, known=(points, values))
            run.accept(values[rows])
        return run
