"""Reading a journal's rows, also as editors and spreadsheets save them again.

There are three steps: the lines are sorted into rows and remarks; each column is read as labels or
as numbers; and numbers that were rounded go back to their levels.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ttopt_nb.core.grid import EVEN, LOGARITHMIC, nearest_points
from ttopt_nb.runtime.journal.cells import (
    DELIMITERS,
    Number,
    Unreadable,
    as_a_spreadsheet_reads,
    cells_in,
    decimal_marks,
    is_spreadsheet_error,
    number_in,
)
from ttopt_nb.runtime.journal.columns import Columns
from ttopt_nb.space import Space
from ttopt_nb.support.arrays import Floats, Ints

FIFTEEN_DIGITS = 1e-14  # the most by which a spreadsheet changes a number, relative to its size
_FEW_DIGITS = 12
_BLANK = Number(math.nan, 0.0)


class Rows(NamedTuple):
    points: Floats
    values: Floats
    remarks: list[str]


def read_rows(
    lines: list[str], start: int, space: Space, columns: Columns, as_written: bool
) -> Rows:
    """From `lines[start:]`. `as_written` says that the first line shows no spreadsheet's traces."""
    rows, remarks = _rows_and_remarks(lines, start, columns)
    line_numbers = list(rows)
    # We quote every label, so a row without quotes has been through a spreadsheet after all.
    resaved = not as_written or any('"' not in lines[number - 1] for number in rows)
    readers = _column_readers(list(rows.values()), space, columns, resaved)
    table = np.empty((len(rows), columns.count, 2))
    for row, (number, cells) in enumerate(rows.items()):
        try:
            table[row] = [read(cell) for read, cell in zip(readers, cells, strict=True)]
        except Unreadable as error:
            raise Unreadable(f"cannot be read at line {number}: {error}") from None
    numbers, last_places = table[..., 0], table[..., 1]
    points = _back_on_the_grid(space, numbers[:, :-1], last_places[:, :-1])
    if np.isnan(points).any():
        row, variable = np.argwhere(np.isnan(points))[0]
        number = line_numbers[row]
        raise Unreadable(
            f"is damaged at line {number}: {rows[number][variable]!r} is outside "
            f"{space.title(variable)}"
        )
    return Rows(points, numbers[:, -1].copy(), remarks)


def _rows_and_remarks(
    lines: list[str], start: int, columns: Columns
) -> tuple[dict[int, list[str]], list[str]]:
    """A row's key is its line number, and its cells come in our order of the columns."""
    rows, remarks = {}, []
    # Where each of our columns stands in the file. With names, the line of the names will tell.
    places = None if columns.names else list(range(columns.count))
    for number, line in enumerate(lines[start:], start + 1):
        if not line.strip(DELIMITERS + ' "'):
            continue
        cells = cells_in(line, columns.count)
        if places is None and cells is not None:
            places = _places_of(columns.names, cells)
            if places is not None:
                continue
        if _is_remark(line, cells, places, columns):
            remarks.append(line.rstrip(DELIMITERS).strip('" '))
        elif places is None or cells is None:
            wanted = "the names of the columns" if places is None else "a point and its value"
            raise Unreadable(
                f"is damaged at line {number}, which must be {wanted}, but is {line[:80]!r}"
            )
        else:
            rows[number] = [cells[place] for place in places]
    return rows, remarks


def _is_remark(
    line: str, cells: list[str] | None, places: list[int] | None, columns: Columns
) -> bool:
    if not line.lstrip('" ').startswith("#"):
        return False
    if cells is None or places is None:
        return True
    # A label may start with "#" too, and so does a spreadsheet's error.
    labels = columns.label_texts.get(places.index(0), ())
    return not (cells[0].strip() in labels or is_spreadsheet_error(cells[0]))


def _places_of(names: list[str], cells: list[str]) -> list[int] | None:
    """Where each name stands among the cells, in any order or case. None if they are not those."""
    ours = [str(as_a_spreadsheet_reads(name)) for name in names]
    theirs = [str(as_a_spreadsheet_reads(cell)) for cell in cells]
    if ours == theirs:
        return list(range(len(ours)))
    if sorted(ours) != sorted(theirs):
        ours, theirs = [name.casefold() for name in ours], [name.casefold() for name in theirs]
    places = {name: place for place, name in enumerate(theirs)}
    if len(places) < len(theirs) or set(ours) != set(theirs):
        return None
    return [places[name] for name in ours]


