"""A journal's rows: writing them, and reading them as editors and spreadsheets save them again."""

import contextlib
import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np

from ttopt_nb.core.grid import EVEN, LOGARITHMIC, nearest_points
from ttopt_nb.jit import Floats
from ttopt_nb.runtime.journal.header import DELIMITERS
from ttopt_nb.space import Space

_NUMBER = re.compile(r"[-+]?(?:\d+(?:([.,])(\d*))?|([.,])(\d+))(?:[eE]([-+]?\d+))?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_ERROR = re.compile(r"#[A-Z/0]+[!?]?")  # a spreadsheet's, as which it may save "-inf"


class Unreadable(ValueError):
    """Its message goes on from "journal run.csv"."""


def _quoted(cells: Iterable[Any]) -> str:
    line = io.StringIO()
    csv.writer(line, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerow(cells)
    return line.getvalue()


def _as_a_spreadsheet_reads(text: str) -> Any:
    text = unicodedata.normalize("NFC", text.strip().removeprefix("'"))
    if _NUMBER.fullmatch(text):
        return float(f"{float(text.replace(',', '.')):.15g}")
    return text.upper() if text.upper() in ("TRUE", "FALSE") else text


class Lines:
    def __init__(self, space: Space, header: dict[str, Any]) -> None:
        self._space, self._named = space, header["version"] == 2
        self._texts = {int(variable): own for variable, own in header.get("labels", {}).items()}
        self._indices = {
            v: {text: i for i, text in enumerate(own)} for v, own in self._texts.items()
        }
        self._integers = [v for v, reading in enumerate(space.readings) if reading is int]
        self._names, last = header.get("names", []), "value"
        while last in self._names:
            last += "_"
        self._names = [*self._names, last] * self._named
        self.columns = _quoted(self._names) if self._named else ""

    def text_of(self, points: Floats, values: Floats) -> str:
        rows = np.column_stack([points, values]).tolist()
        if not self._named:
            return "".join(",".join(map(repr, row)) + "\n" for row in rows)
        for row, used in zip(rows, self._space.in_use(points), strict=True):
            for variable in self._integers:
                row[variable] = int(row[variable])
            for variable, texts in self._texts.items():
                row[variable] = texts[int(row[variable])]
            for variable in np.flatnonzero(~used).tolist():
                row[variable] = ""
        return "".join(map(_quoted, rows))

    def _cells(self, line: str) -> list[str]:
        """One for each column, or none. With decimal commas, a comma may seem to part them too."""
        count, bare = len(self._space.readings) + 1, re.sub(r'"[^"]*"', "", line)
        for delimiter in [mark for mark in DELIMITERS[::-1] if mark in bare]:
            with contextlib.suppress(csv.Error):
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
                if len(cells) >= count and not "".join(cells[count:]).strip():
                    return cells[:count]
        return []

    def _order_of(self, cells: list[str]) -> list[int] | None:
        """Where each of our columns stands, if these are their names, in any order or case."""
        ours, theirs = ([*map(_as_a_spreadsheet_reads, own)] for own in (self._names, cells))
        if ours == theirs:
            return [*range(len(ours))]
        for spelling in (str, lambda name: str(name).casefold()):
            places = {spelling(name): place for place, name in enumerate(theirs)}
            if len(places) == len(ours) and set(places) == {*map(spelling, ours)}:
                return [places[spelling(name)] for name in ours]
        return None

    def _label(self, variable: int, cell: str, cells: set[str], resaved: bool) -> int:
        indices, alike = self._indices[variable], []
        if resaved or cell not in indices:
            if (table := self._alike.get(variable)) is None:
                table = self._alike[variable] = {}
                for text in indices:
                    table.setdefault(_as_a_spreadsheet_reads(text), []).append(text)
            alike = table.get(_as_a_spreadsheet_reads(cell), [])
        if len(alike) > 1 and not cells.issuperset(alike):
            raise Unreadable(
                f"{cell!r} may be any of the labels {alike}, which a spreadsheet makes alike"
            )
        if cell not in indices and not alike:
            raise Unreadable(f"{cell!r} is no label of {self._space.title(variable)}")
        return indices[cell if cell in indices else alike[0]]

    def _number(self, cell: str, marks: set[str]) -> tuple[float, float]:
        """Its value, and by how much it may have been rounded."""
        if (
            parts := _NUMBER.fullmatch(cell := cell.strip().replace("\N{MINUS SIGN}", "-"))
        ) is None:
            if cell.lower().lstrip("+-") in ("nan", "inf", "infinity"):
                return float(cell), 0.0
            raise Unreadable(f"{cell!r} is no number")
        mark = parts[1] or parts[3]
        if _THOUSANDS.fullmatch(cell) and marks != {mark} and (marks or mark == ","):
            raise Unreadable(f"the mark in {cell!r} may part the decimals or the thousands")
        place = int(parts[5] or 0) - len(parts[2] or parts[4] or "")
        return float(cell.replace(",", ".")), 10.0 ** min(place, 300)

    def _row(self, cells: list[str], seen: list[set[str]], marks: set[str], resaved: bool) -> Any:
        row, units = np.full(len(cells), math.nan), np.zeros(len(cells))
        for place, cell in enumerate(cells):
            unused = place in self._space.parents and not cell.strip()
            if unused or (place == len(cells) - 1 and _ERROR.fullmatch(cell.strip())):
                continue
            if place in self._indices:
                row[place] = self._label(place, cell, seen[place], resaved)
            else:
                row[place], units[place] = self._number(cell, marks)
        return row, units

    def _on_the_grid(self, points: Floats, units: Floats) -> Floats:
        """A number that rounding has taken off its level or past its bound goes back. Else NaN."""
        space, grid = self._space, self._space.grid
        points = space.canonical(points)
        clipped = np.nan_to_num(points).clip(space.lowest, space.highest)
        nearest, reach = nearest_points(grid, clipped), np.maximum(units / 2, 1e-14 * abs(points))
        free = np.isin(np.arange(len(grid.low)), space.reals)  # the polish may take it off its grid
        exact = np.isin(grid.kind, (EVEN, LOGARITHMIC)) & free & (units < 1e-15 * abs(points))
        near = (abs(nearest - points) <= reach) & ~exact
        loose = np.where(free & (abs(clipped - points) <= reach), clipped, np.nan)
        return np.where(near, nearest, loose)

    def read(self, lines: list[str], resaved: bool) -> tuple[Floats, Floats, list[str]]:
        """The points, the values and the comments in the lines after the first."""
        found, comments, columns = dict[int, list[str]](), [], bool(self._named)
        self._alike: dict[int, dict[Any, list[str]]] = {}
        order: list[int] | None = None
        for number, line in enumerate(lines, 2):
            if not line.strip(DELIMITERS + ' "'):
                continue
            cells = self._cells(line)
            first, leading = cells[0].strip() if cells else "", order.index(0) if order else 0
            # A label may start with "#" too, and so does a spreadsheet's error.
            if columns and (order := self._order_of(cells)):
                columns = False
            elif line.lstrip('" ')[0] == "#" and not (
                first in self._indices.get(leading, ()) or _ERROR.fullmatch(first)
            ):
                comments.append(line.rstrip(DELIMITERS).strip('" '))
            elif columns or not cells:
                wanted = "the names of the columns" if columns else "a point and its value"
                raise Unreadable(
                    f"is damaged at line {number}, which must be {wanted}, but is {line[:80]!r}"
                )
            else:
                found[number] = [cells[place] for place in order] if order else cells
        seen = [set(column) for column in zip(*found.values(), strict=True)]
        numeric = (
            cell.strip()
            for place, own in enumerate(seen)
            if place not in self._indices
            for cell in own
        )
        # A decimal mark shows itself wherever it cannot part the thousands.
        marks = {
            mark
            for cell in numeric
            if not _THOUSANDS.fullmatch(cell)
            for mark in ".,"
            if mark in cell
        }
        table = np.empty((2, len(found), len(self._space.readings) + 1))
        for row, (number, cells) in enumerate(found.items()):
            try:
                table[:, row] = self._row(cells, seen, marks, resaved)
            except Unreadable as error:
                raise Unreadable(f"cannot be read at line {number}: {error}") from None
        points = self._on_the_grid(table[0, :, :-1], table[1, :, :-1])
        if np.isnan(points).any():
            row, variable = np.argwhere(np.isnan(points))[0]
            raise Unreadable(
                f"is damaged at line {[*found][row]}: {[*found.values()][row][variable]!r} is "
                f"outside {self._space.title(variable)}"
            )
        return points, table[0, :, -1].copy(), comments
