"""A task's keyword arguments as Python literals, the form in which a policy file keeps them."""

import ast
import contextlib
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np


def _plain(value: Any) -> Any:
    """Python's own numbers and text in place of NumPy's, and of paths."""
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        return value.item()
    if isinstance(value, os.PathLike):
        # Without "./", Gymnasium would look for a relative path among its own models.
        return os.path.join(os.curdir, value)
    if isinstance(value, Mapping):
        return {_plain(key): _plain(part) for key, part in value.items()}
    if isinstance(value, list):
        return [_plain(part) for part in value]
    if isinstance(value, tuple):
        return tuple(_plain(part) for part in value)
    return value


def checked_options(options: Any) -> dict[str, Any]:
    """`env_options`, which a policy file must be able to keep as text."""
    with contextlib.suppress(ValueError, SyntaxError, TypeError):
        plain = {} if options is None else _plain(options)
        named = isinstance(plain, dict) and all(isinstance(name, str) for name in plain)
        if named and read_literal(repr(plain)) == plain:
            return dict(plain)
    raise ValueError(
        "env_options must map names to numbers, text, paths, or lists, tuples or dicts of those; "
        f"got {options!r}"
    )


def read_literal(text: str) -> Any:
    """A Python literal, in which inf may stand too."""

    class Infinity(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.expr:
            return ast.Constant(math.inf) if node.id == "inf" else node

    return ast.literal_eval(Infinity().visit(ast.parse(text.strip(), mode="eval")))
