"""A journal's first line: the problem that it belongs to. docs/formats.md describes it."""

import csv
import hashlib
import json
import math
import re
from collections import Counter
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from ttopt_nb.core.grid import LISTED, LOGARITHMIC
from ttopt_nb.runtime.options import Options
from ttopt_nb.support.checks import warn
from ttopt_nb.support.fingerprint import fingerprint

MAGIC, VERSIONS, DELIMITERS = "# ttopt_nb journal ", (1, 2), ",;\t"
_COMPARED = ("goal", "bounds", "levels", "choices", "args", "names", "labels", "log")
_COMPARED_IF_THERE = {"arguments": "args", "contents": "labels"}  # earlier releases wrote neither
_JSON_STRING = re.compile(r'"(?:[^"\\]|\\.)*"')


def _numbers_digest(args: tuple[Any, ...]) -> str:
    digest = hashlib.sha256()
    for argument in args:
        if isinstance(argument, Real | np.ndarray) and np.asarray(argument).dtype.kind in "fiub":
            digest.update(np.ascontiguousarray(argument, "<f8").tobytes())
    return digest.hexdigest()[:16]


def _text_of(label: Any) -> str:
    """On one line, the same in every process, and nothing that a spreadsheet would run."""
    if isinstance(label, set | frozenset):
        label = sorted(label, key=repr)
    text = label if isinstance(label, str) else re.sub(r" at 0x[0-9a-fA-F]+", "", repr(label))
    text = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def distinct_texts(labels: Iterable[Any], numbered: bool = True) -> list[str]:
    """A repeat gets an underscore, and the next a number too; in earlier releases, more."""
    texts, repeats = dict[str, None](), Counter[str]()
    for label in labels:
        text = first = _text_of(label)
        while text in texts:
            repeats[first] += 1
            text = f"{first}_{repeats[first]}" if numbered and repeats[first] > 1 else text + "_"
        texts[text] = None
    return list(texts)


def _contents(options: Options) -> dict[str, str]:
    """What the labels hold whose texts are alike, so that a swap of two is noticed."""
    found = {}
    for variable, labels in options.space.shown.items():
        texts = Counter(map(_text_of, labels))
        alike = [
            (type(label).__name__, fingerprint(label))
            for label in labels
            if texts[_text_of(label)] > 1
        ]
        if len(set(alike)) < len(alike):
            warn(
                f"a journal cannot tell some labels of {options.space.title(variable)} apart: keep "
                "their order when you resume, or give them a __repr__"
            )
        if alike:
            found[str(variable)] = fingerprint(alike)
    return found


def description_of(options: Options, args: tuple[Any, ...]) -> dict[str, Any]:
    """Version 1 for a list of numeric variables on even scales, version 2 for any other space."""
    grid, space = options.grid, options.space
    logs = np.flatnonzero(grid.kind == LOGARITHMIC).tolist()
    description: dict[str, Any] = {
        "version": 2 if space.decoder is not None or logs else 1,
        "seed": None,
        "goal": "minimize" if options.sign > 0 else "maximize",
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
        labels = {str(variable): distinct_texts(own) for variable, own in space.shown.items()}
        names = distinct_texts([*space.columns, "value"])[:-1]
        description |= {
            "names": names,
            "labels": labels,
            "log": logs,
            "contents": _contents(options),
        }
    return description


def line_of(header: dict[str, Any]) -> str:
    """No cell of it is a formula: a spreadsheet finds no delimiter inside its texts."""
    escapes = {ord(mark): f"\\u{ord(mark):04x}" for mark in ",;"}
    return (
        MAGIC + _JSON_STRING.sub(lambda text: text[0].translate(escapes), json.dumps(header)) + "\n"
    )


def header_in(line: str) -> dict[str, Any] | None:
    """As it was written, or as a spreadsheet has cut it into cells and saved those."""
    readings = [line.strip().rstrip(DELIMITERS)]
    for delimiter in DELIMITERS:
        cells = next(csv.reader([line], delimiter=delimiter), [])
        cells = [re.sub(r"^(\s*-?\d+),(\d+(?:[eE][-+]?\d+)?)$", r"\1.\2", cell) for cell in cells]
        readings.append(",".join(cells).strip().rstrip(", "))
    for text in readings:
        try:
            header = json.loads(text.removeprefix(MAGIC))
            if text.startswith(MAGIC):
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
    numbers = isinstance(ours, int | float) and isinstance(theirs, int | float)
    return (
        numbers and theirs == float(f"{theirs:.15g}") and math.isclose(theirs, ours, rel_tol=1e-14)
    )


def differences(header: dict[str, Any], description: dict[str, Any], options: Options) -> list[str]:
    ours = dict(description)
    if "arguments" not in header and ours["version"] == 2:  # an earlier release wrote it
        shown = options.space.shown
        ours["labels"] = {
            str(variable): distinct_texts(shown[variable], False) for variable in shown
        }
        ours["names"] = distinct_texts([*options.space.columns, "value"], False)[:-1]
    fields = {name: name for name in _COMPARED}
    fields |= {name: word for name, word in _COMPARED_IF_THERE.items() if name in header}
    return [
        *{
            word: None
            for name, word in fields.items()
            if not _is_same(header.get(name), ours.get(name))
        }
    ]
