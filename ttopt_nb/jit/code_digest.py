"""A digest of a file's code and of all that it imports, so that an edit makes stale what it should.

Kernels are cached under it, and run records are stored under it. Comments, docstrings and imports
for the type checker alone are no part of it.
"""

import ast
import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).parents[1]
_BLOCKS = "body", "orelse", "finalbody", "handlers", "cases"


def _strip(node: Any, imports: list[tuple[int, str]]) -> None:
    """`imports` gets every name that may be a module, with its count of leading dots."""
    if isinstance(node, ast.Import):
        imports += [(0, alias.name) for alias in node.names]
    elif isinstance(node, ast.ImportFrom):
        names = ["", *(alias.name for alias in node.names)]
        imports += [(node.level, f"{node.module or ''}.{name}") for name in names]
    elif isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING":
        node.body = []
    for block in (getattr(node, name, []) for name in _BLOCKS):
        block[:] = [
            line
            for line in block
            if not (isinstance(line, ast.Expr) and isinstance(line.value, ast.Constant))
        ]
        for line in block:
            _strip(line, imports)


@functools.lru_cache(maxsize=1024)
def _read(source: bytes) -> tuple[bytes, list[tuple[int, str]]]:
    tree, imports = ast.parse(source), list[tuple[int, str]]()
    _strip(tree, imports)
    return hashlib.sha256(ast.dump(tree).encode()).digest(), imports


def _root_of(path: Path) -> Path:
    """The folder from which this file's own imports start."""
    return next(folder for folder in path.parents if not (folder / "__init__.py").exists())


@functools.cache
def _digest_and_imports(path: Path, own: Path | None, *stamp: int) -> tuple[bytes, list[Path]]:
    (digest, names), found = _read(path.read_bytes()), list[Path]()
    for dots, name in names:
        ours = name.split(".")[0] == _PACKAGE.name
        if root := path.parents[dots - 1] if dots else _PACKAGE.parent if ours else own:
            stem = root.joinpath(*name.split("."))
            found += filter(Path.is_file, [stem.with_suffix(".py"), stem / "__init__.py"])
    return digest, found


def file_digest(first: Path) -> str:
    """It covers the file, and all that this imports from ttopt_nb or from beside itself."""
    own = None if first.is_relative_to(_PACKAGE) else _root_of(first)
    waiting, digests = [first], {}
    while waiting:
        if (path := waiting.pop()) not in digests:
            stamp = path.stat()  # a module may be edited and then reloaded
            digests[path], imported = _digest_and_imports(
                path, own, stamp.st_mtime_ns, stamp.st_size
            )
            waiting += imported
    return hashlib.sha256(b"".join(sorted(digests.values()))).hexdigest()[:12]


@functools.cache  # the code that this process has loaded does not change with its files
def code_digest(job: Callable[..., Any]) -> str:
    first = Path(inspect.getsourcefile(inspect.unwrap(job)) or "").absolute()
    # If it was typed at a prompt, all that can be followed is the package.
    return file_digest(first if first.is_file() else _PACKAGE / "__init__.py")
