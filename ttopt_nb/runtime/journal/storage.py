"""A journal's bytes: locked against other runs, appended to safely, and guarded against editors."""

import contextlib
import errno
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from ttopt_nb.support.checks import warn
from ttopt_nb.support.files import FileKind, free_name, write_file

_SYNC_SECONDS = 1.0
_NO_LOCKS_HERE = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP)
# It is written only while we hold the lock, and after all that it holds was read or put aside.
_READ_JOURNAL = FileKind("a journal", lambda path: True)


class Storage:
    def __init__(self, name: str | os.PathLike[str]) -> None:
        self.name, self.path = name, Path(name).resolve()
        self.size = 0  # as this object left the file
        self._file: Any = None
        self._copy: bytearray | None = None  # of the file, while it is guarded
        self._synced_at = time.time()

    def refusal(self, reason: object) -> ValueError:
        return ValueError(f"journal {self.name} {reason}; it was left untouched")

    def _acquire_lock(self) -> Any:
        """The lock is a file of its own, since an editor may put another in the journal's place."""
        beside = self.path.with_name(f".{self.path.name}")
        lock = filelock.FileLock(f"{beside}.lock", fallback_to_soft=False)
        try:
            lock.acquire(timeout=0)
            return lock
        except filelock.Timeout:
            raise self.refusal("is in use by another run") from None
        except OSError as error:
            if error.errno not in _NO_LOCKS_HERE:
                raise
        # A marker outlives a run that is killed, and only its own host can tell that it has.
        marker = filelock.SoftFileLock(f"{beside}.owner")
        try:
            marker.acquire(timeout=0.2)
            return marker
        except filelock.Timeout:
            raise self.refusal(
                f"is in use by another run; if that has ended, delete its lock file {beside}.owner"
            ) from None

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        with open(self.path, "ab"):  # or the lock would make the folders of a mistyped path
            pass
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(PermissionError):  # some folders take no new files
                stack.callback(self._acquire_lock().release)
            self._open()
            stack.callback(self._close)
            yield

    @contextlib.contextmanager
    def guarded(self) -> Iterator[None]:
        """For a whole run, during which an editor may save its older copy over the file."""
        self._copy = bytearray(self.path.read_bytes())
        try:
            yield
        finally:
            self._undo_an_editors_save()
            os.fsync(self._file.fileno())

    def _open(self) -> None:
        if self._file is not None:
            self._file.close()
        self._file = open(self.path, "ab", buffering=0)  # noqa: SIM115

    def _close(self) -> None:
        self._file.close()
        self._file = self._copy = None

    def read(self, start: int = 0) -> bytes:
        with open(self.path, "rb") as file:
            file.seek(start)
            return file.read()

    def _is_as_we_left_it(self) -> bool:
        try:
            now = self.path.stat()
        except FileNotFoundError:
            return False
        return now.st_size == self.size and os.path.samestat(now, os.fstat(self._file.fileno()))

    def _undo_an_editors_save(self) -> None:
        if self._copy is None or self._is_as_we_left_it():
            return
        if self.path.exists() and not self._copy.startswith(self.read()):
            aside = free_name(self.path, "edited")
            aside.touch(mode=self.path.stat().st_mode & 0o777)
            write_file(aside, self.read(), _READ_JOURNAL)
            warn(f"journal {self.name} was edited during the run; that version is now {aside.name}")
        self._write_whole(bytes(self._copy))

    def _write_whole(self, content: bytes) -> None:
        self._file.close()  # Windows replaces no open file
        try:
            write_file(self.path, content, _READ_JOURNAL)
        finally:
            self._open()
        self.size = len(content)
        if self._copy is not None:
            self._copy = bytearray(content)

    def replace(self, content: bytes) -> None:
        """If `content` only adds to the file, it stays the same file."""
        self._undo_an_editors_save()
        if content.startswith(self.read()):
            self.append(content[self.size :])
        else:
            self._write_whole(content)

    def append(self, content: bytes) -> None:
        """If it fails, the file is as it was."""
        try:
            self._undo_an_editors_save()
            self._write_all(content)
            self.size += len(content)
            if self._copy is not None:
                self._copy += content
            if abs(time.time() - self._synced_at) > _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced_at = time.time()
        except OSError as error:
            raise type(error)(error.errno, error.strerror or str(error), str(self.name)) from None

    def _write_all(self, content: bytes) -> None:
        rest = memoryview(content)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except BaseException:
            self._file.truncate(self.size)
            raise

    def truncate(self, size: int) -> None:
        self._undo_an_editors_save()
        self._file.truncate(size)
        self.size = size
        if self._copy is not None:
            del self._copy[size:]
