"""A journal of one problem: what it has stored, and how more is added. It needs no search."""

import contextlib
import io
import os
from collections.abc import Callable, Iterator
from typing import Any

import charset_normalizer
import numpy as np

from ttopt_nb.runtime.evaluation import outcome_at
from ttopt_nb.runtime.journal.cells import DELIMITERS, Unreadable
from ttopt_nb.runtime.journal.columns import Columns
from ttopt_nb.runtime.journal.function_digest import function_digest
from ttopt_nb.runtime.journal.header import (
    MAGIC,
    VERSIONS,
    description_of,
    differences,
    header_in,
    line_of,
    warn_of_unclear_labels,
)
from ttopt_nb.runtime.journal.reader import read_rows, seems_rounded
from ttopt_nb.runtime.journal.same_function import Evidence, sign_of_change
from ttopt_nb.runtime.journal.storage import Storage
from ttopt_nb.runtime.objective import Caught, Objective
from ttopt_nb.runtime.workers import Workers
from ttopt_nb.space import Space
from ttopt_nb.support.arrays import Floats
from ttopt_nb.support.checks import warn

# Remarks of our own: the points that an `Optimizer` handed out, and the digest of the function
# that gave the rows below, if it is not the first line's.
_ASKED, _FUNCTION = "# asked ", "# function "
_UNKNOWN = "unknown"  # in place of a digest
_RESAVED_IN = ["utf_16", "utf_16_le", "utf_16_be", "cp1252"]


def _text_in(content: bytes) -> str | None:
    """UTF-8 is what we write. The detector would take short Cyrillic labels in it for cp1252."""
    if b"\0" not in content[:2]:
        with contextlib.suppress(UnicodeDecodeError):
            return content.decode("utf-8-sig")
    match = charset_normalizer.from_bytes(content, cp_isolation=_RESAVED_IN, threshold=1e9).best()
    return None if match is None else str(match)


def _is_as_written(content: bytes) -> bool:
    """Whether no spreadsheet has saved it. Only such a file can have been torn by a crash."""
    first_line = content.partition(b"\n")[0]
    plain_header = first_line.startswith(MAGIC.encode() + b'{"') and first_line.endswith(b"}")
    return plain_header and b"\r" not in content


def _is_empty_or_torn_header(content: bytes) -> bool:
    start, magic = content.removeprefix(b"\xef\xbb\xbf").lstrip(), MAGIC.encode()
    one_line = b"\n" not in start and b"\r" not in start
    return one_line and (start.startswith(magic) or magic.startswith(start))


