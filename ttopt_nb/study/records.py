"""One JSON file for each finished run. docs/formats.md describes it."""

import functools
import hashlib
import importlib.metadata
import json
import platform
import re
import sys
from pathlib import Path
from typing import Any

import ttopt_nb
from ttopt_nb.support.files import write_atomically

Row = dict[str, Any]  # a run's settings and results, together
FORMAT_VERSION = 2  # version 1 does not name its code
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


@functools.cache
def package_versions() -> dict[str, str]:
    versions = {"python": platform.python_version(), "ttopt_nb": ttopt_nb.__version__}
    for package in _PACKAGES:
        for found in importlib.metadata.distributions(name=package):
            versions[package] = found.version
    return versions


def _canonical(value: Any) -> str:
    return json.dumps(value, sort_keys=True, separators=(",", ":"))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def run_name(job: str, settings: Row) -> str:
    """Readable words, then a digest of the job and its settings, the same in every release."""
    words = [value for value in settings.values() if isinstance(value, str)] + [
        settings.get("seed", "")
    ]
    readable = re.sub(r"[^\w.+-]+", "-", "_".join(map(str, words)))
    return f"{readable}_{_digest(_canonical([job, 1, settings]).encode())}"


def read_record(path: Path) -> dict[str, Any]:
    record = json.loads(path.read_bytes())
    if record["version"] not in (1, FORMAT_VERSION):
        raise ValueError(f"its format is {record['version']}, not 1 or {FORMAT_VERSION}")
    if record["checksum"] != _digest(_canonical([record["settings"], record["result"]]).encode()):
        raise ValueError("its content does not match its checksum")
    return record


class Store:
    """The records and policies under one output folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def path(self, job: str, settings: Row, code: str) -> Path:
        return self._folder / "records" / f"{run_name(job, settings)}_{code}.json"

    def by_other_code(self, job: str, settings: Row, code: str) -> list[Path]:
        """This run's records from other code, newest first."""
        paths = set((self._folder / "records").glob(f"{run_name(job, settings)}*.json"))
        paths.discard(self.path(job, settings, code))
        return sorted(paths, key=lambda path: -path.stat().st_mtime)

    def load(self, path: Path, settings: Row) -> Row | None:
        """The finished run, if it is stored whole."""
        if not path.exists():
            return None
        try:
            record = read_record(path)
            result = record["result"]
            if "policy" in result:
                policy = (self._folder / result["policy"]).read_bytes()
                if _digest(policy) != record["policy_checksum"]:
                    raise ValueError(f"its policy {result['policy']} is damaged")
        except (OSError, ValueError, KeyError, TypeError) as error:
            print(f"{path} is damaged ({error}); running it again", file=sys.stderr)
            return None
        return {**settings, **result}

    def save(
        self, job: str, settings: Row, code: str, result: Row, versions: dict[str, str]
    ) -> Row:
        """A "policy" among the results is a policy file's bytes; the record holds its path."""
        path, record = self.path(job, settings, code), {"version": FORMAT_VERSION, "job": job}
        if "policy" in result:
            relative = f"policies/{path.stem}.npz"
            (self._folder / "policies").mkdir(exist_ok=True)
            write_atomically(self._folder / relative, result["policy"])
            record["policy_checksum"] = _digest(result["policy"])
            result = {**result, "policy": relative}
        checksum = _digest(_canonical([settings, result]).encode())
        record |= {"code": code, "settings": settings, "result": result}
        record |= {"packages": versions, "checksum": checksum}
        write_atomically(path, json.dumps(record, separators=(",", ":")).encode() + b"\n")
        return {**settings, **json.loads(json.dumps(result))}
