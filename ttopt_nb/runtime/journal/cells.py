"""The cells of a line, and the numbers in them, as spreadsheets of any language save them."""

import csv
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

DELIMITERS = "\t;,"  # the comma comes last, since it may also be a decimal mark
_NUMBER = re.compile(
    r"[-+]?(?=[.,]?\d)\d*(?:(?P<mark>[.,])(?P<decimals>\d*))?(?:[eE](?P<power>[-+]?\d+))?"
)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]?")  # such as #NAME?, which it makes of "-inf"


class Unreadable(ValueError):
    """Its message goes on from "journal run.csv"."""


class Number(NamedTuple):
    value: float
    last_place: float  # the unit of its last digit, to which it may have been rounded


def split_at(delimiter: str, line: str, strip: bool = True) -> list[str]:
    usual_limit = csv.field_size_limit()
    csv.field_size_limit(max(usual_limit, len(line)))  # a label or a first line may be long
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=strip), [])
    finally:
        csv.field_size_limit(usual_limit)


def cells_in(line: str, count: int) -> list[str] | None:
    """The line's `count` cells, which empty ones may follow. None if it has another number."""
    outside_quotes = re.sub(r'"[^"]*"', "", line)
    for delimiter in DELIMITERS:
        if delimiter in outside_quotes:
            cells = split_at(delimiter, line)
            if len(cells) >= count and not "".join(cells[count:]).strip():
                return cells[:count]
    return None


def is_spreadsheet_error(cell: str) -> bool:
    return _SPREADSHEET_ERROR.fullmatch(cell.strip()) is not None


def as_a_spreadsheet_reads(text: str) -> str | float:
    """Texts that a spreadsheet may turn into each other give the same: "007" and "7", say."""
    text = unicodedata.normalize("NFC", text.strip().removeprefix("'"))
    if _NUMBER.fullmatch(text):
        number = float(text.replace(",", "."))
        return float(f"{number:.15g}")
    return text.upper() if text.upper() in ("TRUE", "FALSE") else text


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """A decimal mark shows itself wherever it cannot part the thousands."""
    telling = "".join(cell for cell in cells if not _MAYBE_THOUSANDS.fullmatch(cell.strip()))
    return {mark for mark in ".," if mark in telling}


def number_in(cell: str, marks: set[str]) -> Number:
    """`marks` are the decimal marks of the whole file."""
    text = cell.strip().replace("\N{MINUS SIGN}", "-")
    if re.fullmatch(r"[-+]?(nan|inf|infinity)", text, re.IGNORECASE):
        return Number(float(text), 0.0)
    parts = _NUMBER.fullmatch(text)
    if parts is None:
        raise Unreadable(f"{text!r} is no number")
    surely_decimal = (marks or {"."}) == {parts["mark"]}
    if _MAYBE_THOUSANDS.fullmatch(text) and not surely_decimal:
        raise Unreadable(f"the mark in {text!r} may part the decimals or the thousands")
    power = int(parts["power"] or 0) - len(parts["decimals"] or "")
    return Number(float(text.replace(",", ".")), 10.0 ** min(power, 300))
