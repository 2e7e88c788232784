"""Tables and figures of errors on the test functions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from experiments.common.methods import Method
from ttopt_nb.scripts import Row, add_legend, band, distinct, markdown, mean, number, panels, where
from ttopt_nb.scripts.tables import bold_if

ERROR_FLOOR = 1e-12  # smaller errors are rounding in the functions themselves
_TIED = 1.02  # an error within this factor of the best is bold too
Printed = dict[Any, Mapping[str, float]]  # the paper's figures: by line, then by function


def _floored(errors: Any) -> Any:
    return np.maximum(errors, ERROR_FLOOR)


def printed_for(methods: dict[str, Method], figures: Mapping[str, Any], *case: Any) -> Printed:
    """The paper's `figures` for the rows that it has, as lines of this `case`, such as a rank."""
    return {
        (*case, name): figures[name]
        for name, method in methods.items()
        if method.in_paper and name in figures
    }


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
    by: str | None = None,
    printed: Printed | None = None,
    value: str = "error",
) -> str:
    """Mean `value`, with a column for each function and a line for each method. The best is bold.

    With `by`, such as "rank", the methods come again for each of its values.
    """
    functions, style = distinct(rows, "function"), ".1e" if value == "error" else ".3g"
    cases = [{by: each} for each in sorted(distinct(rows, by))] if by else [{}]
    lines = []
    for case in cases:
        together = where(rows, **case)
        methods = distinct(together, "method")
        for method in methods:
            own, cells = where(together, method=method), []
            papers = (printed or {}).get((*case.values(), method), {})
            for function in functions:
                runs = where(own, function=function)
                cell = number(mean(runs, value), style)
                if value == "error":
                    cell = bold_if(
                        _is_among_the_best(runs, where(together, function=function)), cell
                    )
                if any("failure" in run for run in runs):
                    cell += "†"
                if figure := number(papers.get(function), style):
                    cell += f" ({figure})"
                cells.append(cell)
            lines.append([*case.values(), method, len(distinct(own, "seed")), *cells])
    if printed:
        title += "; the paper's in brackets"
    header = [*([by] if by else []), "method", "seeds", *functions]
    return markdown(title, header, lines, _failures(rows))


def _is_among_the_best(own: Sequence[Row], every: Sequence[Row]) -> bool:
    errors = [mean(where(every, method=method), "error") for method in distinct(every, "method")]
    best = min((error for error in errors if not np.isnan(error)), default=np.nan)
    return mean(own, "error") <= max(_TIED * best, ERROR_FLOOR)


def error_lines(rows: Sequence[Row], x: str, label: str, log_x: bool = True) -> Figure:
    """A panel for each function: mean error against `x`, in a band from best to worst seed."""
    functions = distinct(rows, "function")
    figure, axes = panels(functions, 5, width=2.8, height=2.4)
    for panel, function in zip(axes, functions, strict=True):
        for method in distinct(rows, "method"):
            runs = where(rows, function=function, method=method)
            steps = sorted(distinct(runs, x))
            errors = [[run["error"] for run in where(runs, **{x: step})] for step in steps]
            middle, low, high = (
                _floored([summary(group) for group in errors])
                for summary in (np.mean, np.min, np.max)
            )
            band(panel, steps, middle, low, high, method, marker="o", markersize=3)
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
            _floored(errors), norm=LogNorm(ERROR_FLOOR, 1e3, clip=True), cmap="Blues", aspect="auto"
        )
        for (line, column), error in np.ndenumerate(errors):
            ink = "white" if error > 1e-4 else "black"
            text = f"<{ERROR_FLOOR:g}" if error < ERROR_FLOOR else number(error, ".0e")
            panel.text(column, line, text, ha="center", va="center", color=ink, size=8)
        panel.set_xticks(range(len(functions)), functions, rotation=30, ha="right")
        panel.set_yticks(range(len(methods)), methods)
        panel.grid(visible=False)
    return figure
