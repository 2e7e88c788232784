"""The tables and figures in a script's output folder. None replaces a file that is not ours."""

import csv
import io
import re
import sys
from pathlib import Path
from typing import Any

import matplotlib

from ttopt_nb.scripts.latex import FIRST_LINE, latex_document
from ttopt_nb.scripts.records import Row
from ttopt_nb.support.files import (
    PDF,
    PNG,
    FileKind,
    free_name,
    is_replaceable,
    require_replaceable,
    text_kind,
    write_figure,
    write_file,
)

FULL_HEADING, SHORT_HEADING = "Full run: ", "Short profile (--full is the whole experiment): "
_MARKDOWN = text_kind("a script's table", FULL_HEADING, SHORT_HEADING)
_LATEX = text_kind("a script's table", FIRST_LINE)
_LONGEST_DICT = 300  # characters; a longer one is left to the record
_TRUETYPE = 42  # Matplotlib's default is Type 3, which journals refuse
_NUMBER = re.compile(r"[+-]?[\d.]+(e[+-]?\d+)?")


def _stands_beside_our_table(path: Path) -> bool:
    """A CSV file has no room for a mark. A script never starts beside somebody else's runs.csv."""
    table = path.with_name("table.md")
    return table.is_file() and _MARKDOWN.recognizes(table)


_RUNS = FileKind("a script's list of runs", _stands_beside_our_table)
_TABLES = {"table.md": _MARKDOWN, "table.tex": _LATEX, "runs.csv": _RUNS}


def require_room_for_tables(folder: Path) -> None:
    for name, kind in _TABLES.items():
        require_replaceable(folder / name, kind)


def write_tables(folder: Path, heading: str, text: str, rows: list[Row]) -> None:
    """`text` is the tables, in Markdown."""
    require_room_for_tables(folder)
    write_file(folder / "table.md", f"{heading}\n\n{text}\n".encode(), _MARKDOWN)
    write_file(folder / "table.tex", latex_document(heading, text).encode(), _LATEX)
    write_file(folder / "runs.csv", _as_csv(rows).encode(), _RUNS)


def write_figures(folder: Path, name: str, figure: Any) -> None:
    for suffix, kind in (("png", PNG), ("pdf", PDF)):
        path = folder / f"{name}.{suffix}"
        if not is_replaceable(path, kind):
            kept = path.rename(free_name(path, "earlier"))
            print(f"The {path.name} that was there is kept as {kept}", file=sys.stderr)
        with matplotlib.rc_context({"pdf.fonttype": _TRUETYPE}):
            write_figure(path, figure, dpi=130)


def _is_bulky(value: Any) -> bool:
    return isinstance(value, list) or (isinstance(value, dict) and len(str(value)) > _LONGEST_DICT)


def _csv_cell(value: Any) -> Any:
    """A text that a spreadsheet would run as a formula gets an apostrophe, as in a journal."""
    if not isinstance(value, str):
        return value
    text = re.sub(r"\r\n?", "\n", value)
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return f"'{text}" if is_formula else text


def _as_csv(rows: list[Row]) -> str:
    bulky = {key for row in rows for key, value in row.items() if _is_bulky(value)}
    columns = list(dict.fromkeys(key for row in rows for key in row if key not in bulky))
    table = io.StringIO()
    writer = csv.writer(table, lineterminator="\n")
    writer.writerow(map(_csv_cell, columns))
    writer.writerows([_csv_cell(row.get(key)) for key in columns] for row in rows)
    return table.getvalue()
