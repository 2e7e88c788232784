"""The one rule by which files are written, and the reading of archives that may be damaged.

A file is written whole or not at all, and replaces only one of the same kind that we wrote.
A command calls `require_replaceable` before its work, and `write_file` after it.
"""

import contextlib
import errno
import io
import itertools
import math
import os
import shutil
import tempfile
import uuid
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

SIGNATURE = "Made by ttopt-nb"  # in the metadata of our pictures
_DAMAGE = (
    ValueError,
    LookupError,
    AssertionError,  # Gymnasium's spaces
    SyntaxError,
    TypeError,
    EOFError,
    OSError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)
# An archive may unpack to this many bytes, or to this many times its own size.
_SMALL_ARCHIVE, _MOST_COMPRESSION = 2**25, 200


class FileKind(NamedTuple):
    name: str  # completes "it is not ...", as "a policy" does
    recognizes: Callable[[Path], bool]  # whether we wrote this file, which exists and is not empty


def text_kind(name: str, *openings: str) -> FileKind:
    """Text files that start with one of `openings`."""
    starts = tuple(opening.encode() for opening in openings)

    def recognizes(path: Path) -> bool:
        with open(path, "rb") as file:
            return file.read(max(map(len, starts))).startswith(starts)

    return FileKind(name, recognizes)


def archive_kind(name: str, version_field: str, versions: Collection[int], *names: str) -> FileKind:
    """`.npz` files of one of `versions`, which also hold arrays of these `names`."""

    def recognizes(path: Path) -> bool:
        try:
            with opened_archive(path, name) as fields:
                return int(fields[version_field]) in versions and set(names) <= set(fields)
        except ValueError:
            return False

    return FileKind(name, recognizes)


def _picture_kind(name: str, opening: bytes) -> FileKind:
    def recognizes(path: Path) -> bool:
        with open(path, "rb") as file:
            return file.read(len(opening)) == opening and SIGNATURE.encode() in file.read()

    return FileKind(name, recognizes)


PNG = _picture_kind("a PNG picture", b"\x89PNG")
PDF = _picture_kind("a PDF figure", b"%PDF")
GIF = _picture_kind("a GIF", b"GIF8")


def is_replaceable(path: Path, kind: FileKind) -> bool:
    """Whether nothing would be lost but an earlier file of ours of this kind."""
    if not path.exists():
        return True
    return path.is_file() and (path.stat().st_size == 0 or kind.recognizes(path))


def require_replaceable(path: Path, kind: FileKind) -> None:
    """Raise what `write_file` would raise, but touch nothing, not even a missing folder."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; give a file name")
    if not is_replaceable(path, kind):
        raise FileExistsError(
            f"{path} exists, and is not {kind.name} of a format that this release of ttopt-nb "
            "writes. It was left as it is: move it away, or give another name"
        )
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))
    target = Path(os.path.realpath(path))
    folder = next(parent for parent in target.parents if parent.exists())
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise type(error)(f"cannot write to {path}: {error.strerror}") from None


def write_file(path: str | os.PathLike[str], content: bytes, kind: FileKind) -> None:
    """Write `content` atomically, and make missing folders.

    A file that is replaced hands on its mode and group, and a symbolic link stays a link to it.
    """
    require_replaceable(Path(path), kind)
    _write_atomically(Path(path), content)


def copy_file(source: Path, path: Path, kind: FileKind) -> None:
    """Like `write_file`, with the content, the mode and the group of `source`."""
    require_replaceable(path, kind)
    _write_atomically(path, source.read_bytes(), source)


def _write_atomically(path: Path, content: bytes, permitted_like: Path | None = None) -> None:
    target = Path(os.path.realpath(path))
    like = permitted_like or target
    draft = target.with_name(f".ttopt-nb.{uuid.uuid4().hex[:12]}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.touch(mode=0o600 if like.exists() else 0o666, exist_ok=False)
        with open(draft, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if like.exists():
            _copy_permissions(like, draft)
        os.replace(draft, target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from None
    finally:
        if draft.exists():
            draft.unlink()


def _copy_permissions(source: Path, target: Path) -> None:
    if hasattr(os, "chown"):
        with contextlib.suppress(PermissionError):  # we may be no member of that group
            os.chown(target, -1, source.stat().st_gid)
    with contextlib.suppress(PermissionError):  # some file systems have no modes
        shutil.copymode(source, target)


def write_figure(path: Path, figure: Any, **options: Any) -> None:
    """Write a Matplotlib figure as PNG or PDF, by the suffix. `options` go to its `savefig`."""
    content = io.BytesIO()
    if path.suffix == ".pdf":
        metadata = {"Creator": SIGNATURE, "CreationDate": None}
        figure.savefig(content, format="pdf", metadata=metadata, **options)
        write_file(path, content.getvalue(), PDF)
    else:
        figure.savefig(content, format="png", metadata={"Software": SIGNATURE}, **options)
        write_file(path, content.getvalue(), PNG)


def free_name(path: Path, word: str) -> Path:
    """The first of NAME.word.npz, NAME.word2.npz, ... that nothing has, for NAME.npz."""
    numbers = itertools.chain([""], itertools.count(2))
    names = (path.with_name(f"{path.stem}.{word}{number}{path.suffix}") for number in numbers)
    return next(name for name in names if not os.path.lexists(name))


def require_writable(folder: Path) -> None:
    """Create `folder` and prove that it takes files, before any work depends on it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise OSError(f"cannot write to {folder}: {error.strerror}") from None


def _check_sizes(archive: zipfile.ZipFile, packed_size: int) -> None:
    """NumPy allocates what an array's header asks for, before it has seen any data."""
    size = sum(member.file_size for member in archive.infolist())
    if size > max(_SMALL_ARCHIVE, _MOST_COMPRESSION * packed_size):
        raise ValueError(f"its {packed_size:,} bytes would unpack to {size:,}")
    for member in archive.infolist():
        with archive.open(member) as array:
            np.lib.format.read_magic(array)
            shape, _, dtype = np.lib.format.read_array_header_1_0(array)
            if math.prod(shape) * max(dtype.itemsize, 1) > member.file_size:
                raise ValueError(f"{member.filename} claims the shape {shape}, and holds less")


@contextlib.contextmanager
def opened_archive(path: str | os.PathLike[str], kind: str) -> Iterator[Any]:
    """The fields of an `.npz` file. Whatever fails inside the block counts as damage to it."""
    with open(path, "rb") as file:
        try:
            if not zipfile.is_zipfile(file):
                raise ValueError("it is not a whole .npz archive")
            file.seek(0)
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as fields:
                assert fields.zip is not None  # until it is closed
                _check_sizes(fields.zip, os.fstat(file.fileno()).st_size)
                yield fields
        except _DAMAGE as error:
            raise ValueError(f"{path} is damaged or not a {kind} file: {error}") from None
