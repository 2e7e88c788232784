"""The harness for an experiment script. docs/experiments.md describes its names."""

from ttopt_nb.scripts.figures import add_legend, band, colour, panels
from ttopt_nb.scripts.flags import script_parser
from ttopt_nb.scripts.records import Row
from ttopt_nb.scripts.study import Study, installed, product
from ttopt_nb.scripts.tables import distinct, markdown, mean, number, spread, where

__all__ = [
    "Row",
    "Study",
    "add_legend",
    "band",
    "colour",
    "distinct",
    "installed",
    "markdown",
    "mean",
    "number",
    "panels",
    "product",
    "script_parser",
    "spread",
    "where",
]
