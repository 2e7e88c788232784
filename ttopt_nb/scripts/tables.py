"""Picking rows, and setting numbers as Markdown tables."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ttopt_nb.scripts.records import Row

_SMALLEST_PLAIN, _LARGEST_PLAIN = 1e-4, 1e9  # beyond these, numbers get an exponent


def where(rows: Iterable[Row], **conditions: Any) -> list[Row]:
    return [row for row in rows if all(row.get(key) == value for key, value in conditions.items())]


def distinct(rows: Iterable[Row], key: str) -> list[Any]:
    return list(dict.fromkeys(row[key] for row in rows))


def mean(rows: Sequence[Row], key: str) -> float:
    """NaN when no row has a value."""
    values = [row[key] for row in rows if key in row]
    return float(np.mean(values)) if values else float("nan")


def number(value: float | None, style: str = ".1e") -> str:
    return "" if value is None or np.isnan(value) else format(value, style)


def spread(rows: Sequence[Row], key: str) -> str:
    """The mean ± the sample's standard deviation, down to the deviation's second digit.

    No digit before the point is lost. Without a deviation, the mean has three digits or more.
    """
    values = np.array([row[key] for row in rows if key in row], float)
    middle = mean(rows, key)
    if len(values) < 2 or not np.isfinite(values).all():
        return _three_digits(middle)
    if values.min() == values.max():
        return f"{_three_digits(middle)} ± 0"
    deviation = values.std(ddof=1)
    last_digit = _exponent(deviation) - 1
    if _SMALLEST_PLAIN <= max(abs(middle), deviation) < _LARGEST_PLAIN:
        decimals = max(-last_digit, 0)
        return f"{middle:z.{decimals}f} ± {deviation:.{decimals}f}"
    return f"{middle:.{max(_exponent(middle) - last_digit, 1)}e} ± {deviation:.1e}"


def _exponent(value: float) -> int:
    """Of its first digit, after rounding to two."""
    return int(f"{value:.1e}".split("e")[1])


def _three_digits(value: float) -> str:
    return number(value, ".0f" if 100 <= abs(value) < _LARGEST_PLAIN else ".3g")


def bold_if(condition: bool, text: str) -> str:
    return f"**{text}**" if condition and text else text


def _cell(value: Any) -> str:
    """Any text as one cell. Only what `bold_if` has marked is bold."""
    text = re.sub(r"[\\|*]|<(?=[A-Za-z/!])", r"\\\g<0>", str(value))
    text = re.sub(r"^\\\*\\\*([^*]+)\\\*\\\*", r"**\1**", text)
    return "<br>".join(text.splitlines())


def markdown(
    title: str, header: Sequence[Any], lines: Iterable[Sequence[Any]], note: str = ""
) -> str:
    """A titled table whose columns also line up in a terminal; "" when it has no lines."""
    cells = [[_cell(cell) for cell in line] for line in (header, *lines)]
    if len(cells) == 1:
        return ""
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    body = ["| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in cells]
    return "\n\n".join(filter(None, [f"## {_cell(title)}", "\n".join(body), note]))