class _LabelColumn:
    """Finds the index of the label that a cell stands for."""

    def __init__(self, title: str, texts: list[str], cells: set[str], resaved: bool) -> None:
        self._title, self._cells, self._resaved = title, cells, resaved
        self._indices = {text: index for index, text in enumerate(texts)}
        self._alike: dict[str | float, list[str]] = {}
        for text in texts:
            self._alike.setdefault(as_a_spreadsheet_reads(text), []).append(text)

    def __call__(self, cell: str) -> Number:
        exact = cell in self._indices
        if exact and not self._resaved:
            return Number(self._indices[cell], 0.0)
        alike = self._alike.get(as_a_spreadsheet_reads(cell), [])
        if not alike:
            raise Unreadable(f"{cell!r} is no label of {self._title}")
        # If all of them still stand in the column, the spreadsheet has kept them apart.
        if len(alike) > 1 and not self._cells.issuperset(alike):
            raise Unreadable(
                f"{cell!r} may be any of the labels {alike}, which a spreadsheet makes alike"
            )
        return Number(self._indices[cell if exact else alike[0]], 0.0)


def _column_readers(
    rows: list[list[str]], space: Space, columns: Columns, resaved: bool
) -> list[Callable[[str], Number]]:
    """For each column, the function that reads one of its cells."""
    numeric = [column for column in range(columns.count) if column not in columns.label_texts]
    marks = decimal_marks(row[column] for row in rows for column in numeric)

    def read_number(cell: str) -> Number:
        return number_in(cell, marks)

    def read_value(cell: str) -> Number:
        return _BLANK if is_spreadsheet_error(cell) else number_in(cell, marks)

    def or_blank(read: Callable[[str], Number]) -> Callable[[str], Number]:
        return lambda cell: read(cell) if cell.strip() else _BLANK

    readers: list[Callable[[str], Number]] = [read_number] * (columns.count - 1)
    readers.append(read_value)
    for variable, texts in columns.label_texts.items():
        cells = {row[variable] for row in rows}
        readers[variable] = _LabelColumn(space.title(variable), texts, cells, resaved)
    for variable in space.parents:  # whose cell is empty where its branch is not in use
        readers[variable] = or_blank(readers[variable])
    return readers


def _back_on_the_grid(space: Space, points: Floats, last_places: Floats) -> Floats:
    """A number that rounding has taken off its level or past its bound goes back. Else NaN."""
    grid, points = space.grid, space.canonical(points)
    reach = np.maximum(last_places / 2, FIFTEEN_DIGITS * abs(points))
    in_bounds = np.nan_to_num(points).clip(space.lowest, space.highest)
    nearest = nearest_points(grid, in_bounds)

    # The polish may take a real variable off its levels. With all its digits, it stays there.
    is_real = np.isin(np.arange(len(grid.low)), space.reals)
    has_all_digits = last_places < 1e-15 * abs(points)
    stays = is_real & np.isin(grid.kind, (EVEN, LOGARITHMIC)) & has_all_digits
    goes_to_level = (abs(nearest - points) <= reach) & ~stays
    is_in_bounds = is_real & (abs(in_bounds - points) <= reach)
    return np.select([goes_to_level, is_in_bounds], [nearest, in_bounds], np.nan)


def seems_rounded(points: Floats, continuous: Ints, starts: Floats | None) -> bool:
    """A search puts a variable without a grid on so short a number only at its bounds."""
    own = points[:, continuous]
    lowest, highest = own.min(axis=0, initial=np.inf), own.max(axis=0, initial=-np.inf)
    chosen = np.isin(own, [] if starts is None else starts[:, continuous])
    inner = own[(lowest < own) & (own < highest) & ~chosen].tolist()
    return len(inner) > 2 and all(float(f"{x:.{_FEW_DIGITS}g}") == x for x in inner)
