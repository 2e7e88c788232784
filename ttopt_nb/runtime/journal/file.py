"""An append-only text file of every evaluation, and the run that it holds."""

import contextlib
import os
import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from ttopt_nb.jit import Floats
from ttopt_nb.runtime.any_order import AnyOrder
from ttopt_nb.runtime.journal.header import (
    MAGIC,
    VERSIONS,
    description_of,
    differences,
    header_in,
    line_of,
)
from ttopt_nb.runtime.journal.lines import Lines, Unreadable
from ttopt_nb.runtime.journal.replay import replay, seems_rounded
from ttopt_nb.runtime.new_run import new_run
from ttopt_nb.runtime.options import Known, Options
from ttopt_nb.support.checks import warn
from ttopt_nb.support.files import decoded, write_atomically

_SYNC_SECONDS = 1.0


class Journal:
    """The first `opened` reads or creates the file, and changes nothing before all checks pass."""

    def __init__(self, path: Any, options: Options, args: tuple[Any, ...], seed: int) -> None:
        if not isinstance(path, str | os.PathLike):
            raise ValueError(f"journal must be a path, got {path!r}")
        self._name, self._path, self._options = path, Path(path).resolve(), options
        self._header = description_of(options, args) | {"seed": seed}
        self._lines, self.seed = Lines(options.space, self._header), seed
        self.replayed: Known = np.empty((0, len(options.grid.low))), np.empty(0)
        self.known: Known | None = None  # records that the run did not ask for
        self._file: Any = None
        self._size: int | None = None  # as this object left it
        self._copy: bytearray | None = None  # of the file, while one `opened` lasts for a whole run
        self._synced = time.time()

    def _refuse(self, reason: object) -> ValueError:
        return ValueError(f"journal {self._name} {reason}; it was left untouched")

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        """The lock is a file of its own, since an editor may put another in the journal's place."""
        lock = filelock.FileLock(self._path.with_name(f".{self._path.name}.lock"))
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            raise self._refuse("is in use by another run") from None
        except (NotImplementedError, PermissionError):
            pass  # some network file systems have no locks, and some folders take no new files
        try:
            yield
        finally:
            lock.release()

    @contextlib.contextmanager
    def opened(self, whole_run: bool = True) -> Iterator[None]:
        with open(self._path, "ab"):  # or the lock would make the folders of a mistyped path
            pass
        with self._locked(), contextlib.ExitStack() as stack:
            stack.callback(self._close)
            if self._size is None:
                self._read()
            elif self._path.stat().st_size != self._size:
                raise self._refuse("was changed by another run; a new Optimizer resumes from it")
            self._file = open(self._path, "ab", buffering=0)  # noqa: SIM115
            if whole_run:
                self._copy = bytearray(self._path.read_bytes())
                stack.callback(lambda: os.fsync(self._file.fileno()))
                stack.callback(self._restore)
            yield

    def _close(self) -> None:
        if self._file is not None:
            self._file.close()
        self._file = self._copy = None

    def _header_of(self, line: str) -> dict[str, Any]:
        if MAGIC not in line[: len(MAGIC) + 8]:
            raise self._refuse(
                f"is not a journal, or has lost its first line, which starts with {MAGIC!r}; "
                "pandas drops that. To go on from its rows, pass them as known=(points, values)"
            )
        if (header := header_in(line)) is None:
            raise self._refuse("has a damaged first line")
        if header["version"] not in VERSIONS:
            raise self._refuse(f"has format {header['version']}, and this release reads 1 and 2")
        if differing := differences(header, self._header, self._options):
            raise self._refuse(f"belongs to another problem: it differs in {', '.join(differing)}")
        return header

    def _read(self) -> None:
        content = self._path.read_bytes()
        *lines, last = re.split(r"\r\n|\r|\n", decoded(content))
        while lines and lines[0].strip(',;\t" ') in ("", "sep="):  # Excel's hint of a delimiter
            del lines[0]
        if not lines and (last.startswith(MAGIC) or MAGIC.startswith(last)):  # new, or torn
            self._rewrite(line_of(self._header) + self._lines.columns)
            return
        header = self._header_of((lines or [last])[0])
        self._lines, self.seed = Lines(self._options.space, header), header["seed"]
        whole = content[: content.rfind(b"\n") + 1]
        # Only a file that is still as we wrote it can have been torn by a crash.
        plain = (
            content.startswith(MAGIC.encode() + b'{"')
            and b"\r" not in content
            and lines[0][-1] == "}"
        )
        rows = lines[1:] + [last] * (not plain)
        quoted = all('"' in row for row in rows if row[:1] != "#" and row) or not header.get(
            "labels"
        )
        try:
            points, values, comments = self._lines.read(rows, not (plain and quoted))
        except Unreadable as error:
            raise self._refuse(error) from None
        self.replayed = points, values
        if plain and last.count(",") >= points.shape[1]:
            warn(
                f"journal {self._name} has no last line break; that row may be cut, and is dropped"
            )
        body = self._lines.columns + self._lines.text_of(points, values)
        kept = "".join(row + "\n" for row in rows if row.strip() not in comments)
        if plain and kept == body:
            os.truncate(self._path, size := len(whole))
            self._size = size
        else:  # in the form that NumPy and pandas read, and to which rows can be added
            self._rewrite(line_of(header) + body + "".join(comment + "\n" for comment in comments))

    def _rewrite(self, text: str) -> None:
        content = text.encode()
        if self._path.stat().st_size:
            write_atomically(self._path, content)
        else:
            with self._naming_the_file():
                self._path.write_bytes(content)
        self._size = len(content)

    @contextlib.contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise type(error)(error.errno, error.strerror, str(self._name)) from None

    def _restore(self) -> None:
        """If an editor has saved its older copy over the file, put back what this run wrote."""
        with contextlib.suppress(FileNotFoundError):
            now = self._path.stat()
            if now.st_size == self._size and os.path.samestat(now, os.fstat(self._file.fileno())):
                return
        if self._copy is None:
            return
        if self._path.exists() and not self._copy.startswith(theirs := self._path.read_bytes()):
            write_atomically(aside := self._path.with_suffix(f".edited{self._path.suffix}"), theirs)
            warn(
                f"journal {self._name} was edited during the run; that version is now {aside.name}"
            )
        self._file.close()
        write_atomically(self._path, bytes(self._copy))
        self._file = open(self._path, "ab", buffering=0)  # noqa: SIM115

    def append(self, points: Floats, values: Floats) -> None:
        """If it fails, the file is as it was."""
        text, size = self._lines.text_of(points, values).encode(), self._size or 0
        with self._naming_the_file():
            self._restore()
            try:
                rest = memoryview(text)
                while rest:
                    rest = rest[self._file.write(rest) :]
            except BaseException:
                self._file.truncate(size)
                raise
            self._size = size + len(text)
            if self._copy is not None:
                self._copy += text
            if abs(time.time() - self._synced) > _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = time.time()

    def resume(
        self, options: Options, seed: int
    ) -> tuple[AnyOrder, list[tuple[list[int], Floats]]]:
        """A run that has taken in every record, and the tickets and values that it was told.

        If it asks for other points (the seed, an option, the timing or the release differs), it
        starts from all the records instead.
        """
        points, values = self.replayed
        told, order = replay(run := AnyOrder(new_run(options, seed), seed), points, values)
        finite, followed = (
            np.diff(values[np.isfinite(values)]),
            len(order) == len(values) or run.done,
        )
        ordered = len(finite) > 8 and finite.any() and ((finite >= 0).all() or (finite <= 0).all())
        if seems_rounded(points, options.space.continuous):
            warn(f"the numbers in journal {self._name} were rounded: `fun` is not exact for `x`")
        elif order != sorted(order) if followed else ordered:
            warn(f"the rows of journal {self._name} were sorted; all of them still count")
        if followed:
            self.replayed = points[order], values[order]
            return run, told
        self.known = self.replayed
        return AnyOrder(new_run(options, seed, self.known), seed), []
