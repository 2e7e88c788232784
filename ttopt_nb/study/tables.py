"""Picking rows, and setting numbers as Markdown tables."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ttopt_nb.study.records import Row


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
    """Mean and standard deviation."""
    values = np.array([row[key] for row in rows])
    if len(values) < 2 or not np.isfinite(values).all():
        return number(mean(rows, key), ".0f")
    return f"{values.mean():.0f} ± {values.std():.0f}"


def bold_if(condition: bool, text: str) -> str:
    return f"**{text}**" if condition and text else text


def markdown(
    title: str, header: Sequence[Any], lines: Iterable[Sequence[Any]], note: str = ""
) -> str:
    """A titled table whose columns also line up in a terminal; "" when it has no lines."""
    cells = [[str(cell) for cell in line] for line in (header, *lines)]
    if len(cells) == 1:
        return ""
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    body = ["| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in cells]
    return "\n\n".join(filter(None, [f"## {title}", "\n".join(body), note]))
