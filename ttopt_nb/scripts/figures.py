"""One look for every figure. Nothing here needs a screen or touches pyplot's global state."""

import colorsys
from collections.abc import Sequence
from typing import Any

from matplotlib.colors import to_hex
from matplotlib.figure import Figure

# Colour-blind readers can tell these apart.
COLOURS = {
    "adaptive": "#56B4E9",
    "auto": "#A50F15",
    "train": "#D55E00",
    "adaptive-coarse": "#E69F00",
    "ttopt-paper": "#222222",
    "ga": "#009E73",
    "cmaes": "#0072B2",
    "openes": "#CC79A7",
}
GREY = "#999999"
_SPARE_COLOURS = ["#999933", "#882255", "#332288", "#8C510A", "#AA4499", "#44AA99", "#EE3377"]
_GOLDEN_TURN = 0.381966  # of the circle of hues; its multiples stay far apart
_given_out: dict[str, str] = {}


def colour(method: str) -> str:
    """Each of our methods has a fixed one. Any other name gets the next that is free."""
    if method in COLOURS:
        return COLOURS[method]
    if method not in _given_out:
        count = len(_given_out)
        if count < len(_SPARE_COLOURS):
            _given_out[method] = _SPARE_COLOURS[count]
        else:
            _given_out[method] = to_hex(colorsys.hsv_to_rgb(count * _GOLDEN_TURN % 1, 0.7, 0.75))
    return _given_out[method]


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
    label = f" {method}" if method.startswith("_") else method  # which Matplotlib would leave out
    panel.plot(x, middle, dashes, color=colour(method), label=label, linewidth=2, **style)
    panel.fill_between(x, low, high, color=colour(method), alpha=0.15, linewidth=0)