class Journal:
    """An existing file changes only once all checks have passed.

    `goal` is "minimize", "maximize" or "model". Ask and tell has no `objective`. `starts` are
    the points that the caller chose, whose short numbers are no sign of rounding.
    """

    def __init__(
        self,
        path: Any,
        space: Space,
        goal: str,
        seed: int,
        objective: Objective | None = None,
        starts: Floats | None = None,
    ) -> None:
        if not isinstance(path, str | os.PathLike):
            raise ValueError(f"journal must be a path, got {path!r}")
        self.name, self.seed = path, seed
        self.stored = np.empty((0, len(space.readings))), np.empty(0)  # when it was first opened
        self.rounded = False  # the stored points are, so their values are not exactly theirs
        self.asked: set[str] = set()  # marks of the points that an `Optimizer` has handed out
        self._space, self._storage, self._starts = space, Storage(path), starts
        self._header = description_of(space, goal, seed, objective.args if objective else ())
        self._digest = _UNKNOWN
        if objective is None:
            warn_of_unclear_labels(space)
        else:
            self._digest = function_digest(objective, space) or _UNKNOWN
        self._last_digest = self._digest  # of the function that gave the file's last rows
        if self._digest != _UNKNOWN:
            self._header["function"] = self._digest
        self._columns = Columns(space, self._header)
        self._was_read = False
        self._plain_form: bytes | None = None  # what the file is to become

    @property
    def size(self) -> int:
        return self._storage.size

    @contextlib.contextmanager
    def opened(self, whole_run: bool = True) -> Iterator[None]:
        """The first time, it reads the file or begins it."""
        storage = self._storage
        with storage.locked():
            if self._was_read:
                self._require_no_new_rows()
            else:
                self._read()
                self._was_read = True
            with storage.guarded() if whole_run else contextlib.nullcontext():
                yield

    def _require_no_new_rows(self) -> None:
        size = self._storage.path.stat().st_size
        added = self._storage.read(self.size).splitlines() if size > self.size else []
        if size < self.size or not all(line.startswith(_ASKED.encode()) for line in added):
            raise self._storage.refusal(
                "was changed by another run; a new Optimizer resumes from it"
            )
        self._storage.size = size

    def _read(self) -> None:
        content = self._storage.read()
        self._storage.size = len(content)
        if _is_empty_or_torn_header(content):
            self._storage.replace((line_of(self._header) + self._columns.line).encode())
            return
        as_written, unfinished = _is_as_written(content), b""
        if as_written:
            content, _, unfinished = content.rpartition(b"\n")
        lines = self._lines_in(content)
        first = self._read_header(lines)
        last_remarks = self._as_remarks(unfinished)
        try:
            rows = read_rows(lines, first + 1, self._space, self._columns, as_written)
        except Unreadable as error:
            raise self._storage.refusal(error) from None
        self.stored = rows.points, rows.values
        self.rounded = seems_rounded(rows.points, self._space.continuous, self._starts)
        self._last_digest = self._header.get("function", _UNKNOWN)
        for remark in rows.remarks:
            if remark.startswith(_ASKED):
                self.asked.update(remark.removeprefix(_ASKED).split())
            elif remark.startswith(_FUNCTION):
                self._last_digest = remark.removeprefix(_FUNCTION)

        # The plain form is the one that NumPy and pandas read, and to which rows can be added.
        table = self._columns.line + self._columns.text_of(*self.stored)
        if as_written and table.splitlines() == [line for line in lines if line[:1] != "#"]:
            text = "".join(line + "\n" for line in lines + last_remarks)
        else:
            remarks = "".join(line + "\n" for line in rows.remarks + last_remarks)
            text = line_of(self._header) + table + remarks
        self._plain_form = text.encode()

    def _lines_in(self, content: bytes) -> list[str]:
        text = _text_in(content)
        if text is None:
            raise self._storage.refusal("is not a journal: it holds no text")
        return [line.removesuffix("\n") for line in io.StringIO(text, newline=None)]

    def _read_header(self, lines: list[str]) -> int:
        """Takes the file's header in place of ours. Returns the index of its line."""
        refusal = self._storage.refusal
        skipped = ("", "sep=")  # empty rows, and Excel's hint of a delimiter
        bare = (line.strip(DELIMITERS + '" ') for line in lines)
        index, start = next(((i, s) for i, s in enumerate(bare) if s not in skipped), (0, ""))
        if not start.startswith(MAGIC.strip()):
            raise refusal(
                f"is not a journal, or has lost its first line, which starts with {MAGIC!r}; "
                "pandas drops that. To go on from its rows, pass them as known=(points, values)"
            )
        header = header_in(lines[index])
        if header is None:
            raise refusal("has a damaged first line")
        if header["version"] not in VERSIONS:
            raise refusal(f"has format {header['version']}, and this release reads 1 and 2")
        differing = differences(header, self._header, self._space)
        if differing:
            raise refusal(f"belongs to another problem: it differs in {', '.join(differing)}")
        self._header, self.seed = header, header["seed"]
        self._columns = Columns(self._space, header)
        return index

    def _as_remarks(self, unfinished: bytes) -> list[str]:
        """A last line without its break. A crash may have cut a row's value, so that is no row."""
        if not unfinished.strip():
            return []
        text = unfinished.decode(errors="backslashreplace").replace("\0", r"\0")
        if text.startswith("#"):
            return [text]
        if text.count(",") >= len(self._space.readings):
            warn(
                f"journal {self.name} has no last line break; that row may be cut, and is kept as "
                "a remark. If it is whole, remove the words before it"
            )
        return [f"# cut short: {text}"]

    def verify(
        self,
        objective: Objective,
        workers: Workers | None,
        noisy: bool = False,
        allowed: Callable[[Floats], Any] | None = None,
    ) -> None:
        """Refuse a function that no longer gives the stored values. It takes two calls at most.

        `allowed(points)` is a mask of those at which the function may be called.
        """

        def call(point: Floats) -> float:
            outcome = outcome_at(point, objective, workers)
            if isinstance(outcome, Caught):
                if np.isfinite(values).any():
                    outcome.error.add_note(f"This point has a value in journal {self.name}.")
                    raise outcome.error
                return np.nan
            return float(outcome)

        points, values = self.stored
        plainly_the_same = self._digest == self._last_digest != _UNKNOWN
        if len(values) and not plainly_the_same:
            if allowed is not None:
                kept = allowed(points)
                points, values = points[kept], values[kept]
            sign = -1.0 if self._header["goal"] == "maximize" else 1.0
            evidence = Evidence(self._space, points, values, sign, noisy or self.rounded)
            change = sign_of_change(evidence, call)
            if change is not None:
                raise ValueError(
                    f"journal {self.name} belongs to another function: {change}. It was left "
                    "untouched. Give a new file, with that point as x0 if it is still a good "
                    "start. If the old values do hold, pass its rows as known=(points, values); "
                    "if the function is random, say noisy=True"
                )
        self.make_plain()

    def make_plain(self) -> None:
        if self._plain_form is not None:
            self._storage.replace(self._plain_form)
            self._plain_form = None

    def append(self, points: Floats, values: Floats) -> None:
        """If it fails, the file is as it was."""
        self.make_plain()
        text = self._columns.text_of(points, values)
        if self._digest != self._last_digest:
            text = f"{_FUNCTION}{self._digest}\n{text}"
        self._storage.append(text.encode())
        self._last_digest = self._digest

    def note_asked(self, marks: list[str]) -> None:
        self._storage.append(f"{_ASKED}{' '.join(marks)}\n".encode())
        self.asked.update(marks)

    def take_back(self, size: int) -> None:
        """Drop the rows that were added since the journal had this `size`."""
        self._storage.truncate(size)
