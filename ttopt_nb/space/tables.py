"""Points from a DataFrame, which pandas made of `result.trials` or read from a journal.

pandas changes labels on the way: None becomes NaN, 3 becomes 3.0, and a journal has only texts.
"""

import ast
import contextlib
from typing import Any, NamedTuple

from ttopt_nb.space.labels import Labels, filled, is_missing
from ttopt_nb.space.texts import distinct_texts, text_of

# Those of the texts that `pandas.read_csv` takes for a missing value which a label may well have.
_READ_AS_MISSING = {"", "None", "NA", "N/A", "n/a", "<NA>", "null", "NULL", "nan", "NaN"}


class _Unclear(NamedTuple):
    """It is no label, so a point that holds it is left out or refused."""

    could_be_several_labels: Any


def _as_pandas_reads(cell: Any) -> Any:
    if is_missing(cell) or (isinstance(cell, str) and cell in _READ_AS_MISSING):
        return None
    text = str(cell)
    with contextlib.suppress(ValueError):
        return int(text) if text.lstrip("-").isdigit() else float(text)
    return text.upper() if text.upper() in ("TRUE", "FALSE") else text


class _LabelColumn:
    def __init__(self, column: Any, labels: Labels, shown: list[Any]) -> None:
        self._labels = labels
        self._is_converted = column.dtype.kind in "fiub"
        self._by_text = {text: index for index, text in enumerate(distinct_texts(shown))}
        self._by_reading: dict[Any, list[int]] = {}
        for index, label in enumerate(shown):
            reading = _as_pandas_reads(text_of(label).removeprefix("'"))
            self._by_reading.setdefault(reading, []).append(index)
        texts = {cell for cell in column.tolist() if isinstance(cell, str)}
        self._is_from_a_journal = any(
            text in self._by_text and labels.index_of(text) is None for text in texts
        )

    def label_for(self, cell: Any) -> Any:
        """The label, which may be a branch. Or else the cell, which may be a filled branch."""
        if isinstance(cell, str):
            if self._is_from_a_journal and cell in self._by_text:
                return self._labels[self._by_text[cell]]
            if self._labels.index_of(cell) is not None:
                return cell
        elif not (self._is_converted or is_missing(cell)):
            return cell
        alike = self._by_reading.get(_as_pandas_reads(cell), [])
        if alike:
            return self._labels[alike[0]] if len(alike) == 1 else _Unclear(cell)
        if isinstance(cell, str):  # trials that went through a CSV file
            with contextlib.suppress(ValueError, SyntaxError):
                return ast.literal_eval(cell)
        return cell


def points_in(
    table: Any, names: list[Any], outer: int, labels: dict[int, Labels], shown: dict[int, list[Any]]
) -> list[list[Any]] | None:
    """The values of the first `outer` variables in each row. None if a column of theirs is missing.

    `names` are those of all variables, the branches' too. The table may have further columns.
    """
    present, columns = set(table.columns), {}
    for variable, (name, text) in enumerate(zip(names, distinct_texts(names), strict=True)):
        if variable < outer and name in present:
            columns[variable] = table[name]
        elif text in present:
            columns[variable] = table[text]
        elif variable < outer:
            return None
    cells = {variable: column.tolist() for variable, column in columns.items()}
    readers = {v: _LabelColumn(columns[v], labels[v], shown[v]) for v in labels if v in columns}

    def point_in(row: int) -> list[Any]:
        def value_of(variable: int) -> Any:
            cell = cells[variable][row] if variable in cells else _Unclear(None)
            return readers[variable].label_for(cell) if variable in readers else cell

        return [filled(value_of(variable), value_of) for variable in range(outer)]

    return [point_in(row) for row in range(len(table))]
