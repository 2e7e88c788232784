"""Tables and figures of errors on the test functions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ttopt_nb.study.figures import ERROR_FLOOR, add_legend, band, floored, panels
from ttopt_nb.study.records import Row
from ttopt_nb.study.tables import bold_if, distinct, markdown, mean, number, where


def _failures(rows: Sequence[Row]) -> str:
    reasons = {
        f"- † {row['method']} on {row['function']}: {row['failure']}": None
        for row in rows
        if "failure" in row
    }
    return "\n".join(reasons)


def function_table(
    title: str,
    rows: Sequence[Row],
    by: Sequence[str],
    printed: Mapping[Any, Mapping[str, float]] | None = None,
    value: str = "error",
) -> str:
    """Mean `value`, with a column for each function and a line for each combination of `by`.

    `printed` has the paper's figures under the same combinations. The last of `by` holds the
    rivals, of which the best is bold.
    """
    functions, style = distinct(rows, "function"), ".1e" if value == "error" else ".3g"
    lines = []
    for key in dict.fromkeys(tuple(row[name] for name in by) for row in rows):
        rivals = where(rows, **dict(zip(by[:-1], key, strict=False)))
        own, cells = where(rivals, **{by[-1]: key[-1]}), []
        for function in functions:
            runs = where(own, function=function)
            means = [
                mean(where(rivals, function=function, **{by[-1]: rival}), value)
                for rival in distinct(rivals, by[-1])
            ]
            best = min((rival for rival in means if not np.isnan(rival)), default=np.nan)
            wins = value == "error" and mean(runs, value) <= max(1.02 * best, ERROR_FLOOR)
            cell = bold_if(wins, number(mean(runs, value), style))
            cell += "†" * any("failure" in run for run in runs)
            figure = number(
                (printed or {}).get(key if len(key) > 1 else key[0], {}).get(function), style
            )
            cells.append(f"{cell} ({figure})" if figure else cell)
        lines.append([*key, len(distinct(own, "seed")), *cells])
    title += "; the paper's in brackets" if printed else ""
    return markdown(title, [*by, "seeds", *functions], lines, _failures(rows))


def error_lines(rows: Sequence[Row], x: str, label: str, log_x: bool = True) -> Figure:
    """A panel for each function: mean error against `x`, in a band from best to worst seed."""
    functions = distinct(rows, "function")
    figure, axes = panels(functions, 5, width=2.8, height=2.4)
    for panel, function in zip(axes, functions, strict=True):
        for method in distinct(rows, "method"):
            runs = where(rows, function=function, method=method)
            steps = sorted(distinct(runs, x))
            errors = [[run["error"] for run in where(runs, **{x: step})] for step in steps]
            summaries = (
                floored([summary(group) for group in errors])
                for summary in (np.mean, np.min, np.max)
            )
            band(panel, steps, *summaries, method=method, marker="o", markersize=3)  # type: ignore[misc]
        panel.set(yscale="log", xscale="log" if log_x else "linear")
    figure.supxlabel(label)
    figure.supylabel(f"error (drawn no lower than {ERROR_FLOOR:g})")
    return add_legend(figure)


def error_map(groups: Mapping[str, Sequence[Row]]) -> Figure:
    """A panel for each group of rows: mean error by method and function, light where small."""
    most = max(len(distinct(rows, "method")) for rows in groups.values())
    widest = max(len(distinct(rows, "function")) for rows in groups.values())
    figure, axes = panels(list(groups), len(groups), width=2 + 0.8 * widest, height=1 + 0.33 * most)
    for panel, rows in zip(axes, groups.values(), strict=True):
        methods, functions = distinct(rows, "method"), distinct(rows, "function")
        errors = [
            [mean(where(rows, method=method, function=name), "error") for name in functions]
            for method in methods
        ]
        if not errors:
            continue
        panel.imshow(
            floored(errors), norm=LogNorm(ERROR_FLOOR, 1e3, clip=True), cmap="Blues", aspect="auto"
        )
        for (line, column), error in np.ndenumerate(errors):
            ink = "white" if error > 1e-4 else "black"
            text = f"<{ERROR_FLOOR:g}" if error < ERROR_FLOOR else number(error, ".0e")
            panel.text(column, line, text, ha="center", va="center", color=ink, size=8)
        panel.set_xticks(range(len(functions)), functions, rotation=30, ha="right")
        panel.set_yticks(range(len(methods)), methods)
        panel.grid(visible=False)
    return figure
