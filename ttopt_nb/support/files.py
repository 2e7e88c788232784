"""Writing a file so that a reader sees all of it or none of it."""

import os
import tempfile
import uuid
from pathlib import Path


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
