"""A digest of the code that a job runs, so that an edit makes its records stale."""

import ast
import functools
import hashlib
import inspect
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import ttopt_nb

_INSTALLED_IN = Path(ttopt_nb.__file__).parent.parent


class _WithoutDocstrings(ast.NodeTransformer):
    def visit_Expr(self, node: ast.Expr) -> ast.Expr | None:
        return None if isinstance(node.value, ast.Constant) else node


def _imported_names(tree: ast.AST) -> Iterator[tuple[int, str]]:
    """Every name that may be a module, with its count of leading dots."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((0, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for name in ["", *(alias.name for alias in node.names)]:
                yield node.level, f"{node.module or ''}.{name}"


@functools.lru_cache(maxsize=1024)
def _read(source: bytes) -> tuple[bytes, list[tuple[int, str]]]:
    tree = _WithoutDocstrings().visit(ast.parse(source))
    return hashlib.sha256(ast.unparse(tree).encode()).digest(), list(_imported_names(tree))


def _root_of(path: Path) -> Path:
    """The folder from which this file's own imports start."""
    return next(folder for folder in path.parents if not (folder / "__init__.py").exists())


@functools.cache  # the code that this process has loaded does not change with its files
def code_digest(job: Callable[..., Any]) -> str:
    """It covers the job's file, and all that this imports from ttopt_nb or from beside itself."""
    first = Path(inspect.getsourcefile(inspect.unwrap(job)) or "").absolute()
    if not first.is_file():  # typed at a prompt: all that can be followed is the package
        first = Path(ttopt_nb.__file__)
    own, waiting, digests = _root_of(first), [first], {}
    while waiting:
        if (path := waiting.pop()) in digests:
            continue
        digests[path], names = _read(path.read_bytes())
        for dots, name in names:
            ours = name.split(".")[0] == "ttopt_nb"
            if ours or dots or not first.is_relative_to(_INSTALLED_IN / "ttopt_nb"):
                root = path.parents[dots - 1] if dots else _INSTALLED_IN if ours else own
                stem = root.joinpath(*name.split("."))
                waiting += filter(Path.is_file, [stem.with_suffix(".py"), stem / "__init__.py"])
    return hashlib.sha256(b"".join(sorted(digests.values()))).hexdigest()[:12]
