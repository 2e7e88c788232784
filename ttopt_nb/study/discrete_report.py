"""Tables of the pseudo-Boolean and the mixed-integer suite."""

from collections.abc import Sequence

from ttopt_nb.study.records import Row
from ttopt_nb.study.tables import bold_if, distinct, markdown, mean, number, where

_CLOSE, _TIED = 0.02, 1e-8


def pbo_table(title: str, rows: Sequence[Row]) -> str:
    methods, lines = distinct(rows, "method"), []
    close = dict.fromkeys(methods, 0)
    first = dict.fromkeys(methods, 0)
    for function in distinct(rows, "function"):
        own = where(rows, function=function)
        means = {method: mean(where(own, method=method), "value") for method in methods}
        bar, best = max(means["ttopt-paper"], means["1+1-ea"]), max(means.values())
        for method, value in means.items():
            close[method] += value >= bar - _CLOSE * abs(bar)
            first[method] += value == best
        cells = [bold_if(value == best, number(value, ".4g")) for value in means.values()]
        lines.append([f"{function} {own[0]['name']}", *cells])
    lines += [["Close", *map(str, close.values())], ["Best or level", *map(str, first.values())]]
    note = "Close: within 2 % of the better of `ttopt-paper` and `1+1-ea`, or ahead."
    return markdown(title, ["function", *methods], lines, note)


def mixint_table(title: str, rows: Sequence[Row], rival: str) -> str:
    theirs = {(row["function"], row["seed"]): row["value"] for row in where(rows, method=rival)}
    lines = []
    for method in distinct(rows, "method"):
        own = [
            row for row in where(rows, method=method) if (row["function"], row["seed"]) in theirs
        ]
        leads = [theirs[row["function"], row["seed"]] - row["value"] for row in own]
        counts = sum(lead > _TIED for lead in leads), sum(lead < -_TIED for lead in leads)
        lines.append([method, len(own), sum(row["solved"] for row in own), *counts])
    return markdown(title, ["method", "runs", "solved", f"ahead of {rival}", "behind"], lines)
