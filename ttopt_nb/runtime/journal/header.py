"""A journal's first line: the problem that it belongs to. docs/formats.md describes it."""

import hashlib
import json
import math
import re
from collections import Counter
from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np

from ttopt_nb.core.grid import LISTED, LOGARITHMIC
from ttopt_nb.runtime.journal.cells import DELIMITERS, split_at
from ttopt_nb.space import Space
from ttopt_nb.space.texts import distinct_texts, text_of
from ttopt_nb.support.checks import warn
from ttopt_nb.support.fingerprint import fingerprint

MAGIC = "# ttopt_nb journal "
VERSIONS = (1, 2)
_COMPARED = ("goal", "bounds", "levels", "choices", "args", "names", "labels", "log")
# Older files lack these fields. Each has the word by which a message calls it.
_COMPARED_IF_THERE = {"arguments": "args", "contents": "labels"}
_JSON_STRING = re.compile(r'"(?:[^"\\]|\\.)*"')
_DECIMAL_COMMA = re.compile(r"^(\s*-?\d+),(\d+(?:[eE][-+]?\d+)?)$")


def _numbers_digest(args: tuple[Any, ...]) -> str:
    digest = hashlib.sha256()
    for argument in args:
        if isinstance(argument, Real | np.ndarray) and np.asarray(argument).dtype.kind in "fiub":
            digest.update(np.ascontiguousarray(argument, "<f8").tobytes())
    return digest.hexdigest()[:16]


def _alike_labels(labels: list[Any]) -> list[tuple[str, str]]:
    """The type and content of each label that shares its text with another."""
    texts = [text_of(label) for label in labels]
    counts = Counter(texts)
    return [
        (type(label).__name__, fingerprint(label))
        for label, text in zip(labels, texts, strict=True)
        if counts[text] > 1
    ]


def _contents(space: Space) -> dict[str, str]:
    """What the labels hold whose texts are alike, so that a swap of two is noticed."""
    alike = {str(variable): _alike_labels(labels) for variable, labels in space.shown.items()}
    return {variable: fingerprint(own) for variable, own in alike.items() if own}


def warn_of_unclear_labels(space: Space) -> None:
    """For a journal without a function, since only a call could show that two were swapped."""
    for variable, labels in space.shown.items():
        alike = _alike_labels(labels)
        if len(set(alike)) < len(alike):
            warn(
                f"a journal cannot tell some labels of {space.title(variable)} apart: keep "
                "their order when you resume, or give them a __repr__"
            )


def _texts(space: Space, numbered: bool) -> dict[str, Any]:
    return {
        "names": distinct_texts(space.columns, numbered),
        "labels": {str(v): distinct_texts(labels, numbered) for v, labels in space.shown.items()},
    }


def description_of(space: Space, goal: str, seed: int, args: tuple[Any, ...]) -> dict[str, Any]:
    """Version 1 for a list of numeric variables on even scales, version 2 for any other space."""
    grid = space.grid
    logs = np.flatnonzero(grid.kind == LOGARITHMIC).tolist()
    description: dict[str, Any] = {
        "version": 2 if space.decoder is not None or logs else 1,
        "seed": seed,
        "goal": goal,
        "bounds": np.column_stack([space.lowest, space.highest]).tolist(),
        "levels": grid.levels.tolist(),
        "choices": {
            str(v): grid.choices[grid.first_choice[v] :][: grid.levels[v]].tolist()
            for v in np.flatnonzero(grid.kind == LISTED)
        },
        "args": _numbers_digest(args),
        "arguments": fingerprint(args, objects=False),
    }
    if description["version"] == 2:
        description |= _texts(space, numbered=True) | {"log": logs, "contents": _contents(space)}
    return description


def line_of(header: dict[str, Any]) -> str:
    """No cell of it is a formula: a spreadsheet finds no delimiter inside its texts."""
    escapes = {ord(mark): f"\\u{ord(mark):04x}" for mark in ",;"}
    escaped = _JSON_STRING.sub(lambda text: text[0].translate(escapes), json.dumps(header))
    return f"{MAGIC}{escaped}\n"


def _readings(line: str) -> Iterator[str]:
    """The line as it stands, and then as it stood before a spreadsheet cut it at its commas."""
    yield line.strip().rstrip(DELIMITERS)
    for delimiter in DELIMITERS:
        cells = [_DECIMAL_COMMA.sub(r"\1.\2", cell) for cell in split_at(delimiter, line, False)]
        yield ",".join(cells).strip().rstrip(", ")


def header_in(line: str) -> dict[str, Any] | None:
    for text in _readings(line):
        if not text.startswith(MAGIC):
            continue
        try:
            header = json.loads(text.removeprefix(MAGIC))
            return dict(header, seed=int(header["seed"]) % 2**63, version=header["version"])
        except (ValueError, KeyError, TypeError):
            continue
    return None


def _is_same(theirs: Any, ours: Any) -> bool:
    """A spreadsheet keeps 15 digits."""
    if theirs == ours:
        return True
    if isinstance(ours, dict) and isinstance(theirs, dict):
        return set(ours) == set(theirs) and all(_is_same(theirs[key], ours[key]) for key in ours)
    if isinstance(ours, list) and isinstance(theirs, list):
        return len(ours) == len(theirs) and all(map(_is_same, theirs, ours))
    if isinstance(ours, int | float) and isinstance(theirs, int | float):
        return theirs == float(f"{theirs:.15g}") and math.isclose(theirs, ours, rel_tol=1e-14)
    return False


def differences(theirs: dict[str, Any], ours: dict[str, Any], space: Space) -> list[str]:
    """The words for what differs between a file's header and this problem's."""
    if "arguments" not in theirs and ours["version"] == 2:  # such files did not number repeats
        ours = ours | _texts(space, numbered=False)
    words = {field: field for field in _COMPARED}
    words |= {field: word for field, word in _COMPARED_IF_THERE.items() if field in theirs}
    differing = [words[f] for f in words if not _is_same(theirs.get(f), ours.get(f))]
    return list(dict.fromkeys(differing))
