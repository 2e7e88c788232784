"""A journal's columns, as its header names them, and the plain form of its rows."""

import csv
import io
from collections.abc import Iterable
from typing import Any

import numpy as np

from ttopt_nb.space import Space
from ttopt_nb.support.arrays import Floats


def _quoted(rows: Iterable[list[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerows(rows)
    return text.getvalue()


class Columns:
    """One for each variable, and the last for the values. In version 1 they have no names."""

    def __init__(self, space: Space, header: dict[str, Any]) -> None:
        self._space = space
        self._integers = [v for v, reading in enumerate(space.readings) if reading is int]
        self.count = len(space.readings) + 1
        self.label_texts = {int(v): texts for v, texts in header.get("labels", {}).items()}
        self.names: list[str] = []
        self.line = ""  # of the names
        if header["version"] == 2:
            last = "value"
            while last in header["names"]:
                last += "_"
            self.names = [*header["names"], last]
            self.line = _quoted([self.names])

    def text_of(self, points: Floats, values: Floats) -> str:
        rows = np.column_stack([points, values]).tolist()
        if not self.names:
            return "".join(",".join(map(repr, row)) + "\n" for row in rows)
        for row, used in zip(rows, self._space.in_use(points), strict=True):
            for variable in self._integers:
                row[variable] = int(row[variable])
            for variable, texts in self.label_texts.items():
                row[variable] = texts[int(row[variable])]
            for variable in np.flatnonzero(~used).tolist():
                row[variable] = ""
        return _quoted(rows)
