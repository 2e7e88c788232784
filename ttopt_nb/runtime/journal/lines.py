"""The lines of a journal. docs/formats.md describes them."""

import csv
import hashlib
import io
import re
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from ttopt_nb.core.grid import LISTED, LOGARITHMIC, value_range
from ttopt_nb.jit import Floats
from ttopt_nb.runtime.options import Options

VERSIONS = (1, 2)
COMPARED = ("goal", "bounds", "levels", "choices", "args", "names", "labels", "log")


def _digest(args: tuple[Any, ...]) -> str:
    """Numbers and numeric arrays among `args`. Other objects have no stable identity to compare."""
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


def _distinct_texts(labels: Iterable[Any]) -> list[str]:
    texts: dict[str, None] = {}
    for label in labels:
        text = _text_of(label)
        while text in texts:
            text += "_"
        texts[text] = None
    return list(texts)


def _line_of(cells: Iterable[Any]) -> str:
    line = io.StringIO()
    csv.writer(line, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerow(cells)
    return line.getvalue()


class Format:
    """Version 1 for a list of numeric variables on even scales, version 2 for any other space."""

    def __init__(self, options: Options, args: tuple[Any, ...]) -> None:
        grid, self._space = options.grid, options.space
        self._lowest, self._highest = value_range(grid)
        self._texts = {v: _distinct_texts(own.values()) for v, own in self._space.labels.items()}
        self._indices = {v: {t: i for i, t in enumerate(own)} for v, own in self._texts.items()}
        self._integers = [v for v, reading in enumerate(self._space.readings) if reading is int]
        logs = np.flatnonzero(grid.kind == LOGARITHMIC).tolist()
        self.version = 2 if self._space.decoder is not None or logs else 1
        self.description: dict[str, Any] = {
            "goal": "minimize" if options.sign > 0 else "maximize",
            "bounds": np.column_stack([self._lowest, self._highest]).tolist(),
            "levels": grid.levels.tolist(),
            "choices": {
                str(v): grid.choices[grid.first_choice[v] :][: grid.levels[v]].tolist()
                for v in np.flatnonzero(grid.kind == LISTED)
            },
            "args": _digest(args),
        }
        self.columns = b""
        if self.version == 2:
            names = self._space.names or [f"x{variable}" for variable in range(len(grid.low))]
            columns = _distinct_texts([*names, "value"])
            labels = {str(variable): texts for variable, texts in self._texts.items()}
            self.description |= {"names": columns[:-1], "labels": labels, "log": logs}
            self.columns = _line_of(columns).encode()

    def is_columns(self, line: bytes) -> bool:
        cells = (next(csv.reader([text.decode(errors="replace")])) for text in (line, self.columns))
        return next(cells) == next(cells)

    def lines(self, points: Floats, values: Floats) -> bytes:
        rows = np.column_stack([points, values]).tolist()
        if self.version == 1:
            return "".join(",".join(map(repr, row)) + "\n" for row in rows).encode()
        for row in rows:
            for variable in self._integers:
                row[variable] = int(row[variable])
            for variable, texts in self._texts.items():
                row[variable] = texts[int(row[variable])]
        return "".join(map(_line_of, rows)).encode()

    def read(self, line: bytes) -> Floats | None:
        """A point inside the bounds, then its value; None if the line is not that."""
        try:
            cells: list[Any] = line.split(b",")
            if self.version == 2:
                cells = list(next(csv.reader([line.decode()])))
                for variable, indices in self._indices.items():
                    cells[variable] = indices[cells[variable]]
            row = np.array([float(cell) for cell in cells])
        except (ValueError, LookupError, csv.Error):
            return None
        fits = len(row) == len(self._lowest) + 1
        return (
            row if fits and (row[:-1].clip(self._lowest, self._highest) == row[:-1]).all() else None
        )
