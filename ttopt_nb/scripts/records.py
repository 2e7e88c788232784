"""One JSON file for each finished run. docs/formats.md describes it."""

import functools
import hashlib
import importlib.metadata
import json
import os
import platform
import re
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import ttopt_nb
from ttopt_nb.scripts.released_names import as_released
from ttopt_nb.support.files import FileKind, write_file

Row = dict[str, Any]  # a run's settings and results, together
FORMAT_VERSION = 2  # version 1 does not name its code
_LONGEST_WORDS = 120  # bytes of a file's name; file systems allow 255
# Only we make a name that ends in the digests of a run and of its code. What has it is ours, even
# if it is too damaged to show that.
_NAMED_BY_DIGEST = FileKind("a record", lambda path: True)
_PACKAGES = (
    "numba",
    "numpy",
    "scipy",
    "gymnasium",
    "mujoco",
    "Box2D",
    "cma",
    "nevergrad",
    "ioh",
    "ttopt",
)


class Run(NamedTuple):
    """What names a record."""

    job: str
    settings: Row
    code: str  # the job's digest
    variant: int = 0  # counts the earlier jobs of the script that had this name and these settings


@functools.cache
def package_versions() -> dict[str, str]:
    versions = {"python": platform.python_version(), "ttopt_nb": ttopt_nb.__version__}
    for package in _PACKAGES:
        for found in importlib.metadata.distributions(name=package):
            versions[package] = found.version
    return versions


def plain(value: Any) -> Any:
    """`value` in JSON's types. NumPy's numbers and arrays become Python's."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, dict):
        return {plain(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(f"a record holds numbers, text, lists and dicts, and not {value!r}")


def checked_result(result: Any) -> Row:
    """A job's result as its record will give it back. Only a "policy" may be bytes."""
    if not isinstance(result, dict):
        raise TypeError(f"a job returns a dict for each run, and not {result!r}")
    files = {"policy": result["policy"]} if isinstance(result.get("policy"), bytes) else {}
    return json.loads(json.dumps(plain(result | dict.fromkeys(files)))) | files


def _canonical(value: Any) -> bytes:
    return json.dumps(value, sort_keys=True, separators=(",", ":")).encode()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def run_digest(job: str, settings: Row) -> str:
    """It is the same in every release."""
    return _digest(_canonical([job, 1, plain(settings)]))


def _file_stem(run: Run) -> str:
    words = [value for value in run.settings.values() if isinstance(value, str)]
    words.append(str(run.settings.get("seed", "")))
    readable = re.sub(r"[^\w.+-]+", "-", "_".join(words))
    readable = readable.encode()[:_LONGEST_WORDS].decode(errors="ignore")
    return f"{readable}_{run_digest(run.job, run.settings)}_{run.code}"


def read_record(path: Path) -> dict[str, Any]:
    record = json.loads(path.read_bytes())
    if record["version"] not in (1, FORMAT_VERSION):
        raise ValueError(f"its format is {record['version']}, not 1 or {FORMAT_VERSION}")
    if record["checksum"] != _digest(_canonical([record["settings"], record["result"]])):
        raise ValueError("its content does not match its checksum")
    return record


class Store:
    """The records and policies under one output folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        # The records that were there before this script began, by their run's digest. That is the
        # last word of the name in version 1, and the last but one in version 2.
        self._earlier: dict[str, list[Path]] = defaultdict(list)
        for path in (folder / "records").glob("*.json"):
            for word in path.stem.split("_")[-2:]:
                self._earlier[word].append(path)

    def _path(self, run: Run) -> Path:
        return self._folder / "records" / f"{_file_stem(run)}.json"

    def load(self, run: Run) -> Row | None:
        """The finished run, if this code has stored it whole."""
        record = self._whole_record(self._path(run)) if self._path(run).exists() else None
        return None if record is None else run.settings | record["result"]

    def load_from_other_code(self, run: Run) -> Row | None:
        """The newest whole record of the same run that other code made."""
        names = [(run.job, run.settings), *as_released(run.job, run.settings)]
        digests = [run_digest(job, settings) for job, settings in names]
        paths = {path for digest in digests for path in self._earlier.get(digest, [])}
        paths.discard(self._path(run))
        for path in sorted(paths, key=lambda path: -path.stat().st_mtime):
            record = self._whole_record(path)
            if record is not None and record.get("variant", 0) == run.variant:
                return run.settings | record["result"]
        return None

    def _whole_record(self, path: Path) -> dict[str, Any] | None:
        try:
            record = read_record(path)
            if "policy_checksum" in record:
                policy = record["result"]["policy"]
                if _digest((self._folder / policy).read_bytes()) != record["policy_checksum"]:
                    raise ValueError(f"its policy {policy} is damaged")
        except (OSError, ValueError, KeyError, TypeError) as error:
            print(f"{path} is damaged ({error}), and is not used", file=sys.stderr)
            return None
        return record

    def save(self, run: Run, result: Row, versions: dict[str, str]) -> Row:
        """`result` has been checked. A policy's bytes go to a file; the record holds its path."""
        path = self._path(run)
        record: Row = {"version": FORMAT_VERSION, "job": run.job, "code": run.code}
        if run.variant:
            record["variant"] = run.variant
        if isinstance(result.get("policy"), bytes):
            relative = f"policies/{path.stem}.npz"
            write_file(self._folder / relative, result["policy"], _NAMED_BY_DIGEST)
            record["policy_checksum"] = _digest(result["policy"])
            result = result | {"policy": relative}
        settings = json.loads(json.dumps(plain(run.settings)))
        record |= {"settings": settings, "result": result, "packages": versions}
        record["checksum"] = _digest(_canonical([settings, result]))
        content = json.dumps(record, separators=(",", ":")) + "\n"
        write_file(path, content.encode(), _NAMED_BY_DIGEST)
        return run.settings | result
