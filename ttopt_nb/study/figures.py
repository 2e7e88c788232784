"""One look for every figure. Nothing here needs a screen or touches pyplot's global state."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

# Colour-blind readers can tell these apart.
COLOURS = {
    "ttopt": "#D55E00",
    "adaptive": "#56B4E9",
    "auto": "#D55E00",
    "train": "#D55E00",
    "ttopt-coarse": "#E69F00",
    "adaptive-coarse": "#E69F00",
    "ttopt-paper": "#222222",
    "ga": "#009E73",
    "cmaes": "#0072B2",
    "openes": "#CC79A7",
}
OTHER_COLOUR = "#999999"
ERROR_FLOOR = 1e-12  # smaller errors are rounding in the functions themselves


def colour(method: str) -> str:
    return COLOURS.get(method, OTHER_COLOUR)


def panels(
    titles: Sequence[str], columns: int, width: float = 3.3, height: float = 2.8
) -> tuple[Figure, list[Any]]:
    """A figure with one titled panel for each title."""
    columns = max(min(columns, len(titles)), 1)
    lines = max(-(-len(titles) // columns), 1)
    figure = Figure(figsize=(max(width * columns, 6.5), height * lines + 0.6), layout="constrained")
    axes = [
        figure.add_subplot(lines, columns, index + 1, title=title)
        for index, title in enumerate(titles)
    ]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25)
        panel.set_axisbelow(True)
    return figure, axes


def add_legend(figure: Figure) -> Figure:
    entries: dict[str, Any] = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    place: Any = "outside upper center"
    for lines in range(1, len(entries) + 1):  # the fewest that fit the figure's width
        columns = -(-len(entries) // lines)
        legend = figure.legend(entries.values(), entries, loc=place, ncols=columns, frameon=False)
        if columns == 1 or legend.get_window_extent().width <= figure.bbox.width:
            break
        legend.remove()
    return figure


def band(panel: Any, x: Any, middle: Any, low: Any, high: Any, method: str, **style: Any) -> None:
    dashes = "--" if method == "ttopt-paper" else "-"  # our two methods often coincide
    panel.plot(x, middle, dashes, color=colour(method), label=method, linewidth=2, **style)
    panel.fill_between(x, low, high, color=colour(method), alpha=0.15, linewidth=0)


def floored(errors: Any) -> Any:
    return np.maximum(errors, ERROR_FLOOR)
