"""Writing a file whole or not at all, and reading one that may be damaged."""

import codecs
import contextlib
import io
import os
import tempfile
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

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


def write_atomically(path: Path, content: bytes) -> None:
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        with open(draft, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from None
    finally:
        if draft.exists():
            draft.unlink()


@contextlib.contextmanager
def opened_archive(path: str | os.PathLike[str], kind: str) -> Iterator[Any]:
    """The fields of an `.npz` file. Whatever fails inside the block counts as damage to it."""
    content = io.BytesIO(Path(path).read_bytes())
    try:
        if not zipfile.is_zipfile(content):
            raise ValueError("it is not a whole .npz archive")
        content.seek(0)
        with np.load(content, allow_pickle=False) as fields:
            yield fields
    except _DAMAGE as error:
        raise ValueError(f"{path} is damaged or not a {kind} file: {error}") from None


def decoded(content: bytes) -> str:
    """Text as Windows and spreadsheets save it: in UTF-8, in UTF-16, or else in Windows-1252."""
    if content[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return content.decode("utf-16", "replace")
    if b"\0" in content[:2]:
        return content.decode("utf-16-be" if content[0] == 0 else "utf-16-le", "replace")
    try:  # a character that a crash has torn at the end is left out
        return codecs.getincrementaldecoder("utf-8-sig")().decode(content)
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")


def require_writable(folder: Path) -> None:
    """Create `folder` and prove that it takes files, before any work depends on it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise OSError(f"cannot write to {folder}: {error.strerror}") from None


def require_file_place(path: Path) -> None:
    if path.is_dir():
        raise OSError(f"{path} is a folder; give a file name")
    require_writable(path.parent)
