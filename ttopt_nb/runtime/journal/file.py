"""An append-only text file of every evaluation, and the run that it holds."""

import contextlib
import csv
import json
import os
import re
import sys
import time
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ttopt_nb.jit import Floats
from ttopt_nb.runtime.any_order import AnyOrder
from ttopt_nb.runtime.journal.lines import COMPARED, VERSIONS, Format
from ttopt_nb.runtime.new_run import new_run
from ttopt_nb.runtime.options import Options

_MAGIC = b"# ttopt_nb journal "
_SYNC_SECONDS = 1.0
_LOCKED: weakref.WeakSet[Any] = weakref.WeakSet()


def _let_go_in_child() -> None:
    """A forked worker shares its parent's lock, and would hold it for as long as it lives."""
    for file in _LOCKED:
        if not file.closed:
            with open(os.devnull, "r+b") as nothing:
                os.dup2(nothing.fileno(), file.fileno(), inheritable=False)


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_let_go_in_child)


class Journal:
    """The first `opened` reads or creates the file, and changes nothing before all checks pass."""

    def __init__(self, path: Any, options: Options, args: tuple[Any, ...], seed: int) -> None:
        if not isinstance(path, str | os.PathLike):
            raise ValueError(f"journal must be a path, got {path!r}")
        self._name, self._path = path, Path(path).absolute()
        self._options, self._format, self.seed = options, Format(options, args), seed
        self._records = np.empty((0, len(options.grid.low) + 1))
        self._file: Any = None
        self._size: int | None = None  # as this object left it
        self._synced = time.time()
        self.known: tuple[Floats, Floats] | None = None  # records that the run did not ask for

    @contextlib.contextmanager
    def opened(self, sync: bool = True) -> Iterator[None]:
        with open(self._path, "a+b") as file:
            self._file = file
            try:
                self._lock()
                self._catch_up()
                try:
                    yield
                finally:
                    if sync:
                        os.fsync(file.fileno())
            finally:
                self._file = None

    def _refuse(self, reason: str) -> ValueError:
        return ValueError(f"journal {self._name} {reason}; it was left untouched")

    def _lock(self) -> None:
        if sys.platform == "win32":
            return
        import fcntl

        _LOCKED.add(self._file)
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise self._refuse("is in use by another run") from None
        except OSError:
            pass  # some network file systems have no locks

    def _catch_up(self) -> None:
        size = self._file.seek(0, os.SEEK_END)
        if self._size is None and size == 0:
            header = {"version": self._format.version, "seed": self.seed}
            line = _MAGIC + json.dumps(header | self._format.description).encode() + b"\n"
            self._write(line + self._format.columns)
        elif self._size is None:
            self._read()
        elif size != self._size:
            raise self._refuse("was changed by another run; a new Optimizer resumes from it")

    def _read_header(self) -> None:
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
        if version not in VERSIONS:
            raise self._refuse(f"has format {version}, and this release reads 1 and 2")
        ours = self._format.description
        if differing := [name for name in COMPARED if header.get(name) != ours.get(name)]:
            raise self._refuse(f"belongs to another problem: it differs in {', '.join(differing)}")

    def _read(self) -> None:
        self._file.seek(0)
        self._read_header()
        rows, end, columns = [], self._file.tell(), self._format.columns
        for number, line in enumerate(self._file, 2):
            if not line.endswith(b"\n"):
                break  # torn by a crash
            end += len(line)
            with contextlib.suppress(csv.Error):
                if columns and not line.isspace() and self._format.is_columns(line):
                    columns = b""
                    continue
            row = None if columns else self._format.read(line)
            # A label may start with "#" too, and so does a spreadsheet's error.
            if row is None and (line.isspace() or re.match(rb"#(?![A-Z/0]+[!?]?,)", line)):
                continue
            if row is None:
                wanted = "a point inside the bounds and its value, separated by commas"
                raise self._refuse(
                    f"is damaged at line {number}, which must be "
                    f"{'the names of the columns' if columns else wanted}, but is {line[:80]!r}"
                )
            rows.append(row)
        self._records = np.array(rows).reshape(-1, self._records.shape[1])
        self._file.truncate(end)
        self._size = end
        self._write(columns)

    def _write(self, text: bytes) -> None:
        self._file.write(text)
        self._file.flush()
        self._size = (self._size or 0) + len(text)
        if abs(time.time() - self._synced) > _SYNC_SECONDS:
            os.fsync(self._file.fileno())
            self._synced = time.time()

    def append(self, points: Floats, values: Floats) -> None:
        self._write(self._format.lines(points, values))

    def resume(self, seed: int) -> tuple[AnyOrder, list[tuple[Floats, list[int]]]]:
        """A run that has taken in every record, and the values and places that it was told.

        Feeding the search its own past brings it to the state of an unbroken run. If it asks for
        other points (the seed, an option or the release differs), it starts from all the records.
        """
        points, values = self._records[:, :-1].copy(), self._records[:, -1].copy()
        self._records = self._records[:0].copy()
        run, told = AnyOrder(new_run(self._options, seed)), []
        while run.nfev < len(values) and not run.done:
            if not (places := run.places_of(points[run.nfev :])):
                self.known = points, values
                return AnyOrder(new_run(self._options, seed, self.known)), []
            told.append((values[run.nfev :][: len(places)], places))
            run.accept(*told[-1])
        return run, told
